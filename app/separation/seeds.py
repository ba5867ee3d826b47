"""The voxels of marks: which of them count, and why a mark cannot be used."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from napari_maxtree.separation.marks import Mark

_FAR = 2**62  # outside any image


@dataclass(frozen=True)
class Seeds:
    """Marks as arrays. The voxels of one mark are consecutive."""

    voxels: np.ndarray  # a row of indices for each
    marks: np.ndarray  # each voxel's mark, rising
    keep: np.ndarray  # each mark's kind

    @classmethod
    def of(cls, marks: Sequence[Mark], ndim: int) -> Self:
        for mark in marks:
            if not mark.voxels or any(len(voxel) != ndim for voxel in mark.voxels):
                found = f"at {mark.voxels[0]}" if mark.voxels else "without voxels"
                raise ValueError(f"the {_kind(mark.keep)} mark {found} needs {ndim} indices for each voxel")
        return cls(
            whole_indices(list(chain.from_iterable(mark.voxels for mark in marks))).reshape(-1, ndim),
            np.repeat(np.arange(len(marks)), [len(mark.voxels) for mark in marks]),
            np.array([mark.keep for mark in marks], bool),
        )

    def name(self, mark: int) -> str:
        """Name a mark for a message, such as ``"the Keep mark at (3, 4)"``."""
        start, stop = np.searchsorted(self.marks, [mark, mark + 1])
        shape = "mark at" if stop - start == 1 else "stroke from"
        return f"the {_kind(self.keep[mark])} {shape} {tuple(self.voxels[start].tolist())}"

    def inside(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.all((self.voxels >= 0) & (self.voxels < shape), axis=1)

    def brightest(self, image: np.ndarray) -> np.ndarray:
        """Each mark's highest value as a float, or NaN if it has none in the image."""
        inside, values = self.inside(image.shape), np.full(len(self.keep), np.nan)
        np.fmax.at(values, self.marks[inside], image[tuple(self.voxels[inside].T)])
        return values

    def counted(self, image: np.ndarray, floor: float) -> Self:
        """Drop the voxels outside the image or below the floor."""
        counts = self.inside(image.shape)
        counts[counts] = above_floor(image[tuple(self.voxels[counts].T)], floor)
        return type(self)(self.voxels[counts], self.marks[counts], self.keep)

    def distinct(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """List each voxel once, in scan order, with its mark: the smallest that has it, then the first."""
        flat = np.ravel_multi_index(tuple(self.voxels.T), shape)
        once, first, repeats = np.unique(flat, return_index=True, return_counts=True)
        marks = self.marks[first]
        if len(once) < len(flat):
            rivals = np.unique(self.marks[np.isin(flat, once[repeats > 1])])
            starts, stops = np.searchsorted(self.marks, [rivals, rivals + 1])
            claims = [np.unique(flat[start:stop]).tolist() for start, stop in zip(starts, stops, strict=True)]
            for _, claim, mark in sorted(zip(map(len, claims), claims, rivals, strict=True), reverse=True):
                marks[np.searchsorted(once, claim)] = mark
        return self.voxels[first], marks

    def faults(self, image: np.ndarray, floor: float) -> dict[int, str]:
        """Say why each unusable mark cannot be used, by its index.

        A stroke counts with its part that is in the image and not below the floor. A Keep and a Remove mark
        that share a voxel are both unusable.
        """
        counted = self.counted(image, floor)
        faults = self._conflicts(counted, image.shape)
        unused = np.setdiff1d(np.arange(len(self.keep)), counted.marks).tolist()
        if unused:
            inside, brightest = set(self.marks[self.inside(image.shape)].tolist()), self.brightest(image)
            for mark in unused:
                why = _too_dark(brightest[mark], floor) if mark in inside else _outside(image.shape)
                faults[mark] = f"{self.name(mark)} {why}"
        return dict(sorted(faults.items()))

    def check(self, image: np.ndarray, floor: float) -> None:
        """Raise a ValueError that names the first mark that cannot be used."""
        if faults := list(self.faults(image, floor).values()):
            raise ValueError(
                faults[0] + (f" ({len(faults)} marks cannot be used)" if len(faults) > 1 else "")
            )

    def _conflicts(self, counted: "Seeds", shape: tuple[int, ...]) -> dict[int, str]:
        flat, keeps = np.ravel_multi_index(tuple(counted.voxels.T), shape), self.keep[counted.marks]
        contested = np.flatnonzero(np.isin(flat, np.intersect1d(flat[keeps], flat[~keeps])))
        holders = {(flat[seed], keeps[seed]): counted.marks[seed] for seed in contested}
        conflicts = {}
        for seed in contested[np.unique(counted.marks[contested], return_index=True)[1]]:
            mark, rival = int(counted.marks[seed]), holders[flat[seed], not keeps[seed]]
            conflicts[mark] = (
                f"{self.name(mark)} is in conflict with {self.name(rival)}: "
                f"both hold voxel {tuple(counted.voxels[seed].tolist())}; delete or move one"
            )
        return conflicts


def check_floor(floor: Any) -> float:
    """The floor as a Python number, which compares with an image in the image's own precision."""
    number = floor.item() if isinstance(floor, np.generic | np.ndarray) and np.ndim(floor) == 0 else floor
    if not isinstance(number, numbers.Real) or math.isnan(number):
        raise ValueError(f"the floor must be a number, in the image's own values, not {floor!r}")
    return int(number) if isinstance(number, numbers.Integral) else float(number)


def above_floor(values: np.ndarray, floor: float, out: np.ndarray | None = None) -> np.ndarray:
    """``values >= floor``, exactly for integers and without converting them."""
    if values.dtype.kind != "f" and math.isfinite(floor):
        floor = math.ceil(floor) if values.dtype.kind != "b" else float(floor)
    with np.errstate(over="ignore"):
        return np.greater_equal(values, floor, out=out)


def whole_indices(indices: Any) -> np.ndarray:
    """Voxel indices as int64. Whole floats will do, as a Points layer holds them."""
    array = np.asarray(indices)
    if array.dtype.kind not in "iu":
        array = array.astype(np.float64)
        if not np.all(whole := array == np.rint(array)):
            raise ValueError(
                f"voxel indices must be whole numbers, not {array[~whole][0]:g}; round them first"
            )
    if array.dtype.kind == "f" or array.dtype == np.uint64:
        array = np.clip(array.astype(np.float64), -_FAR, _FAR)
    return array.astype(np.int64)


def _kind(keep: bool) -> str:
    return "Keep" if keep else "Remove"


def _outside(shape: tuple[int, ...]) -> str:
    return f"is outside the image, whose shape is {shape}; indices count from 0, slowest axis first"


def _too_dark(value: float, floor: float) -> str:
    if math.isnan(value):
        return "is below the sharing limit: the image has no value there (NaN); move the mark"
    digits = 6 if f"{value:g}" != f"{floor:g}" else 17
    return (
        f"is below the sharing limit: the image reaches {value:.{digits}g} there and the limit is "
        f"{floor:.{digits}g}; lower the limit or move the mark"
    )
