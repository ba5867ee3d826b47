"""Exact distance transforms, one axis after another (Meijster's thesis, chapter 2).

Distances are taken within zones: from each voxel of a non-zero zone to the nearest voxel of any other.
Along a line, the voxels just beyond a run of one zone are at distance 0 and hide all that lies behind them,
so each run is solved alone and the background costs nothing.
"""

import math

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.workers import Workers, as_input

EUCLIDEAN, MANHATTAN, CHESSBOARD = range(3)

_TILE = 16  # lines copied out together, so that a strided axis is read by whole cache lines


def zone_distances(
    zones: np.ndarray, metric: int, spacing: tuple[float, ...], workers: Workers
) -> np.ndarray:
    """float64 distances; infinite if one non-zero zone fills the image."""
    zones = as_input(zones)
    distances = np.empty(zones.shape)

    def along(axis: int) -> tuple[np.ndarray, np.ndarray]:
        shape = (math.prod(zones.shape[:axis]), zones.shape[axis], -1)
        return zones.reshape(shape), distances.reshape(shape)

    def scan_first_axis() -> None:
        columns, values = (array[0] for array in along(0))
        workers.share(
            lambda *piece: _scan_columns(columns, values, metric == EUCLIDEAN, spacing[0], *piece),
            columns.shape[1],
            columns.shape[0],
        )

    def add_axis(axis: int) -> None:
        lines, values = along(axis)
        take_root = metric == EUCLIDEAN and axis == zones.ndim - 1
        workers.share(
            lambda *piece: _transform_lines(lines, values, metric, spacing[axis], take_root, *piece),
            zones.size // zones.shape[axis],
            zones.shape[axis],
        )

    scan_first_axis()
    for axis in range(1, zones.ndim):
        add_axis(axis)
    return distances


@kernel
def _scan_columns(
    zones: np.ndarray, distances: np.ndarray, squared: bool, spacing: float, start: int, stop: int
) -> None:
    """Distances along the first axis: count the steps since the zone changed, downwards and then upwards."""
    length = len(zones)
    steps = np.empty(stop - start)
    for upwards in (False, True):
        steps[:] = np.inf
        for index in range(length):
            row = length - 1 - index if upwards else index
            previous = min(row + 1, length - 1) if upwards else max(row - 1, 0)
            here, before, out = (
                zones[row, start:stop],
                zones[previous, start:stop],
                distances[row, start:stop],
            )
            for x in range(len(steps)):
                steps[x] = steps[x] + 1 if here[x] == before[x] else 1.0
            if upwards:
                for x in range(len(steps)):
                    distance = min(out[x], steps[x]) * spacing if here[x] else 0.0
                    out[x] = distance * distance if squared else distance
            else:
                for x in range(len(steps)):
                    out[x] = steps[x]


@kernel
def _transform_lines(
    zones: np.ndarray,
    distances: np.ndarray,
    metric: int,
    spacing: float,
    take_root: bool,
    start: int,
    stop: int,
) -> None:
    """Take in the middle axis of 3-D arrays, for the lines numbered ``start`` to ``stop``."""
    _, length, stride = zones.shape
    tile = min(_TILE, stride)
    tile_zones, tile_values = np.empty((tile, length), zones.dtype), np.empty((tile, length))
    sites, heights = np.empty(length + 2), np.empty(length + 2)
    while start < stop:
        plane, first = divmod(start, stride)
        count = min(tile, stride - first, stop - start)
        for index in range(length):
            for line in range(count):
                tile_zones[line, index] = zones[plane, index, np.uint64(first + line)]
                tile_values[line, index] = distances[plane, index, np.uint64(first + line)]
        for line in range(count):
            _transform_line(tile_zones[line], tile_values[line], metric, spacing, sites, heights)
        for index in range(length):
            for line in range(count):
                value = tile_values[line, index]
                distances[plane, index, np.uint64(first + line)] = math.sqrt(value) if take_root else value
        start += count


@step
def _transform_line(
    zones: np.ndarray, values: np.ndarray, metric: int, spacing: float, sites: np.ndarray, heights: np.ndarray
) -> None:
    length, end = len(zones), 0
    while end < length:
        begin, zone = end, zones[np.uint64(end)]
        while end < length and zones[np.uint64(end)] == zone:
            end += 1
        if zone == 0:
            continue
        before, after = (0.0 if begin > 0 else np.inf), (0.0 if end < length else np.inf)
        run = values[begin:end]
        if metric == EUCLIDEAN:
            _parabolas(run, before, after, spacing * spacing, sites, heights)
        elif metric == MANHATTAN:
            _cones(run, before, spacing)
            _cones(run[::-1], after, spacing)
        else:
            _troughs(run, before, spacing, sites, heights)
            _troughs(run[::-1], after, spacing, sites, heights)


@step
def _parabolas(
    run: np.ndarray, before: float, after: float, weight: float, sites: np.ndarray, heights: np.ndarray
) -> None:
    """``run[x] = min(run[i] + weight * (x - i)²)``, with ``before`` and ``after`` beyond its two ends."""
    length = len(run)
    sites[0], heights[0] = -1, before
    count = int(before < np.inf)
    for x in range(length + 1):
        height = run[x] if x < length else after
        if height == np.inf:
            continue
        while count >= 2:  # drop the last parabola if this one and the one before it hide it
            last, previous = np.uint64(count - 1), np.uint64(count - 2)
            left, right = sites[last] - sites[previous], x - sites[last]
            rise = right * (heights[last] - heights[previous]) + left * (heights[last] - height)
            if rise < weight * left * right * (left + right):
                break
            count -= 1
        sites[np.uint64(count)], heights[np.uint64(count)] = x, height
        count += 1
    if count == 0:
        return
    lowest = 0
    for x in range(length):
        best = heights[np.uint64(lowest)] + weight * (x - sites[np.uint64(lowest)]) ** 2
        while lowest + 1 < count:
            rival = heights[np.uint64(lowest + 1)] + weight * (x - sites[np.uint64(lowest + 1)]) ** 2
            if rival > best:
                break
            lowest, best = lowest + 1, rival
        run[x] = best


@step
def _cones(run: np.ndarray, before: float, spacing: float) -> None:
    """``run[x] = min(run[i] + spacing * (x - i))`` over ``i <= x``."""
    for x in range(len(run)):
        before = run[x] = min(run[x], before + spacing)


@step
def _troughs(run: np.ndarray, before: float, spacing: float, sites: np.ndarray, heights: np.ndarray) -> None:
    """``run[x] = min(max(run[i], spacing * (x - i)))`` over ``i <= x``."""
    sites[0], heights[0] = -1, before
    first, count = 0, 1  # a queue of the sites that may yet be best: each is higher and nearer than the last
    for x in range(len(run)):
        while count > first and heights[count - 1] >= run[x]:
            count -= 1
        sites[count], heights[count] = x, run[x]
        count += 1
        while first + 1 < count and heights[first + 1] <= spacing * (x - sites[first]):
            first += 1
        run[x] = max(heights[first], spacing * (x - sites[first]))
