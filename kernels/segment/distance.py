"""Exact distance transforms, one axis after another (Meijster's thesis, chapter 2).

Distances are taken within zones: from each voxel of a non-zero zone to the nearest voxel of any other.
Along a line, the voxels just beyond a run of one zone are at distance 0 and hide all that lies behind them,
so each run is solved alone and the background costs nothing. Thin structures take a short cut.
"""

import math
from functools import partial

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.segment.workers import Workers, as_input

EUCLIDEAN, MANHATTAN, CHESSBOARD = range(3)

_NEAR = 40  # voxels; up to here it is quicker to try every site, as that takes no branches
_TILE = 16  # columns copied out together, so that they are read by whole cache lines


def zone_distances(
    zones: np.ndarray, metric: int, spacing: tuple[float, ...], workers: Workers, dtype: type = np.float64
) -> np.ndarray:
    """The distance transform; infinite if one non-zero zone fills the image."""
    zones = as_input(zones)
    distances: np.ndarray = np.empty(zones.shape, dtype)
    depth, *_, width = zones.shape
    columns, values = zones.reshape(depth, -1), distances.reshape(depth, -1)
    first = partial(_scan_columns, columns, values, metric == EUCLIDEAN, spacing[0])
    workers.share(first, zones.size // depth, depth)
    if zones.ndim == 3:
        middle = partial(_transform_columns, zones, distances, metric, spacing[1])
        workers.share(middle, depth * width, zones.shape[1])
    last = partial(
        _transform_rows, zones.reshape(-1, width), distances.reshape(-1, width), metric, spacing[-1]
    )
    workers.share(last, zones.size // width, width)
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
def _transform_columns(
    zones: np.ndarray, distances: np.ndarray, metric: int, spacing: float, start: int, stop: int
) -> None:
    """Transform along the middle axis of a volume, for the columns numbered ``start`` to ``stop``."""
    _, length, width = zones.shape
    shape = (min(_TILE, width), length + 8)  # rows a power of two apart would evict each other
    tile_zones, tile_values = np.empty(shape, zones.dtype), np.empty(shape, distances.dtype)
    sites, heights = np.empty(length + 2), np.empty(length + 2 * _NEAR)
    while start < stop:
        z, first = divmod(start, width)
        count = min(_TILE, width - first, stop - start)
        low, high = length, 0  # the rows that are not all background, and one more each way
        for y in range(length):
            is_used = False
            for column in range(count):
                is_used |= zones[z, y, np.uint64(first + column)] != 0
            if is_used:
                low, high = min(low, max(y - 1, 0)), min(y + 2, length)
        for y in range(low, high):
            for column in range(count):
                tile_zones[column, y] = zones[z, y, np.uint64(first + column)]
                tile_values[column, y] = distances[z, y, np.uint64(first + column)]
        for column in range(count if low < high else 0):
            _transform_line(
                tile_zones[column][low:high], tile_values[column][low:high], metric, spacing, sites, heights
            )
        for y in range(low, high):
            for column in range(count):
                distances[z, y, np.uint64(first + column)] = tile_values[column, y]
        start += count


@kernel
def _transform_rows(
    zones: np.ndarray, distances: np.ndarray, metric: int, spacing: float, start: int, stop: int
) -> None:
    """Transform along the last axis, which completes the distances."""
    width = zones.shape[1]
    row_zones, sites, heights = np.empty(width, zones.dtype), np.empty(width + 2), np.empty(width + 2 * _NEAR)
    for row in range(start, stop):
        values, is_used = distances[row], False
        for x in range(width):
            row_zones[x] = zones[row, x]  # writable like a tile, so that both share one compiled step
            is_used |= zones[row, x] != 0
        if not is_used:
            continue
        _transform_line(row_zones, values, metric, spacing, sites, heights)
        if metric == EUCLIDEAN:
            for x in range(width):
                values[x] = math.sqrt(values[x])


@light_step
def _transform_line(
    zones: np.ndarray, values: np.ndarray, metric: int, spacing: float, sites: np.ndarray, heights: np.ndarray
) -> None:
    if metric == EUCLIDEAN and _try_near_sites(zones, values, spacing * spacing, heights, sites):
        return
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


@light_step
def _try_near_sites(
    zones: np.ndarray, values: np.ndarray, weight: float, padded: np.ndarray, best: np.ndarray
) -> bool:
    """Solve a line as `_parabolas` would, if it has one zone and background within `_NEAR` of each voxel."""
    length, highest, inside = len(zones), zones[0], 0
    for x in range(length):
        highest, inside = max(highest, zones[x]), inside + (zones[x] != 0)
    if inside == 0:
        return True
    same, middle = 0, padded[_NEAR:]
    for x in range(length):
        same += zones[x] == highest
        middle[x] = best[x] = values[x]
    if same != inside or 2 * inside > length + 2 * _NEAR:  # so full a line is likely to be deep
        return False
    for x in range(_NEAR):
        padded[x] = middle[length + x] = np.inf
    for steps in range(1, _NEAR, 2):
        near, far, beyond, unsettled = (
            weight * steps**2,
            weight * (steps + 1) ** 2,
            weight * (steps + 2) ** 2,
            0,
        )
        left, right = padded[_NEAR - steps - 1 :], padded[_NEAR + steps :]
        for x in range(length):
            value = min(best[x], min(left[x + 1], right[x]) + near, min(left[x], right[x + 1]) + far)
            best[x] = value
            unsettled += value > beyond
        if not unsettled:
            for x in range(length):
                values[x] = best[x]
            return True
    return False


@light_step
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


@light_step
def _cones(run: np.ndarray, before: float, spacing: float) -> None:
    """``run[x] = min(run[i] + spacing * (x - i))`` over ``i <= x``."""
    for x in range(len(run)):
        before = run[x] = min(run[x], before + spacing)


@light_step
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
