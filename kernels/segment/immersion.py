"""The watershed by immersion, to the letter of the thesis's definition 4.

At each level, every submerged voxel outside the basins joins the basin that is strictly nearest to it through
the water. A tie makes a line voxel, and is judged again at each later level. It can break only if the
voxel's distance to the basins shrinks, so line voxels keep that distance and are visited only when it does.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import prefetch
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.descent import LINE, UNKNOWN, descend, label_minima
from napari_maxtree.kernels.segment.relief import Grid, lower_distances, outside_level
from napari_maxtree.kernels.segment.sorting import sort_by_key
from napari_maxtree.kernels.segment.workers import PIECE_VOXELS

_DRY = 2**32 - 1
_UNREACHED = _DRY - 1
_AHEAD = 8


class _Flood(NamedTuple):
    offsets: np.ndarray
    labels: np.ndarray
    distances: np.ndarray  # steps to the nearest basin
    queue: np.ndarray  # the voxels whose distance this level has shortened, nearest first
    later: np.ndarray  # (distance, voxel), packed, of new voxels that touch lines but no basin


def immerse(grid: Grid, levels: np.ndarray, seeds: np.ndarray | None, lines: bool) -> np.ndarray:
    """Grow the minima, or ``seeds`` that label them all, into basins.

    What is left over is a `LINE`, or without ``lines`` is shared between the basins by distance.
    """
    labels = label_minima(grid, lower_distances(grid, levels)) if seeds is None else seeds
    _flood(grid, levels, labels)
    if lines:
        return labels
    terraces = np.where(labels == UNKNOWN, np.uint32(_DRY), labels == LINE)
    return descend(grid, terraces, np.maximum(labels, UNKNOWN), lines=False)


def _flood(grid: Grid, levels: np.ndarray, labels: np.ndarray) -> None:
    order, ends_level = _sort_voxels(grid, levels)
    distances = np.where(labels == UNKNOWN, np.uint32(_DRY), np.uint32(0))
    queue, later = np.empty(2 * grid.size, np.uint32), np.empty(grid.size, np.int64)
    flood = _Flood(grid.offsets, labels, distances, queue, later)
    done = waiting = 0
    while done < len(order):
        grid.workers.stop_if_cancelled()
        done, waiting = _flood_levels(flood, order, ends_level, done, waiting, done + PIECE_VOXELS)


def _sort_voxels(grid: Grid, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voxels inside from the lowest up, and whether each is the last of its level."""
    inside = levels != outside_level(levels)
    rising, order = sort_by_key(levels[inside], np.arange(grid.size, dtype=np.uint32)[inside], grid.workers)
    return order, np.append(rising[1:] != rising[:-1], True)


@kernel
def _flood_levels(
    flood: _Flood, order: np.ndarray, ends_level: np.ndarray, done: int, waiting: int, pause: int
) -> tuple[int, int]:
    """Flood whole levels. ``waiting`` counts the line voxels that the last level left in the queue."""
    offsets, labels, distances, queue, later = flood
    while done < min(pause, len(order)):
        tail, later_count, submerging = waiting, 0, True
        while submerging:
            voxel, submerging = order[done], not ends_level[done]
            done += 1
            _prefetch_around(offsets, labels, distances, order[min(done + _AHEAD, len(order) - 1)])
            if labels[voxel] != UNKNOWN:
                continue
            nearest = np.int64(_UNREACHED)
            for offset in offsets:
                nearest = min(nearest, distances[np.uint32(voxel + offset)])
            distances[voxel] = 1 if nearest == 0 else _UNREACHED
            if nearest == 0:
                queue[tail] = voxel
                tail += 1
            elif nearest < _UNREACHED:
                later[later_count] = (nearest + 1) << 32 | voxel
                later_count += 1
        if later_count > 1:
            later[:later_count].sort()
        tail = _share_by_distance(offsets, labels, distances, queue, tail, later, later_count)
        waiting = _extend_basins(offsets, labels, distances, queue, tail)
    return done, waiting


@step
def _prefetch_around(offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray, voxel: int) -> None:
    """Voxels in order of level lie all over the image: fetch several at once, not each in turn."""
    for offset in offsets:
        prefetch(labels, voxel + offset)
        prefetch(distances, voxel + offset)


@step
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
                elif distance + 1 < distances[neighbour] < _DRY:
                    distances[neighbour], queue[tail] = distance + 1, neighbour
                    tail += 1
            labels[voxel] = label
    return tail


@step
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
                if 1 < distances[neighbour] < _DRY:
                    distances[neighbour], queue[tail + waiting] = 1, neighbour
                    waiting += 1
    for index in range(waiting):
        queue[index] = queue[tail + index]
    return waiting
