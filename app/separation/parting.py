"""Applies a recipe's marks to its prepared image, bright or dark."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_maxtree.filter.pins import Pin
from napari_maxtree.separation.basins import Basins, Shares
from napari_maxtree.separation.floor import first_floor
from napari_maxtree.separation.marks import Mark, Separation
from napari_maxtree.separation.seeds import Seeds, above_floor

_WIDEST_HALO = 8  # voxels


class Fault(NamedTuple):
    """Why a mark cannot be used."""

    brief: str
    sentence: str


@dataclass(frozen=True, eq=False)
class Parted:
    """The result of one set of marks on an image. Marks are numbered as `seeds_of` lists them."""

    floor: float
    faults: dict[int, Fault]
    gone: np.ndarray  # the voxels that the marks remove
    unmarked_goes: bool
    staying: float  # the fraction of the voxels above the floor that stay
    _shares: Shares
    _used: list[int]

    def owner_at(self, voxel: Sequence[int]) -> int | None:
        owner = self._shares.owner_at(voxel)
        return None if owner is None else self._used[owner]

    def owned_by(self, index: int) -> np.ndarray:
        if index in self.faults:
            return np.zeros(self.gone.shape, bool)
        return self._shares.owned_by(self._used.index(index))

    def kept(self) -> np.ndarray:
        """The voxels above the floor that stay."""
        return self._shares.kept()


def seeds_of(separation: Separation, pins: Sequence[Pin]) -> tuple[Mark, ...]:
    """List the marks, then a Keep for each structure that is pinned to stay, so that no mark removes it."""
    kept = tuple(Mark((pin.voxel,), True, pin.frame) for pin in pins if pin.keep)
    return separation.marks and separation.marks + kept


class Parting:
    """Separates one image for any marks. Floors are in its grey values; for dark structures, ceilings.

    ``unclipped`` is the image before a grey window. With its background cut off, an image's own histogram
    would put the floor among the structures: between vessels and bone.
    """

    def __init__(
        self,
        image: np.ndarray,
        dark: bool,
        connectivity: int | None = None,
        unclipped: np.ndarray | None = None,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self._sign = -1 if dark else 1
        self._bright = bright = np.ascontiguousarray(self._brightened(image))
        self._basins = Basins(
            bright, connectivity=connectivity, threads=threads, progress=progress, cancel=cancel
        )
        self._lowest = float(np.fmin.reduce(bright, None))
        self._first = first_floor(bright)
        if unclipped is not None:
            before = first_floor(self._brightened(unclipped))
            if before <= self._lowest:
                before = float(bright.min(where=bright > self._lowest, initial=np.fmax.reduce(bright, None)))
            self._first = min(self._first, before)

    @property
    def first_floor(self) -> float:
        """The floor that is chosen from the data, before any mark lowers it."""
        return self._sign * self._first + 0.0

    def part(self, separation: Separation, pins: Sequence[Pin] = ()) -> Parted:
        image, marks = self._bright, seeds_of(separation, pins)
        seeds = Seeds.of(marks, image.ndim)
        values = seeds.brightest(image)
        floor = self._floor_for(marks, values) if separation.floor is None else self._sign * separation.floor
        faults = self._faults(seeds, values, floor)
        if faults and separation.strict:
            count = f" ({len(faults)} marks cannot be used)" if len(faults) > 1 else ""
            raise ValueError(faults[min(faults)].sentence + count)

        used = [index for index in range(len(marks)) if index not in faults]
        has_keep = any(marks[index].keep for index in used if index < len(separation.marks))
        unmarked_goes = has_keep and not separation.unmarked_stays
        shares = _Shares(self._basins, Seeds.of([marks[index] for index in used], image.ndim), floor)
        shares.unmarked_stays = not unmarked_goes
        above = np.count_nonzero(above_floor(image, floor))
        if unmarked_goes:  # also remove all below the floor, which would hide the rest in a projection
            gone = shares.kept()
            staying = np.count_nonzero(gone)
            np.logical_not(gone, out=gone)
            if image.dtype.kind == "f":
                gone &= ~np.isnan(image)
        else:
            gone = shares.removed()
            staying = above - np.count_nonzero(gone)
            _remove_halo(image, floor, gone)
        share = staying / above if above else 1.0
        return Parted(self._sign * floor + 0.0, faults, gone, unmarked_goes, share, shares, used)

    def _brightened(self, image: np.ndarray) -> np.ndarray:
        return np.negative(image, dtype=np.result_type(image, np.float32)) if self._sign < 0 else image

    def _floor_for(self, marks: Sequence[Mark], values: np.ndarray) -> float:
        below = [mark for mark, value in zip(marks, values, strict=True) if value < self._first]
        return min(self._first, first_floor(self._bright, below)) if below else self._first

    def _faults(self, seeds: Seeds, values: np.ndarray, floor: float) -> dict[int, Fault]:
        image, faults = self._bright, {}
        inside = set(seeds.marks[seeds.inside(image.shape)].tolist())
        counted = set(seeds.counted(image, floor).marks.tolist())
        for mark, sentence in seeds.faults(image, floor).items():
            if mark in counted:
                faults[mark] = Fault("in conflict", sentence)
            elif mark not in inside:
                faults[mark] = Fault("outside the image", sentence)
            elif self._sign > 0 or np.isnan(values[mark]):
                faults[mark] = Fault("below the sharing limit", sentence)
            else:
                faults[mark] = Fault(
                    "above the sharing limit",
                    f"{seeds.name(mark)} is above the sharing limit: the image falls to {0 - values[mark]:g} "
                    f"there and the limit is {0 - floor:g}; raise the limit or move the mark",
                )
        return faults


class _Shares(Shares):
    unmarked_stays = False

    def _stays(self) -> np.ndarray:
        return np.insert(self._keep, 0, self.unmarked_stays)


def _remove_halo(image: np.ndarray, floor: float, gone: np.ndarray) -> None:
    """Extend ``gone`` down its slopes below the floor, which would otherwise remain as a halo."""
    values, taken = image.ravel(), gone.ravel()
    rim = np.flatnonzero(taken)
    for _ in range(_WIDEST_HALO):
        found = []
        for size, stride in zip(gone.shape, gone.strides, strict=True):
            for direction in -1, 1:
                inner = rim[~taken.take(rim + direction * stride, mode="clip")]
                place = inner // stride % size + 2 * direction
                inner = inner[(place >= 0) & (place < size)]
                voxels = inner + direction * stride
                here, beyond = values[voxels], values[voxels + direction * stride]
                falls = (here < values[inner]) & (beyond < here) & ~above_floor(here, floor)
                found.append(voxels[falls])
        rim = np.unique(np.concatenate(found))
        taken[rim] = True
