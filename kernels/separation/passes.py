"""The passes between basins: the few links between voxels that can decide who owns what.

A link joins a voxel to an earlier neighbour in another basin. Links take their turns with their later
voxel, and then in the scan order of the other. One that closes a loop of earlier links never joins anything,
whatever the marks and the floor. So each box keeps only its own spanning forest, found by Borůvka's rounds.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.relief import Grid
from napari_maxtree.kernels.segment.sorting import sort_by_key
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.separation.order import Order, turn
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.unionfind import find

# The columns of a pass: its two voxels, and their basins.
LATER, EARLIER, LATER_BASIN, EARLIER_BASIN = range(4)

# Thick enough to hold most basins whole, and small enough that its links stay in the cache.
BOXES = {2: (128, 128), 3: (16, 16, 64)}
_BOXES_A_TASK = 64
_DIRECTIONS = np.uint64(32)
_NEVER = np.uint64(2**64 - 1)


class _Links(NamedTuple):
    """A box's links in scan order, which thus breaks ties between turns."""

    codes: np.ndarray  # the later voxel, times `_DIRECTIONS`, plus the index of the offset to the other
    turns: np.ndarray
    ends: np.ndarray  # the two groups of basins that it joins, numbered within the box
    rows: np.ndarray  # its place in `codes`, which stay put while the other arrays shrink


