"""Thinning: delete simple voxels and tiny handles, nearest to the wall first, until curves remain.

Voxels at about one distance from the wall form a level, which is peeled a layer at a time, so that a plateau
is left with its middle. Bands of rows are peeled side by side, first the even ones and then the odd. Bands
and parities are those of the whole image, so a part of it thins alike, on any number of threads.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit, prefetch
from napari_maxtree.kernels.jit import kernel, light_step, pasted, step
from napari_maxtree.kernels.network.neighbourhood import (
    ASLEEP,
    INSIDE,
    NEARBY,
    PLACES,
    cube,
    cube_offsets,
    is_on_handle,
    is_one,
    is_simple,
)
from napari_maxtree.kernels.segment.workers import Workers, pieces

# A layer is peeled in subiterations: one for each open side, then one for each parity of the rest.
_SIDES = 6
_TURNS = _SIDES + 8

# An end is no vessel's if the mask deepens by this much a step, along the curve or across it.
_SLOPE_ALONG, _SLOPE_ACROSS, _SLOPE_STEPS = 0.35, 0.15, 7
_BAND = 16  # rows; a voxel's deletion looks three rows away
_WORTH_THREADS = 8_000  # voxels of one layer


class Depths(NamedTuple):
    """The distances to the wall, with no margin, and each step to a neighbour with its length."""

    distances: np.ndarray
    steps: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, distances: np.ndarray, spacing: tuple[float, ...]) -> "Depths":
        return cls(distances, PLACES * spacing, np.linalg.norm(PLACES * spacing, axis=1))


def thin(
    grid: np.ndarray,
    voxels: np.ndarray,
    level_starts: np.ndarray,
    depths: Depths,
    handed: np.ndarray,
    workers: Workers,
    report: Callable[[float], object] = lambda _: None,
    corner: tuple[int, int, int] = (0, 0, 0),
) -> None:
    """Thin ``grid`` in place. ``voxels`` are the flat int32 indices of what may go, level after level.

    Each deleted voxel adds 1 and its own count to one further in, in ``handed``, which is flat and int32.
    ``corner`` is the grid's place in the image.
    """
    _, height, width = grid.shape
    parity, first_row = 4 * (corner[0] % 2) + 2 * (corner[1] % 2) + corner[2] % 2, corner[1] % (2 * _BAND)
    peel = partial(_peel_bands, grid.reshape(-1), cube_offsets(grid.shape), depths, handed, parity)
    for start, stop in pairwise(level_starts.tolist()):
        awake = voxels[start:stop]
        while len(awake):
            report(max(stop - len(awake), start) / len(voxels))
            awake, starts = _sort_by_band(awake, height, width, first_row)
            if len(awake) < _WORTH_THREADS:
                awake = peel(awake, starts)
                continue
            half, layer = len(starts) // 2, partial(peel, awake)
            step = half // (4 * workers.threads) + 1
            phases = starts[: half + 1], starts[half:]
            bands = [[each[at : at + step + 1] for at in range(0, half, step)] for each in phases]
            awake = np.concatenate([woken for each in bands for woken in workers.map(layer, each)])


def sort_by_level(
    distances: np.ndarray, width: float, levels: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `thin`, for a grid that is ``distances`` with a margin of one voxel."""
    depth, height, length = distances.shape
    parts = list(enumerate(pieces(depth * height, length)))
    counts, voxels = np.zeros((len(parts), levels), np.int64), np.empty(0, np.int32)

    def visit(part: tuple[int, tuple[int, int]]) -> None:
        _list_by_level(distances, width, counts[part[0]], voxels, *part[1])

    workers.map(visit, parts)
    ends = counts.T.cumsum().reshape(levels, -1)
    counts, voxels = np.ascontiguousarray(ends.T - counts), np.empty(ends[-1, -1], np.int32)
    workers.map(visit, parts)
    return voxels, np.append(0, ends[:, -1])


@kernel
def _list_by_level(
    distances: np.ndarray, width: float, cursors: np.ndarray, voxels: np.ndarray, start: int, stop: int
) -> None:
    """Write some rows' voxels at their levels' cursors. With no room for ``voxels``, only count them."""
    _, height, length = distances.shape
    for line in range(start, stop):
        z, y = divmod(line, height)
        origin, values = ((z + 1) * (height + 2) + y + 1) * (length + 2) + 1, distances[z, y]
        for x in range(length):
            if values[x] > 0:
                level = np.uint64(values[x] / width)
                if len(voxels):
                    voxels[np.uint64(cursors[level])] = origin + x
                cursors[level] += 1


@kernel
def _sort_by_band(
    voxels: np.ndarray, height: int, width: int, first_row: int
) -> tuple[np.ndarray, np.ndarray]:
    """The even bands' voxels and then the odd ones', and where each band begins."""
    half = (first_row + height) // (2 * _BAND) + 1
    starts, bands = np.zeros(2 * half + 2, np.int64), np.empty(len(voxels), np.int32)
    for index in range(len(voxels)):  # in floats, which can be divided several at a time
        line = np.floor((voxels[index] + 0.5) / width)
        band = np.int32(first_row + line - height * np.floor((line + 0.5) / height)) // _BAND
        bands[index] = band // 2 + band % 2 * half
    for index in range(len(voxels)):
        starts[bands[index] + 2] += 1
    for number in range(len(starts) - 1):
        starts[number + 1] += starts[number]
    ordered = np.empty(len(voxels), np.int32)
    for index in range(len(voxels)):
        ordered[starts[bands[index] + 1]] = voxels[index]
        starts[bands[index] + 1] += 1
    return ordered, starts[:-1]


