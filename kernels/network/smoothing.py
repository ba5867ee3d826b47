"""Smoothing along branches, whose spans are their first and last points."""

import math

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.network.vectors import moved, put, row

# How a branch is extended beyond its ends.
_STRAIGHT, _MIRRORED, _CLOSED = range(3)


@kernel
def smooth_paths(
    points: np.ndarray, spans: np.ndarray, sigmas: np.ndarray, is_ring: np.ndarray, start: int, stop: int
) -> None:
    """Blur the paths, and add back the blurred residual: a plain blur would cut every bend short."""
    room = np.empty(5 * (spans[stop - 1, 1] + 1 - spans[start, 0]))
    for branch in range(start, stop):
        smooth_path(points, spans[branch, 0], spans[branch, 1], sigmas[branch], is_ring[branch], room)


@step
def smooth_path(
    points: np.ndarray, low: int, high: int, sigma: float, is_ring: bool, room: np.ndarray
) -> None:
    """Smooth one path, whose ends stay. ``room`` is scratch, five times as long."""
    count = high + 1 - low
    blurred, lost, padded = room[:count], room[count : 2 * count], room[2 * count :]
    weights, beyond = _gaussian(sigma, count), _CLOSED if is_ring else _STRAIGHT
    for axis in range(3):
        is_level = True
        for index in range(count):
            blurred[index] = points[low + index, axis]
            is_level &= blurred[index] == blurred[0]
        if is_level:
            continue
        _blur(blurred, weights, beyond, padded)
        for index in range(count):
            lost[index] = points[low + index, axis] - blurred[index]
        _blur(lost, weights, beyond, padded)
        for index in range(count):
            points[low + index, axis] = blurred[index] + lost[index]


@step
def align_end(points: np.ndarray, end: int, inwards: int, count: int) -> None:
    """Put a path's end on the line that best fits its last ``count`` points."""
    fitted = 0.0, 0.0, 0.0
    for index in range(count):
        weight = (4 * count - 2 - 6 * index) / (count * (count + 1))
        fitted = moved(fitted, row(points, end + inwards * index), weight)
    put(points, end, fitted)


@kernel
def smooth_profiles(
    values: np.ndarray, spans: np.ndarray, cores: np.ndarray, sigma: float, is_ring: np.ndarray
) -> np.ndarray:
    """Blur each core's values in place, and carry its outermost ones on to the span's ends."""
    padded = np.empty(3 * len(values))
    for branch in range(len(spans)):
        low, high = cores[branch, 0], cores[branch, 1]
        beyond = _CLOSED if is_ring[branch] else _MIRRORED
        _blur(values[low : high + 1], _gaussian(sigma, high + 1 - low), beyond, padded)
        for index in range(spans[branch, 0], spans[branch, 1] + 1):
            values[index] = values[min(max(index, low), high)]
    return values


@step
def _gaussian(sigma: float, count: int) -> np.ndarray:
    """The weights from the centre outwards, for a branch of ``count`` points."""
    weights = np.zeros(min(int(2.5 * sigma + 0.5), count - 1) + 1)
    total = -1.0
    for offset in range(len(weights)):
        weights[offset] = math.exp(-0.5 * (offset / sigma) ** 2)
        total += 2 * weights[offset]
    for offset in range(len(weights)):
        weights[offset] /= total
    return weights


@step
def _blur(values: np.ndarray, weights: np.ndarray, beyond: int, padded: np.ndarray) -> None:
    """Convolve in place. _STRAIGHT keeps both ends fixed. ``padded`` is scratch, three times as long."""
    last, reach = len(values) - 1, len(weights) - 1
    for index in range(last + 1):
        padded[reach + index] = values[index]
    for offset in range(1, reach + 1):
        before, after = values[offset], values[last - offset]
        if beyond == _STRAIGHT:
            before, after = 2 * values[0] - before, 2 * values[last] - after
        elif beyond == _CLOSED:
            before, after = after, before
        padded[reach - offset], padded[reach + last + offset] = before, after
    for index in range(last + 1):
        values[index] *= weights[0]
    for offset in range(1, reach + 1):
        weight, earlier, later = weights[offset], np.uint64(reach - offset), np.uint64(reach + offset)
        for index in range(last + 1):
            at = np.uint64(index)
            values[at] += weight * (padded[earlier + at] + padded[later + at])