def find_passes(
    grid: Grid,
    order: Order,
    arrows: np.ndarray,
    basins: np.ndarray,
    count: int,
    progress: Callable[[float], object],
) -> np.ndarray:
    """A row for each pass, in the order of their turns."""
    boxes = _boxes(grid)
    room = max(len(starts) * width for starts, width in boxes) * len(grid.offsets) + 2

    def search(task: tuple[int, int]) -> np.ndarray:
        codes, turns = np.empty((2, room), np.uint64)
        links = _Links(codes, turns, np.empty((room, 2), np.uint32), np.empty(room, np.uint32))
        numbers = np.zeros(count + 1, np.uint32)
        found = []
        for box in boxes[slice(*task)]:
            size = _list_links(*order, grid.offsets, basins, *box, codes)
            size = _drop_detours(order.levels, grid.offsets, arrows, basins, codes, size)
            found.append(_spanning_forest(order, grid.offsets, basins, numbers, links, size))
        return np.concatenate(found)

    tasks, workers = split(0, len(boxes), -(-len(boxes) // _BOXES_A_TASK)), grid.workers
    found = parallel_map(search, tasks, workers.threads, progress=progress, cancel=workers.cancel)
    passes = np.concatenate(found)
    return _take(passes, by_turn(order, np.ascontiguousarray(passes[:, LATER]), workers), workers)


def by_turn(order: Order, voxels: np.ndarray, workers: Workers) -> np.ndarray:
    """The indices that sort voxels by their turns, stably."""
    places = np.arange(len(voxels), dtype=np.uint32)
    for values in (voxels, _take(order.steps, voxels, workers), _take(order.levels, voxels, workers)):
        keys = _take(values, places, workers)
        keys -= keys.min() if len(keys) else 0
        places = sort_by_key(keys, places, workers)[1]
    return places


def _take(rows: np.ndarray, places: np.ndarray, workers: Workers) -> np.ndarray:
    out = np.empty((len(places), *rows.shape[1:]), rows.dtype)
    workers.share(lambda start, stop: rows.take(places[start:stop], 0, out[start:stop], "clip"), len(places))
    return out


def _boxes(grid: Grid) -> list[tuple[np.ndarray, int]]:
    """For each box, the first voxel of each of its rows, and their length."""
    *across, width = grid.image_shape
    *depths, length = BOXES[len(grid.shape)]
    row_starts = grid.row_starts()
    cuts = [split(0, side, -(-side // depth)) for side, depth in zip(across, depths, strict=True)]
    return [
        (row_starts[tuple(slice(*cut) for cut in rows)].ravel() + start, stop - start)
        for rows in product(*cuts)
        for start, stop in split(0, width, -(-width // length))
    ]


@kernel
def _list_links(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    basins: np.ndarray,
    row_starts: np.ndarray,
    width: int,
    codes: np.ndarray,
) -> int:
    """List the links whose later voxel is in the box, and return their number."""
    crossings, count = np.empty(width, np.uint32), np.uint64(0)
    for first in row_starts:
        inside = np.uint32(0)
        for x in range(np.uint64(width)):
            crossings[x] = 0
            inside |= basins[np.uint64(first) + x]
        if not inside:
            continue
        for direction, offset in enumerate(offsets):
            bit, wins_ties = np.uint32(1 << direction), np.uint32(offset < 0)
            here, there = np.uint64(first), np.uint64(first + offset)
            for x in range(np.uint64(width)):
                level, other = levels[here + x], levels[there + x]
                nearer = steps[there + x] < np.uint32(steps[here + x] + wins_ties)
                earlier = (other < level) | ((other == level) & nearer)
                crossings[x] |= bit * (earlier & (basins[there + x] != basins[here + x]))
        for x in range(np.uint64(width)):
            voxel = np.uint64(first) + x
            count = _append_links(codes, count, voxel, np.uint64(crossings[x] * (basins[voxel] != 0)))
    return int(np.int64(count))


@step
def _append_links(codes: np.ndarray, count: np.uint64, voxel: np.uint64, directions: np.uint64) -> np.uint64:
    """One link for each bit. Three are written at a time, used or not, to spare mispredicted branches."""
    while True:
        for _ in range(3):
            codes[count] = voxel * _DIRECTIONS + lowest_bit(directions | np.uint64(1 << 31))
            count += np.uint64(directions != 0)
            directions &= directions - np.uint64(1)
        if directions == 0:
            return count


@step
def _voxels_of(code: np.uint64, offsets: np.ndarray) -> tuple[np.uint32, np.uint32]:
    later = np.uint32(code // _DIRECTIONS)
    return later, np.uint32(later + offsets[code % _DIRECTIONS])


@kernel
def _drop_detours(
    levels: np.ndarray,
    offsets: np.ndarray,
    arrows: np.ndarray,
    basins: np.ndarray,
    codes: np.ndarray,
    count: int,
) -> int:
    """Drop each link that has a brighter twin one arrow further up. Returns how many are left."""
    kept = np.uint64(0)
    for link in range(count):
        code = codes[kept] = codes[link]
        later, earlier = _voxels_of(code, offsets)
        twin = np.uint32(earlier + offsets[arrows[later]])
        kept += np.uint64((basins[twin] != basins[earlier]) | (levels[twin] >= levels[later]))
    return int(np.int64(kept))


@kernel
def _spanning_forest(
    order: Order, offsets: np.ndarray, basins: np.ndarray, numbers: np.ndarray, links: _Links, count: int
) -> np.ndarray:
    """The passes among the first ``count`` links. ``numbers`` is all zero, before and after."""
    groups = _describe_links(order, offsets, basins, numbers, links, count)
    chosen, total = np.zeros(count, np.bool_), count
    while count:
        joined = _join_by_earliest(links, count, groups, chosen)
        count, groups = _drop_loops(links, count, joined)
    codes, found = links.codes, np.uint64(0)
    for link in range(total):
        codes[found] = codes[link]
        found += np.uint64(chosen[link])
    passes = np.empty((np.int64(found), 4), np.uint32)
    for row in range(len(passes)):
        later, earlier = _voxels_of(codes[row], offsets)
        passes[row, LATER], passes[row, LATER_BASIN] = later, basins[later]
        passes[row, EARLIER], passes[row, EARLIER_BASIN] = earlier, basins[earlier]
    return passes


@step
def _describe_links(
    order: Order, offsets: np.ndarray, basins: np.ndarray, numbers: np.ndarray, links: _Links, count: int
) -> int:
    """Fill in the links' other arrays, with a group for each basin. Returns the number of groups."""
    (levels, steps), (codes, turns, ends, rows) = order, links
    met, groups = np.empty(2 * count + 1, np.uint32), np.uint32(0)
    for link in range(count):
        voxels = _voxels_of(codes[link], offsets)
        rows[link], turns[link] = link, turn(levels, steps, voxels[LATER])
        for end in range(2):
            basin = basins[voxels[end]]
            if numbers[basin] == 0:
                met[groups] = basin
                groups = numbers[basin] = np.uint32(groups + 1)
            ends[link, end] = numbers[basin] - 1
    for group in range(groups):
        numbers[met[group]] = 0
    return int(np.int64(groups))


@step
def _join_by_earliest(links: _Links, count: int, groups: int, chosen: np.ndarray) -> np.ndarray:
    """Choose each group's earliest link, and return the disjoint sets that those make of the groups."""
    _, turns, ends, rows = links
    earliest, best = np.empty(groups, np.uint64), np.empty(groups, np.uint32)
    joined = np.empty(groups, np.uint32)
    for group in range(groups):
        earliest[group], joined[group] = _NEVER, group
    for link in range(count):
        own = turns[link]
        for end in range(2):
            at = ends[link, end]
            if own < earliest[at]:
                earliest[at], best[at] = own, link
    for group in range(groups):
        if earliest[group] != _NEVER:
            pick = best[group]
            chosen[rows[pick]] = True
            one, other = find(joined, ends[pick, LATER]), find(joined, ends[pick, EARLIER])
            joined[max(one, other)] = min(one, other)
    return joined


@step
def _drop_loops(links: _Links, count: int, joined: np.ndarray) -> tuple[int, int]:
    """Make each set one group, and keep the links between groups. Returns the numbers of both."""
    _, turns, ends, rows = links
    groups = 0
    for group in range(len(joined)):  # each points to a lower one, which has its new number by now
        is_root = joined[group] == group
        joined[group] = groups if is_root else joined[joined[group]]
        groups += is_root
    kept = np.uint64(0)
    for link in range(count):
        one, other = joined[ends[link, LATER]], joined[ends[link, EARLIER]]
        ends[kept, LATER], ends[kept, EARLIER], turns[kept], rows[kept] = one, other, turns[link], rows[link]
        kept += np.uint64(one != other)
    return int(np.int64(kept)), groups