@kernel
def _peel_bands(
    grid: np.ndarray,
    offsets: np.ndarray,
    depths: Depths,
    handed: np.ndarray,
    parity: int,
    voxels: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """Take one layer off these bands of voxels in turn, and return those that may go next."""
    awake, woken = np.empty(26 * (starts[-1] - starts[0]), np.int32), 0
    for band in range(len(starts) - 1):
        if starts[band] < starts[band + 1]:
            layer = voxels[starts[band] : starts[band + 1]]
            woken += _peel(grid, offsets, depths, handed, parity, layer, awake[woken:])
    return awake[:woken]


@pasted
def _peel(
    grid: np.ndarray,
    offsets: np.ndarray,
    depths: Depths,
    handed: np.ndarray,
    parity: int,
    voxels: np.ndarray,
    awake: np.ndarray,
) -> int:
    count = len(voxels)
    turns, queue = np.empty(count, np.uint8), np.empty(count, np.int32)
    row, plane = offsets[16], offsets[22]
    sides = (plane, -plane, row, -row, 1, -1)
    ends = np.zeros(_TURNS + 1, np.int64)
    for index in range(count):
        turns[index] = _turn_of(grid, voxels[index], sides, parity)
        ends[turns[index] + 1] += 1
    for turn in range(_TURNS):
        ends[turn + 1] += ends[turn]
    for index in range(count):
        queue[ends[turns[index]]] = voxels[index]
        ends[turns[index]] += 1

    woken, turn = 0, 0
    seen, stack = np.empty(NEARBY, np.uint8), np.empty((NEARBY, 2), np.int64)
    for index in range(count):
        while index >= ends[turn]:
            turn += 1
        voxel: Any = np.int64(queue[index])
        prefetch(handed, queue[min(index + 8, count - 1)])
        if turn < _SIDES and not grid[np.uint64(voxel - sides[turn])] & INSIDE:
            awake[woken] = voxel  # it is now the last layer along this axis: peel it along another
            woken += 1
            continue
        around, asleep = cube(grid, voxel, row, plane)
        if around == 0:
            continue
        heir = voxel - sides[turn] if turn < _SIDES else voxel + offsets[lowest_bit(around)]
        if (
            is_one(around)
            and _is_on_curve(grid, heir, row, plane)
            and not _is_on_slope(depths, voxel, lowest_bit(around), row, plane)
        ):
            continue  # the end of a curve stays for good, but not a bump on a wall
        if not (is_simple(around) or is_on_handle(grid, offsets, voxel, around, seen, stack)):
            grid[np.uint64(voxel)] = INSIDE | ASLEEP
            continue
        grid[np.uint64(voxel)] = 0
        handed[np.uint64(heir)] += handed[np.uint64(voxel)] + 1
        while asleep:
            neighbour = voxel + offsets[lowest_bit(asleep)]
            grid[np.uint64(neighbour)] = INSIDE
            awake[woken] = neighbour
            woken += 1
            asleep &= asleep - 1
    return woken


@step
def _turn_of(grid: np.ndarray, voxel: int, sides: tuple[int, ...], parity: int) -> int:
    """A voxel's subiteration: its first open side with a voxel opposite, which stops a run of deletions."""
    uneven = ahead = 0
    for side in range(0, _SIDES, 2):
        inside = grid[np.uint64(voxel + sides[side])] & INSIDE
        ahead |= inside << side
        uneven |= (inside ^ grid[np.uint64(voxel - sides[side])] & INSIDE) << side
    if uneven:
        return lowest_bit(uneven) + (ahead >> lowest_bit(uneven) & 1)
    # Voxels of one parity never touch, so their deletions cannot run along a thin line either.
    z, in_plane = divmod(np.uint32(voxel), np.uint32(sides[0]))
    y, x = divmod(in_plane, np.uint32(sides[2]))
    return _SIDES + (int(4 * (z & 1) + 2 * (y & 1) + (x & 1)) ^ parity)


@step
def _is_on_curve(grid: np.ndarray, voxel: int, row: int, plane: int) -> bool:
    around = cube(grid, voxel, row, plane)[0]
    return is_one(around & (around - 1))


@light_step
def _is_on_slope(depths: Depths, voxel: int, inwards: int, row: int, plane: int) -> bool:
    """Whether the mask gets much deeper along some straight line from a curve's end."""
    distances = depths.distances
    z, y, x = voxel // plane - 1, voxel % plane // row - 1, voxel % row - 1
    for way in range(27 if distances.size else 0):
        product = 0.0
        for axis in range(3):
            product += depths.steps[way, axis] * depths.steps[inwards, axis]
        length = depths.lengths[way]
        slope = _SLOPE_ACROSS if abs(product) < 0.6 * length * depths.lengths[inwards] else _SLOPE_ALONG
        for count in range(1, _SLOPE_STEPS + 1):
            at = z + count * PLACES[way, 0], y + count * PLACES[way, 1], x + count * PLACES[way, 2]
            if (
                min(at) < 0
                or at[0] >= distances.shape[0]
                or at[1] >= distances.shape[1]
                or at[2] >= distances.shape[2]
            ):
                break
            if distances[at] == 0:
                break
            if distances[at] - distances[z, y, x] > length * max(slope * count, 1):
                return True
    return False
