"""Finds the structure that the user meant by a click."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.session.built import BuiltTree, Pin, Voxel
from napari_maxtree.tree.shortcuts import attributes_of

# Stepping outwards multiplies the size by about this: in 16-bit data most parents add a single voxel.
_STEP_GROWTH = 1.5
# A structure stands out over the range of levels in which it grows by no more than this factor.
_STABLE_GROWTH = 4
# How far down that range its outline is taken: at the very foot, the background's noise clings to it.
_DEPTH = 0.7
# A component that fills more of the image than this is background, which is stable too.
_BACKGROUND_SHARE = 0.1
# What a filter has kept is a structure, not its background, up to this share.
_KEPT_SHARE = 0.5
# A component that grows by more than this factor from one level to the next has met another.
_MERGING = 1.15
# A voxel that keeps less than this share of its height after filtering counts as invisible.
_TRACE = 0.05


@dataclass(frozen=True, eq=False)
class Pick:
    """One of the nested components around a voxel. ``nodes`` go from the innermost to the root."""

    built: BuiltTree
    voxel: Voxel
    nodes: tuple[int, ...]
    step: int
    first_step: int = 0  # where the click put it

    @classmethod
    def at(cls, built: BuiltTree, voxel: Voxel, kept: np.ndarray | None = None, rule: str = "direct") -> Self:
        """Pick the component that stands out most, rather than the speck of noise under the pointer.

        With ``kept`` it is one that the filter keeps, if the voxel lies in any but the background.
        """
        lineage = np.fromiter(built.lineage(voxel), np.intp)
        area, levels = built.tree.attribute("area"), built.tree.level
        if kept is not None and (kept[lineage] & (area[lineage] <= _KEPT_SHARE * area[0])).any():
            lineage = lineage[kept[lineage] | (lineage == 0)]
            if rule == "subtractive":  # what the result has of its depth, not the gap down to the root
                levels = built.tree.filtered_levels(kept, rule=rule)
        areas = area[lineage]
        best = _most_distinct(areas, levels[lineage].astype(np.float64))
        # Of the nodes in one size class, the nearest to the best one stands for them all.
        growth = np.log(np.maximum(areas, 1) / max(areas[best], 1)) / np.log(_STEP_GROWTH)
        ends = np.flatnonzero(np.diff(np.trunc(growth)))
        steps = np.union1d(ends + (ends >= best), [0, best, len(lineage) - 1])
        step = int(np.searchsorted(steps, best))
        return cls(built, voxel, tuple(lineage[steps].tolist()), step, step)

    @property
    def node(self) -> int:
        return self.nodes[self.step]

    @property
    def level(self) -> float:
        return self.built.tree.level[self.node].item()

    def moved(self, steps: int) -> Self:
        """Step to an enclosing component for positive ``steps``, or to an inner one for negative."""
        return replace(self, step=min(max(self.step + steps, 0), len(self.nodes) - 1))

    def pin(self, keep: bool) -> Pin:
        """Pin the component. Removal includes its dim fringe, unless the user stepped inwards to a core."""
        node = self.node if keep or self.step < self.first_step else self._foot()
        return Pin(self.voxel, self.built.tree.level[node].item(), keep)

    def shown_level(self, settings: FilterSettings, pins: tuple[Pin, ...]) -> float | None:
        """The level at which the result has just this component. None if the filter removes it."""
        tree, (selection, rule) = self.built.tree, self.built.select(settings, pins)
        if settings.residue or not tree.kept(selection, rule=rule)[self.node]:
            return None
        return tree.filtered_levels(selection, rule=rule)[self.node].item()

    def mask(self) -> np.ndarray:
        """A mask of the component's voxels."""
        return self.built.tree.paint(self.built.tree.select_component(self.node).view(np.uint8))

    def measures(self) -> dict[str, float]:
        return attributes_of(self.built.tree, self.node)

    def _foot(self) -> int:
        """The largest enclosing component that has not yet merged with another structure."""
        area, parent, node = self.built.tree.attribute("area"), self.built.tree.parent, self.node
        most = _STABLE_GROWTH * area[node]
        while parent[node] and area[parent[node]] <= min(_MERGING * area[node], most):
            node = int(parent[node])
        return node


def rejected_at(
    built: BuiltTree, voxel: Voxel, settings: FilterSettings, pins: tuple[Pin, ...]
) -> Pick | None:
    """The structure at a voxel, if the filter has left only background there."""
    tree, (selection, rule) = built.tree, built.select(settings, pins)
    kept, area, pick = tree.kept(selection, rule=rule), tree.attribute("area"), Pick.at(built, voxel)
    if kept[pick.node] or area[pick.node] > _KEPT_SHARE * area[0]:
        return None
    left = next(node for node in built.lineage(voxel) if kept[node])
    root, before = float(tree.level[0]), float(tree.level[pick.nodes[0]])
    after = float(tree.filtered_levels(selection, rule=rule)[left])
    is_background = area[left] > max(_BACKGROUND_SHARE * area[0], area[pick.node])
    return pick if is_background or abs(after - root) < _TRACE * abs(before - root) else None


def _most_distinct(areas: np.ndarray, levels: np.ndarray) -> int:
    """A node in the longest run of levels with little growth, as for maximally stable regions."""
    candidates = np.count_nonzero(areas <= _BACKGROUND_SHARE * areas[-1])
    if not candidates:
        return 0
    ends = np.searchsorted(areas[:candidates], _STABLE_GROWTH * areas[:candidates], side="right") - 1
    with np.errstate(invalid="ignore"):  # infinite levels
        start = int(np.argmax(np.nan_to_num(np.abs(levels[:candidates] - levels[ends + 1]))))
        depths = np.abs(levels[start : ends[start] + 2] - levels[start])
    return start + max(int(np.count_nonzero(depths[:-1] <= _DEPTH * depths[-1])) - 1, 0)


def voxels_along(origin: np.ndarray, direction: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels that a line passes through, in order, one a row. Voxel centres are whole numbers."""
    direction = direction / np.linalg.norm(direction)
    middle = origin + direction * np.dot(np.divide(shape, 2) - origin, direction)
    reach = np.linalg.norm(shape) / 2 + 1
    voxels = np.rint(middle + np.outer(np.arange(-reach, reach, 0.25), direction)).astype(np.intp)
    fresh = np.diff(voxels, axis=0, prepend=-1).any(axis=1)
    return voxels[fresh & ((voxels >= 0) & (voxels < shape)).all(axis=1)]


def brightest(built: BuiltTree, voxels: np.ndarray, shown: np.ndarray | None, darkest: bool) -> Voxel:
    """The voxel that a projection of ``shown``, or of the original, displays. The original settles ties."""
    original = built.tree.level[[built.tree.node_at(tuple(voxel)) for voxel in voxels.tolist()]]
    original = original.astype(np.float64)
    seen = original if shown is None else shown[tuple(voxels.T)].astype(np.float64)
    seen = np.nan_to_num(-seen if darkest else seen, nan=-np.inf)
    best = np.lexsort((-original if built.dark else original, seen))[-1]
    return tuple(voxels[best].tolist())
