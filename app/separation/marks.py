"""The user's Keep and Remove marks, as part of a recipe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from napari_maxtree.base.edits import check_voxel, transposed_voxel
from napari_maxtree.base.ranges import check_ranges


@dataclass(frozen=True)
class Mark:
    """One click or stroke. ``frame`` is its time point and channel; ``()`` means all of them."""

    voxels: tuple[tuple[int, ...], ...]
    keep: bool
    frame: tuple[int, ...] = ()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        for voxel in self.voxels:
            check_voxel(voxel, shape, "mark")

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, voxels=tuple(transposed_voxel(voxel, order) for voxel in self.voxels))


@dataclass(frozen=True)
class Separation:
    """The marks that divide the prepared image above ``floor``. With None, it is chosen from the data.

    Once there is a Keep, unmarked pieces are removed, unless ``unmarked_stays``. An unusable mark is skipped,
    or with ``strict`` raises an error.
    """

    marks: tuple[Mark, ...] = ()
    floor: float | None = None
    unmarked_stays: bool = False
    strict: bool = False

    def check(self) -> None:
        check_ranges(self, "separation")
        if not all(mark.voxels for mark in self.marks):
            raise ValueError("a mark needs at least one voxel")
