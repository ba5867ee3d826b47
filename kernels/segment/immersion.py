"""The watershed by immersion, on several threads.

The water rises through one band of levels at a time. Meanwhile only the band's own voxels can change, and the
lines whose tie may yet break. These *open* voxels are few, and a connected piece of them cannot affect
another. So each slab of the image floods the pieces that it holds whole, in its own cache, and those that
cross a seam are flooded together as one more task.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.radix import sort_by_top
from napari_maxtree.kernels.segment.descent import LINE, UNKNOWN, descend, label_minima
from napari_maxtree.kernels.segment.flooding import DRY, LOOSE, Water, entry, entry_of, flood
from napari_maxtree.kernels.segment.relief import Grid, lower_distances, outside_level
from napari_maxtree.kernels.segment.sorting import sort_by_key
from napari_maxtree.kernels.threads import split

SLAB_VOXELS, SLAB_LAYERS = 1 << 20, 32  # minimums: thinner slabs leave more to the seams
BANDS = 64  # fewer make larger pieces, and more bring each slab into the cache more often


class _Band(NamedTuple):
    number: int  # from 1
    lowest: int
    end: int  # the level above its highest


def immerse(grid: Grid, levels: np.ndarray, seeds: np.ndarray | None, lines: bool) -> np.ndarray:
    """Grow the minima, or ``seeds`` that label them all, into basins.

    What is left over is a `LINE`, or without ``lines`` is shared between the basins by distance.
    """
    labels = label_minima(grid, lower_distances(grid, levels)) if seeds is None else seeds
    _flood(grid, levels if levels.itemsize == 4 else _ranks(grid, levels), labels)
    if lines:
        return labels
    terraces = np.where(labels == UNKNOWN, np.uint32(DRY), labels == LINE)
    return descend(grid, terraces, np.maximum(labels, UNKNOWN), lines=False)


def _flood(grid: Grid, levels: np.ndarray, labels: np.ndarray) -> None:
    workers, slabs = grid.workers, _slabs(grid)
    distances, crossing = np.empty(grid.size, np.uint32), np.zeros(grid.size, np.uint8)

    def sorted_entries(start: int, stop: int) -> np.ndarray:
        return sort_by_top(_start_slab(levels, labels, distances, start, stop))

    sorts = [partial(sort_by_top, levels.copy()), *(partial(sorted_entries, *slab) for slab in slabs)]
    rising, *entries = workers.map(lambda sort: sort(), sorts)
    rising = rising[: rising.searchsorted(outside_level(levels))]
    water = Water(grid.offsets, labels, distances, rising)

    def divide(band: _Band, waiting: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The band's entries for the slab and for the seams, and how many open voxels the latter reach."""
        start, stop = slabs[index]
        reached = _mark_crossing(water, levels, band, crossing, start, stop)
        first, last = entries[index].searchsorted([entry(band.lowest, 0), entry(band.end, 0)])
        waits_here = waiting[slice(*waiting.searchsorted([np.uint32(start), np.uint32(stop)]))]
        due = np.concatenate((entry(band.lowest, waits_here), entries[index][first:last]))
        return *_part_by_crossing(due, crossing, band.number), reached

    def flood_seams(parts: tuple[np.ndarray, ...], room: int, end: int) -> np.ndarray:
        return flood(water, sort_by_top(np.concatenate(parts)), room, end)

    waiting = np.empty(0, np.uint32)
    for band in _bands(rising):
        within, across, reached = zip(
            *workers.map(partial(divide, band, waiting), range(len(slabs))), strict=True
        )
        floods = [partial(flood_seams, across, sum(reached), band.end)]
        for own, (start, stop) in zip(within, slabs, strict=True):
            floods.append(partial(flood, water, own, stop - start, band.end))
        waiting = np.sort(np.concatenate(workers.map(lambda each: each(), floods)))


def _slabs(grid: Grid) -> list[tuple[int, int]]:
    """Ranges that cover the grid. A voxel's neighbours are at most one range away."""
    return split(0, grid.size, grid.size // max(SLAB_VOXELS, SLAB_LAYERS * int(grid.offsets[-1])))


def _bands(rising: np.ndarray) -> list[_Band]:
    """Cut the levels into bands of about equally many voxels. No level is in two bands."""
    firsts = np.unique(rising[[start for start, _ in split(0, rising.size, BANDS)]]).tolist()
    return [_Band(number, *ends) for number, ends in enumerate(pairwise([*firsts, DRY]), 1)]


def _ranks(grid: Grid, levels: np.ndarray) -> np.ndarray:
    """Reduce 64-bit levels to 32-bit ranks, so that each fits beside its voxel's index."""
    inside = levels != outside_level(levels)
    rising, order = sort_by_key(levels[inside], np.arange(grid.size, dtype=np.uint32)[inside], grid.workers)
    ranks = np.full(grid.size, DRY, np.uint32)
    ranks[order] = np.cumsum(np.diff(rising, prepend=rising[:1]) != 0, dtype=np.uint32)
    return ranks


@kernel
def _start_slab(
    levels: np.ndarray, labels: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Set the distances, and return an `entry` for each voxel that has still to be labelled."""
    entries, count = np.empty(stop - start, np.uint64), np.uint64(0)
    for voxel in range(np.uint64(start), np.uint64(stop)):
        is_unknown = labels[voxel] == UNKNOWN
        distances[voxel] = DRY * is_unknown
        entries[count] = entry_of(levels[voxel], voxel)
        count += np.uint64(is_unknown & (levels[voxel] != DRY))
    return entries[:count]


@light_step
def _is_open(water: Water, levels: np.ndarray, band: _Band, voxel: Any) -> Any:
    return (water.distances[voxel] >= LOOSE) & (levels[voxel] < band.end)


@kernel
def _mark_crossing(
    water: Water, levels: np.ndarray, band: _Band, crossing: np.ndarray, start: int, stop: int
) -> int:
    """Give the band's number to the slab's open voxels whose piece goes on outside it, and count them."""
    found, count, reach = np.empty(stop - start, np.uint32), 0, water.offsets[-1]
    for offset in water.offsets:
        first, last = (start, start - offset) if offset < 0 else (stop - offset, stop)
        for index in range(max(first, reach), min(last, levels.size - reach)):
            voxel, beyond = np.uint32(index), np.uint32(index + offset)
            is_joined = _is_open(water, levels, band, voxel) & _is_open(water, levels, band, beyond)
            if is_joined and crossing[voxel] != band.number:
                crossing[voxel], found[count] = band.number, voxel
                count += 1
    done = 0
    while done < count:
        for offset in water.offsets:
            voxel = np.uint32(found[done] + offset)
            is_joined = start <= voxel < stop and _is_open(water, levels, band, voxel)
            if is_joined and crossing[voxel] != band.number:
                crossing[voxel], found[count] = band.number, voxel
                count += 1
        done += 1
    return count


@kernel
def _part_by_crossing(entries: np.ndarray, crossing: np.ndarray, band: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries that are not marked, in place, and those that are."""
    across, kept, taken = np.empty_like(entries), 0, 0
    for each in entries:
        crosses = crossing[np.uint32(each)] == band
        entries[kept] = across[taken] = each
        kept, taken = kept + (not crosses), taken + crosses
    return entries[:kept], across[:taken]
