"""The user's Keep and Remove marks, as part of a recipe."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Mark:
    """One click or stroke. ``frame`` is its time point and channel; with ``()`` it holds in all."""

    voxels: tuple[tuple[int, ...], ...]
    keep: bool
    frame: tuple[int, ...] = ()


@dataclass(frozen=True)
class Separation:
    """Marks between which the prepared image above ``floor`` is shared out. With None the data choose it.

    Once there is a Keep, what no mark owns goes, unless ``unmarked_stays``. A mark that cannot be used is
    passed over, or if ``strict`` is an error.
    """

    marks: tuple[Mark, ...] = ()
    floor: float | None = None
    unmarked_stays: bool = False
    strict: bool = False

    def check(self) -> None:
        if self.floor is not None and math.isnan(self.floor):
            raise ValueError("the marks' floor must be a number, not NaN")
        if not all(mark.voxels for mark in self.marks):
            raise ValueError("a mark needs at least one voxel")
