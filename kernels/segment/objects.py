"""Sums and extremes over the voxels of numbered objects. Row 0 is the background's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.workers import Workers, pieces
from napari_maxtree.kernels.tree.statistics import BOUNDS, TENSOR, Statistic, gather


class Totals(NamedTuple):
    moments: np.ndarray  # rows of `TENSOR`
    bounds: np.ndarray  # rows of `BOUNDS`
    radii: np.ndarray  # the greatest distance to a voxel outside the object
    means: np.ndarray  # of the intensities that are not NaN


def gather_totals(
    numbers: np.ndarray, count: int, intensity: np.ndarray, spacing: tuple[float, ...], workers: Workers
) -> Totals:
    """Measure the objects 1..``count``. Floats are added in scan order, so the threads change no digit."""
    volume, values = as_volume(numbers), as_volume(intensity)
    depth, height, width = volume.shape
    strips = [(z, slice(*rows)) for z in range(depth) for rows in pieces(height, width)]
    distances = as_volume(zone_distances(numbers, EUCLIDEAN, spacing, workers))
    moments, bounds = (np.full((count + 1, each.columns), each.nothing) for each in (TENSOR, BOUNDS))
    radii, sums, counts = np.zeros((3, count + 1))

    def enter(statistic: Statistic, totals: np.ndarray, z: int, rows: slice) -> None:
        _gather(statistic, volume[z : z + 1, rows], np.array([z, rows.start, 0]), totals)

    def add_floats(z: int, rows: slice) -> None:
        floats = np.array(values[z, rows], np.float64, order="C")
        _add_floats(volume[z, rows], distances[z, rows], floats, radii, sums, counts)

    def scan(add: Callable[[int, slice], None]) -> None:
        for strip in strips:
            workers.stop_if_cancelled()
            add(*strip)

    tasks: list[Callable[..., None]] = [partial(enter, TENSOR, moments), partial(enter, BOUNDS, bounds)]
    workers.map(scan, [*tasks, add_floats])
    with np.errstate(invalid="ignore"):
        return Totals(moments, bounds, radii, sums / counts)


def weigh_crossings(
    numbers: np.ndarray, count: int, offsets: np.ndarray, weights: np.ndarray, workers: Workers
) -> np.ndarray:
    """For each object, the summed weights of the steps that leave it. ``offsets`` are rows of z, y, x."""
    volume = as_volume(numbers)
    crossings = np.zeros((len(offsets), count + 1), np.int64)
    workers.map(lambda at: _count_crossings(volume, offsets[at], crossings[at]), range(len(offsets)))
    return (weights[:, None] * crossings).sum(axis=0)


@kernel
def _count_crossings(numbers: np.ndarray, offset: np.ndarray, crossings: np.ndarray) -> None:
    depth, height, width = numbers.shape
    dz, dy, dx = offset[0], offset[1], offset[2]
    for z in range(depth):
        for y in range(height):
            is_inside = 0 <= z + dz < depth and 0 <= y + dy < height
            row, beyond = numbers[z, y], numbers[z + dz, y + dy] if is_inside else numbers[z, y]
            if _is_empty(row):
                continue
            for x in range(width):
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
