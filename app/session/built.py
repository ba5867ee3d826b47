"""A finished tree, and what it was made from."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_maxtree.filter.pins import Pin, Voxel, lineage, with_pins
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.tree.maxtree import MaxTree, MinTree

__all__ = ["BuiltTree", "Pin", "Voxel"]


@dataclass(frozen=True, eq=False)
class BuiltTree:
    """A tree, how long it took, and the unit of its spacing."""

    tree: MaxTree
    took: str = ""
    length_unit: str | None = None
    inputs: tuple[object, ...] | None = None  # the recipe's ``inputs_of("tree")``
    frame: tuple[int, ...] = ()  # its time point and channel
    _locks: dict[str, threading.Lock] = field(default_factory=dict, repr=False)

    @property
    def dark(self) -> bool:
        return isinstance(self.tree, MinTree)

    def unit(self, attribute: str) -> str:
        ndim = len(self.tree.shape)
        unit = ATTRIBUTES[attribute].unit(self.length_unit, ndim)
        return "" if unit in ("px⁴", "px⁵") else unit  # which would tell nobody anything

    def measure(self, attribute: str) -> np.ndarray:
        """Return ``tree.attribute``. If several workers ask at once, only one computes it."""
        with self._locks.setdefault(attribute, threading.Lock()):
            return self.tree.attribute(attribute)

    def lineage(self, voxel: Voxel) -> Iterator[int]:
        """The nodes that hold a voxel, from the innermost to the root."""
        return lineage(self.tree, voxel)

    def select(self, settings: FilterSettings, pins: tuple[Pin, ...]) -> tuple[np.ndarray, str]:
        """The selection and rule to filter with."""
        return with_pins(self.tree, settings.select(self.tree), settings.rule, pins)

    def levels(self, settings: FilterSettings, pins: tuple[Pin, ...], residue: bool) -> np.ndarray:
        """Each node's value in the result, or in the residue."""
        selection, rule = self.select(settings, pins)
        return self.tree.filtered_levels(selection, rule=rule, residue=residue)
