"""Sums and extremes over the voxels of numbered objects. Row 0 is the background's."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.workers import Workers, pieces
from napari_maxtree.kernels.tree.statistics import BOUNDS, TENSOR, Statistic, gather


class Totals(NamedTuple):
    moments: np.ndarray  # rows of `TENSOR`
    bounds: np.ndarray  # rows of `BOUNDS`
    radii: np.ndarray  # the greatest distance to a voxel outside the object
    sums: np.ndarray  # of the intensities that are not NaN
    counts: np.ndarray  # of those
    crossings: np.ndarray  # for each of `half_of_neighbours`, the steps that leave the object

    @classmethod
    def empty(cls, count: int, directions: int) -> Self:
        moments, bounds = (np.full((count, each.columns), each.nothing) for each in (TENSOR, BOUNDS))
        radii, sums, counts = np.zeros((3, count))
        return cls(moments, bounds, radii, sums, counts, np.zeros((directions, count), np.int64).T)

    def merged(self, rows: np.ndarray, count: int) -> Self:
        """Add up the totals of parts, each to its object's row."""
        whole = self.empty(count, self.crossings.shape[1])
        for name, parts, totals in zip(self._fields, self, whole, strict=True):
            (np.maximum if name in ("bounds", "radii") else np.add).at(totals, rows, parts)
        return whole


def half_of_neighbours(ndim: int) -> np.ndarray:
    """One of each two opposite steps to a neighbour."""
    return np.array([each for each in product((-1, 0, 1), repeat=ndim) if each > (0,) * ndim])


def gather_totals(
    numbers: np.ndarray,
    count: int,
    intensity: np.ndarray,
    distances: np.ndarray,
    workers: Workers,
    box: tuple[slice, ...] = (),
    corner: Sequence[int] = (),
) -> Totals:
    """Measure the objects 1..``count``. Floats are added in scan order, so the threads change no digit.

    Only ``numbers[box]`` counts. The two other images cover that box, which lies at ``corner`` in the scan.
    """
    volume, values, walls = (
        as_volume(each) for each in (np.ascontiguousarray(numbers[box]), intensity, distances)
    )
    depth, height, width = volume.shape
    strips = [(z, slice(*rows)) for z in range(depth) for rows in pieces(height, width)]
    offsets = np.pad(half_of_neighbours(numbers.ndim), [(0, 0), (3 - numbers.ndim, 0)])
    totals = Totals.empty(count + 1, len(offsets))
    origin, start = (np.array([0, 0, 0, *each][-3:]) for each in (corner, [side.start for side in box]))

    def enter(statistic: Statistic, totals: np.ndarray, z: int, rows: slice) -> None:
        _gather(statistic, volume[z : z + 1, rows], np.add(origin, [z, rows.start, 0]), totals)

    def add_floats(z: int, rows: slice) -> None:
        floats = np.array(values[z, rows], np.float64, order="C")
        _add_floats(volume[z, rows], walls[z, rows], floats, totals.radii, totals.sums, totals.counts)

    def scan(add: Callable[[int, slice], None]) -> None:
        for strip in strips:
            workers.stop_if_cancelled()
            add(*strip)

    def cross(at: int) -> None:
        _count_crossings(
            as_volume(numbers), start, start + volume.shape, offsets[at], totals.crossings[:, at]
        )

    tasks: list[Callable[..., None]] = [
        partial(enter, TENSOR, totals.moments),
        partial(enter, BOUNDS, totals.bounds),
    ]
    workers.map(scan, [*tasks, add_floats])
    workers.map(cross, range(len(offsets)))
    return totals


@kernel
def _count_crossings(
    numbers: np.ndarray, start: np.ndarray, stop: np.ndarray, offset: np.ndarray, crossings: np.ndarray
) -> None:
    depth, height, width = numbers.shape
    dz, dy, dx = offset[0], offset[1], offset[2]
    for z in range(start[0], stop[0]):
        for y in range(start[1], stop[1]):
            is_inside = 0 <= z + dz < depth and 0 <= y + dy < height
            row, beyond = numbers[z, y], numbers[z + dz, y + dy] if is_inside else numbers[z, y]
            if _is_empty(row):
                continue
            for x in range(start[2], stop[2]):
                if row[x] and not (is_inside and 0 <= x + dx < width and beyond[x + dx] == row[x]):
                    crossings[row[x]] += 1


@step
def _is_empty(row: np.ndarray) -> bool:
    bits = 0
    for x in range(len(row)):
        bits |= row[x]
    return bits == 0


@kernel
def _gather(statistic: Statistic, numbers: np.ndarray, origin: np.ndarray, totals: np.ndarray) -> None:
    gather(statistic, numbers, origin, numbers.shape, totals)


@kernel
def _add_floats(
    numbers: np.ndarray,
    distances: np.ndarray,
    values: np.ndarray,
    radii: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    for y in range(numbers.shape[0]):
        for x in range(numbers.shape[1]):
            number = numbers[y, x]
            if number:
                radii[number] = max(radii[number], distances[y, x])
                if not np.isnan(values[y, x]):
                    sums[number] += values[y, x]
                    counts[number] += 1
