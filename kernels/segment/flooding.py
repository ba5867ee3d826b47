"""The flooding of the watershed by immersion, exactly as in the thesis's definition 4.

At each level, every submerged voxel outside the basins joins the basin that is strictly nearest to it through
the water. A tie makes a line voxel, and is judged again at each later level. It can break only if the
voxel's distance to the basins shrinks, so line voxels keep that distance and are visited only when it does.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import prefetch
from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.segment.descent import LINE, UNKNOWN

DRY = 2**32 - 1
LOOSE = 2  # the least distance at which a tie may yet break
_UNREACHED = DRY - 1
_AHEAD = 8


class Water(NamedTuple):
    offsets: np.ndarray
    labels: np.ndarray
    distances: np.ndarray  # steps to the nearest basin
    rising: np.ndarray  # the levels of all the image's voxels, sorted


def entry(level: int, voxel: Any) -> Any:
    """Pack a level and a voxel, or arrays of them, into 64 bits that sort by level."""
    return np.uint64(level << 32) | np.asarray(voxel, np.uint64)


@kernel
def flood(water: Water, entries: np.ndarray, room: int, end: int) -> np.ndarray:
    """Submerge the sorted entries, which can change at most ``room`` voxels, and stop below level ``end``.

    A line voxel that a basin has come to touch is judged at the image's next level, whether or not that has
    an entry here. Those that still wait are returned, to be entered at ``end``.
    """
    offsets, labels, distances, rising = water
    queue = np.empty(2 * room, np.uint32)  # the voxels whose distance this level has shortened, nearest first
    later = np.empty(entries.size, np.int64)  # (distance, voxel) of new voxels that touch lines but no basin
    zero: Any = np.int64(0)  # not a literal, for which numba would compile the steps once more
    done = waiting = level = place = zero
    last = entries.size - 1
    while waiting or done <= last:
        if waiting:
            place = _first_above(rising, level, place)
            level = np.int64(rising[place]) if place < rising.size else end
        else:
            level = _level_of(entries[done])
        if level >= end:
            break
        tail, later_count = waiting, zero
        while done <= last and _level_of(entries[done]) == level:
            voxel = np.uint32(entries[done])
            done += 1
            _prefetch_around(offsets, labels, distances, np.uint32(entries[min(done + _AHEAD, last)]))
            nearest, label, touches_loose = _survey(offsets, labels, distances, voxel)
            is_alone = tail + later_count == 0 and (done > last or _level_of(entries[done]) != level)
            if is_alone and nearest == 0 and not touches_loose:  # as most floats are
                labels[voxel], distances[voxel] = label, label == LINE
                continue
            distances[voxel] = 1 if nearest == 0 else _UNREACHED
            if nearest == 0:
                queue[tail] = voxel
                tail += 1
            elif nearest < _UNREACHED:
                later[later_count] = (nearest + 1) << 32 | voxel
                later_count += 1
        if later_count > 1:
            later[:later_count].sort()
        if tail + later_count:
            tail = _share_by_distance(offsets, labels, distances, queue, tail, later, later_count)
            waiting = _extend_basins(offsets, labels, distances, queue, tail)
    for voxel in queue[:waiting]:
        distances[voxel] = LOOSE  # or it would pass for a line between two basins, which is final
    return queue[:waiting].copy()


@light_step
def _survey(offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray, voxel: Any) -> tuple[Any, ...]:
    """A voxel's neighbours: their least distance, their one basin or else `LINE`, and if any is loose."""
    nearest, touches_loose = np.uint32(_UNREACHED), False
    smallest, largest = np.uint32(DRY), np.int32(LINE)
    for offset in offsets:
        distance, label = distances[np.uint32(voxel + offset)], labels[np.uint32(voxel + offset)]
        nearest = min(nearest, distance)
        touches_loose |= (distance >= LOOSE) & (distance != DRY)
        # Less one and unsigned, what is no basin comes after all that are.
        smallest, largest = min(smallest, np.uint32(label - 1)), max(largest, label)
    return np.int64(nearest), largest if smallest + 1 == largest else LINE, touches_loose


@light_step
def entry_of(level: Any, voxel: Any) -> np.uint64:
    """`entry`, for kernels."""
    return np.uint64(level) << np.uint64(32) | np.uint64(voxel)


@light_step
def _level_of(entry: np.uint64) -> np.int64:
    return np.int64(entry >> np.uint64(32))


@light_step
def _first_above(rising: np.ndarray, level: int, start: int) -> int:
    """The first place with a higher level, which is not far after ``start``."""
    stride = 16
    while start + stride < rising.size and rising[start + stride] <= level:
        start, stride = start + stride, 2 * stride
    while stride > 1:
        stride //= 2
        start += stride * (start + stride < rising.size and rising[start + stride] <= level)
    return start + (rising[start] <= level)


@light_step
def _prefetch_around(offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray, voxel: Any) -> None:
    """Prefetch several voxels' neighbourhoods: in order of level they lie all over the image."""
    for offset in offsets:
        prefetch(labels, voxel + offset)
        prefetch(distances, voxel + offset)


@light_step
def _share_by_distance(
    offsets: np.ndarray,
    labels: np.ndarray,
    distances: np.ndarray,
    queue: np.ndarray,
    tail: int,
    later: np.ndarray,
    later_count: int,
) -> int:
    """Label the queue in waves of equal distance, each voxel from its neighbours in the wave before."""
    head, taken, distance = 0, 0, 0
    while head < tail or taken < later_count:
        distance = distance + 1 if head < tail else later[taken] >> 32
        while taken < later_count and later[taken] >> 32 == distance:
            voxel = np.uint32(later[taken])
            taken += 1
            if distances[voxel] > distance:
                distances[voxel], queue[tail] = distance, voxel
                tail += 1
        wave_end = tail
        while head < wave_end:
            voxel, label = queue[head], UNKNOWN
            head += 1
            for offset in offsets:
                neighbour = np.uint32(voxel + offset)
                if distances[neighbour] == distance - 1:
                    label = labels[neighbour] if label == UNKNOWN or label == labels[neighbour] else LINE
                elif distance + 1 < distances[neighbour] < DRY:
                    distances[neighbour], queue[tail] = distance + 1, neighbour
                    tail += 1
            labels[voxel] = label
    return tail


@light_step
def _extend_basins(
    offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray, queue: np.ndarray, tail: int
) -> int:
    """Add the newly labelled voxels to the basins, and queue the line voxels that this brings beside one."""
    for index in range(tail):
        if labels[queue[index]] != LINE:
            distances[queue[index]] = 0
    waiting = 0
    for index in range(tail):
        if distances[queue[index]] == 0:
            for offset in offsets:
                neighbour = np.uint32(queue[index] + offset)
                if LOOSE <= distances[neighbour] < DRY:
                    distances[neighbour], queue[tail + waiting] = 1, neighbour
                    waiting += 1
    for index in range(waiting):
        queue[index] = queue[tail + index]
    return waiting
