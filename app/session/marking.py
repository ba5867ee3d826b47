"""The user's Keep and Remove marks, and their effects. A pin is a mark on one component's outline."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.wording import counted
from napari_maxtree.filter.pins import pinned_node
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.parting import Fault, Parted
from napari_maxtree.session.built import BuiltTree, Pin, Voxel
from napari_maxtree.session.picking import rejected_at
from napari_maxtree.tree.maxtree import MaxTree

_SAMPLE, _TICKS = 100_000, 1000
_SURPRISING = 0.25  # one kind of mark alone that leaves less than this share has all but emptied the picture


class Entry(NamedTuple):
    """One row in the list of marks."""

    number: int  # from 1
    mark: Mark | Pin
    seed: int | None  # its index in a `Parted`

    @property
    def voxels(self) -> tuple[Voxel, ...]:
        return (self.mark.voxel,) if isinstance(self.mark, Pin) else self.mark.voxels

    @property
    def name(self) -> str:
        return f"{'Keep' if self.mark.keep else 'Remove'} {self.number}"

    @property
    def place(self) -> str:
        kind = "outline at" if isinstance(self.mark, Pin) else "stroke from" if self.voxels[1:] else "at"
        return f"{kind} {', '.join(map(str, self.voxels[0]))}"


def entries_of(recipe: Recipe) -> list[Entry]:
    """List the pins and marks of a one-frame recipe."""
    marks = recipe.separation.marks
    seeds = iter(range(len(marks), len(marks) + len(recipe.pins)))
    listed: list[tuple[Mark | Pin, int | None]] = [
        *((pin, next(seeds) if pin.keep and marks else None) for pin in recipe.pins),
        *((mark, index) for index, mark in enumerate(marks)),
    ]
    return [Entry(number, *each) for number, each in enumerate(listed, 1)]


def mark_at(built: BuiltTree, recipe: Recipe, voxels: tuple[Voxel, ...], keep: bool) -> Mark | Pin | None:
    """The mark for a click or stroke; None on the background. A Keep click on a rejected part is a pin."""
    if not any(map(built.tree.node_at, voxels)):
        return None
    is_keep_click = keep and len(voxels) == 1 and not recipe.settings.residue
    if is_keep_click and (pick := rejected_at(built, voxels[0], recipe.settings, recipe.pins)):
        return replace(pick.pin(keep=True), frame=built.frame)
    return Mark(voxels, keep, built.frame)


def with_mark(recipe: Recipe, new: Mark | Pin) -> Recipe:
    """Add a mark. Its voxels are taken out of marks of the other kind, so that none conflict."""
    taken = {new.voxel} if isinstance(new, Pin) else set(new.voxels)

    def is_rival(old: Mark | Pin) -> bool:
        return old.keep != new.keep and old.frame in ((), new.frame)

    def trimmed(old: Mark) -> Mark:
        return replace(old, voxels=tuple(each for each in old.voxels if each not in taken))

    marks = [trimmed(old) if is_rival(old) else old for old in recipe.separation.marks]
    pins = [old for old in recipe.pins if not (is_rival(old) and old.voxel in taken)]
    if isinstance(new, Pin):
        pins = [*(old for old in pins if old != new), new]
    elif new not in marks:
        marks.append(new)
    separation = replace(recipe.separation, marks=tuple(mark for mark in marks if mark.voxels), strict=False)
    return replace(recipe, pins=tuple(pins), separation=separation)


def without(recipe: Recipe, *deleted: Mark | Pin) -> Recipe:
    """Delete marks. Deleting the last one also resets the sharing limit."""
    marks = tuple(mark for mark in recipe.separation.marks if mark not in deleted)
    separation = replace(recipe.separation, marks=marks, floor=recipe.separation.floor if marks else None)
    return replace(
        recipe, pins=tuple(pin for pin in recipe.pins if pin not in deleted), separation=separation
    )


def sharing_limit_ticks(built: BuiltTree) -> np.ndarray:
    """Ascending sharing limits for a slider. All exclude the root, which holds what is outside the region."""
    levels = built.tree.level[1:]
    levels = levels[:: max(1, len(levels) // _SAMPLE)].astype(np.float64)
    levels = levels[np.abs(levels) < 1e300]
    if not len(levels):
        return np.zeros(1)
    low, high = np.quantile(levels, [0, 0.999] if not built.dark else [0.001, 1], method="nearest")
    digits = 3 - math.floor(math.log10(high - low or abs(high) or 1))
    is_whole = built.tree.dtype.kind != "f"
    ticks = np.unique(np.linspace(low, high, _TICKS).round(min(digits, 0) if is_whole else digits))
    root = float(built.tree.level[0])
    ticks = ticks[ticks < root if built.dark else ticks > root]
    return ticks if len(ticks) else np.array([low])


@dataclass(frozen=True, eq=False)
class MarkEffects:
    """What one frame's marks do. Call every method but `describe` on a worker."""

    pipeline: Pipeline
    built: BuiltTree
    recipe: Recipe
    parted: Parted | None  # None if there are only pins
    first_floor: float | None

    @classmethod
    def of(
        cls, pipeline: Pipeline, built: BuiltTree, recipe: Recipe, progress: Progress, cancel: Cancel
    ) -> Self:
        if not recipe.separation.marks:
            return cls(pipeline, built, recipe, None, None)
        parted = pipeline.parted(recipe, progress, cancel)
        return cls(pipeline, built, recipe, parted, pipeline.parting(recipe, progress, cancel).first_floor)

    @property
    def is_surprising(self) -> bool:
        return len(self._kinds()) == 1 and self.parted is not None and self.parted.staying < _SURPRISING

    def fault(self, entry: Entry) -> Fault | None:
        return None if self.parted is None or entry.seed is None else self.parted.faults.get(entry.seed)

    def owner_at(self, voxel: Voxel) -> Entry | None:
        """The mark that decides whether this voxel stays."""
        entries, nodes, tree = entries_of(self.recipe), set(self.built.lineage(voxel)), self.built.tree
        around = [e for e in entries if isinstance(e.mark, Pin) and pinned_node(tree, e.mark) in nodes]
        seed = self.parted.owner_at(voxel) if self.parted else None
        if seed is not None and (not around or around[-1].mark.keep):
            return next(entry for entry in entries if entry.seed == seed)
        return around[-1] if around else None

    def describe_owner(self, voxel: Voxel) -> str:
        if owner := self.owner_at(voxel):
            return f"{owner.name} owns this place."
        if self.parted is None:
            return "No mark owns this place."
        value, floor = self.pipeline.prepared(self.recipe)[voxel], self.parted.floor
        takes_part = value <= floor if self.built.dark else value >= floor
        beyond = f"{'above' if self.built.dark else 'below'} the sharing limit"
        return f"No mark owns this place: {'it touches none' if takes_part else f'it is {beyond}'}."

    def territory(self, entry: Entry) -> np.ndarray:
        """A mask of the voxels that a mark owns."""
        if self.parted is not None and entry.seed is not None:
            return self.parted.owned_by(entry.seed).view(np.uint8)
        return _pinned(self.built.tree, entry)

    def region(self) -> Region:
        """The region of everything that the marks leave."""
        assert self.parted
        inside, left = self.pipeline.inside(self.recipe), ~self.parted.gone
        if inside is not None:
            left &= inside
        if not left.any():
            raise ValueError("The marks leave nothing, so they make no region.")
        return Region(mask=Bitmap.of(left, "what the marks left"))

    def describe(self) -> str:
        """Explain the marks' effect, and what to do next."""
        parted, kinds, dark = self.parted, self._kinds(), self.built.dark
        if parted is None:
            return ""
        beyond = f"{'below' if dark else 'above'} the sharing limit"
        if not kinds:
            text = "No mark can be used."
        elif kinds == {False}:
            text = (
                f"A Remove alone takes all that it touches {beyond}: {_percent(1 - parted.staying)}. "
                "If that is too much, put a Keep on what should stay."
            )
        elif kinds == {True} and parted.unmarked_goes:
            text = (
                f"Only what touches a Keep {beyond} stays: {_percent(parted.staying)}. "
                "Put a Remove on what should go."
            )
        else:
            text = f"{_percent(parted.staying)} of what is {beyond} stays."
            if parted.unmarked_goes:
                text += " What touches no mark goes."
        if self.recipe.separation.floor is None and parted.floor != self.first_floor:
            moved = "raised" if dark else "lowered"
            text += f" A faint mark has {moved} the sharing limit from {self.first_floor:g}."
        if kinds and (count := len(parted.faults)):
            text += f" {counted(count, 'mark')} cannot be used."
        return text

    def _kinds(self) -> set[bool]:
        """The ``keep`` values of the usable marks that take part in the separation."""
        used = (e for e in entries_of(self.recipe) if e.seed is not None and not self.fault(e))
        return {entry.mark.keep for entry in used}


def territory_of(
    pipeline: Pipeline, recipe: Recipe, entry: Entry | None, cancel: Cancel = None
) -> np.ndarray:
    """A uint8 mask of what one mark owns, or of all that the marks keep. It computes what it lacks."""
    if entry is not None and entry.seed is None:
        return _pinned(pipeline.tree(recipe, cancel=cancel), entry)
    parted = pipeline.parted(recipe, cancel=cancel)
    return (parted.kept() if entry is None or entry.seed is None else parted.owned_by(entry.seed)).view(
        np.uint8
    )


def _pinned(tree: MaxTree, entry: Entry) -> np.ndarray:
    assert isinstance(entry.mark, Pin)
    return tree.paint(tree.select_component(pinned_node(tree, entry.mark)).view(np.uint8))


def _percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"
