"""Sums and extremes over the voxels of numbered objects. Row 0 is the background's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.workers import Workers, pieces
from napari_maxtree.kernels.tree.statistics import BOUNDS, MOMENTS, Statistic, gather


class Totals(NamedTuple):
    moments: np.ndarray  # rows of `MOMENTS`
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
    moments, bounds = (np.full((count + 1, each.columns), each.nothing) for each in (MOMENTS, BOUNDS))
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

    tasks: list[Callable[..., None]] = [partial(enter, MOMENTS, moments), partial(enter, BOUNDS, bounds)]
    workers.map(scan, [*tasks, add_floats])
    with np.errstate(invalid="ignore"):
        return Totals(moments, bounds, radii, sums / counts)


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
