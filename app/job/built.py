"""A finished tree, and the structures pinned in it."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_maxtree.recipe.settings import Settings
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.tree.maxtree import MaxTree, MinTree

Voxel = tuple[int, ...]


@dataclass(frozen=True)
class Pin:
    """Keep or remove the component that holds ``voxel`` at ``level``.

    It names no node, so it still means the same after a rebuild with another connectivity.
    """

    voxel: Voxel
    level: float
    keep: bool


@dataclass(frozen=True, eq=False)
class Built:
    """A tree, how long it took, and the unit of its spacing."""

    tree: MaxTree
    took: str = ""
    length_unit: str | None = None
    _pinned_nodes: dict[Pin, np.ndarray] = field(default_factory=dict, repr=False)
    _locks: dict[str, threading.Lock] = field(default_factory=dict, repr=False)

    @property
    def dark(self) -> bool:
        return isinstance(self.tree, MinTree)

    def unit(self, attribute: str) -> str:
        return ATTRIBUTES[attribute].unit(self.length_unit, len(self.tree.shape))

    def measure(self, attribute: str) -> np.ndarray:
        """``tree.attribute``, for workers that all want a new attribute at once: only one computes it."""
        with self._locks.setdefault(attribute, threading.Lock()):
            return self.tree.attribute(attribute)

    def lineage(self, voxel: Voxel) -> Iterator[int]:
        """The nodes that hold a voxel, from the innermost to the root."""
        node, parent = self.tree.node_at(voxel), self.tree.parent
        while node:
            yield node
            node = int(parent[node])
        yield 0

    def select(self, settings: Settings, pins: tuple[Pin, ...]) -> tuple[np.ndarray, str]:
        """The selection and rule to filter with. Pins overrule the rule, and a later pin an earlier one."""
        selection = settings.select(self.tree)
        if not pins:
            return selection, settings.rule
        kept = self.tree.kept(selection, rule=settings.rule)
        for pin in pins:
            kept[self._nodes(pin)] = pin.keep
        return kept, "subtractive" if settings.rule == "subtractive" else "direct"

    def levels(self, settings: Settings, pins: tuple[Pin, ...], residue: bool) -> np.ndarray:
        """Each node's value in the result, or in the residue."""
        selection, rule = self.select(settings, pins)
        return self.tree.filtered_levels(selection, rule=rule, residue=residue)

    def _nodes(self, pin: Pin) -> np.ndarray:
        if pin not in self._pinned_nodes:
            lineage = np.fromiter(self.lineage(pin.voxel), np.intp)
            levels = self.tree.level[lineage]
            within = int(np.count_nonzero(levels <= pin.level if self.dark else levels >= pin.level))
            top = int(lineage[max(within - 1, 0)])
            self._pinned_nodes[pin] = np.flatnonzero(self.tree.select_component(top))
        return self._pinned_nodes[pin]
