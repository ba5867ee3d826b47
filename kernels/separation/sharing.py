"""Decides which mark owns each basin. Only this small step is repeated at each click.

Marks first take voxels one by one: their own, their neighbours, their shares of plateaus, and the slopes
whose arrows lead to those. What is left of each basin goes as one, along the passes and marks' arrows.
"""

import mmap
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.relief import Grid, outside_level
from napari_maxtree.kernels.separation.ascent import PEAK, find_basins
from napari_maxtree.kernels.separation.order import Order, order_voxels, turn
from napari_maxtree.kernels.separation.passes import (
    EARLIER,
    EARLIER_BASIN,
    LATER,
    LATER_BASIN,
    by_turn,
    find_passes,
)
from napari_maxtree.kernels.unionfind import find

NOBODY = 0


class Terrain(NamedTuple):
    """The data that does not depend on the marks or the floor. Voxels are indices into a `Grid`."""

    order: Order
    offsets: np.ndarray
    arrows: np.ndarray
    basins: np.ndarray
    passes: np.ndarray
    basin_count: int


class Owners(NamedTuple):
    """The owning marks, numbered from 1. A voxel that no mark took directly has its basin's owner."""

    of_basins: np.ndarray
    is_split: np.ndarray  # for each basin, whether any of its voxels was taken
    of_voxels: np.ndarray  # covers the grid, but only the pages of split basins take memory


def survey(grid: Grid, image: np.ndarray, mask: np.ndarray, progress: Callable[[float], object]) -> Terrain:
    order = order_voxels(grid, image, mask)
    progress(0.25)
    arrows, basins, count = find_basins(grid, order)
    progress(0.5)
    passes = find_passes(grid, order, arrows, basins, count, lambda done: progress(0.5 + 0.4 * done))
    progress(1.0)
    return Terrain(order, grid.offsets, arrows, basins, passes, count)


def share(
    grid: Grid,
    terrain: Terrain,
    seeds: np.ndarray,
    marks: np.ndarray,
    is_above: Callable[[np.ndarray], np.ndarray],
) -> Owners:
    """Share out the voxels that ``is_above`` the floor, between distinct seeds in rising order.

    ``marks`` numbers each seed's owner from 1. The owner of a voxel below the floor means nothing.
    """
    levels, passes = terrain.order.levels, terrain.passes
    open_passes = bisect_left(passes[:, LATER], True, key=lambda voxel: not is_above(voxel))
    # The first closed pass is below the floor, so nothing need be followed that far.
    too_dark = levels[passes[open_passes, LATER]] if open_passes < len(passes) else outside_level(levels)
    count = terrain.basin_count + 1
    owners = Owners(np.zeros(count, np.uint32), np.zeros(count, bool), _sparse_zeros(grid.size))
    held = _take_neighbours(terrain, owners.of_voxels, seeds, marks, too_dark)
    held, taken = held[is_above(held)], _sparse_zeros(grid.size)
    taken[: len(held)] = held
    marked = _spread_over_plateaus(*terrain.order, terrain.offsets, owners.of_voxels, taken, len(held))
    climbers = _take_slopes(terrain, owners, taken, marked, too_dark)
    _claim_basins(terrain, open_passes, climbers[by_turn(terrain.order, climbers, grid.workers)], owners)
    return owners


def _sparse_zeros(size: int) -> np.ndarray:
    """uint32 zeros that cost only the small pages that are used. NumPy would ask for huge ones."""
    return np.frombuffer(mmap.mmap(-1, 4 * size, access=mmap.ACCESS_COPY), np.uint32)


def _take_neighbours(
    terrain: Terrain, owner: np.ndarray, seeds: np.ndarray, marks: np.ndarray, too_dark: np.unsignedinteger
) -> np.ndarray:
    """Take the seeds and their neighbours, and return them in rising order.

    By itself a voxel on a flank has next to nothing below it, and a click there would seem to do nothing.
    """
    owner[seeds], held = marks, [seeds]
    for offset in terrain.offsets:  # in this order a voxel is reached by its first seed first
        beside = seeds - offset
        is_free = (owner[beside] == NOBODY) & (terrain.order.levels[beside] < too_dark)
        held.append(beside[is_free])
        owner[held[-1]] = marks[is_free]
    return np.sort(np.concatenate(held))


@kernel
def keep_chosen(
    mask: np.ndarray, row_starts: np.ndarray, basins: np.ndarray, owners: Owners, chosen: np.ndarray
) -> None:
    """Clear the voxels of a mask, given as rows, whose owner is not chosen."""
    of_basins, is_split, of_voxels = owners
    for row, first in enumerate(row_starts):
        for x in range(mask.shape[1]):
            if mask[row, x]:
                voxel = np.uint32(first + x)
                basin = basins[voxel]
                mask[row, x] = chosen[
                    of_voxels[voxel] if is_split[basin] and of_voxels[voxel] else of_basins[basin]
                ]


@kernel
def _spread_over_plateaus(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    owner: np.ndarray,
    taken: np.ndarray,
    tail: int,
) -> int:
    """Queue the voxels that are nearer to a queued one than to any brighter one. Returns their end.

    Each wave keeps the order of the first, so the first voxel in that wins a tie.
    """
    head, distance = 0, 0
    while head < tail:
        distance, wave_end = distance + 1, tail
        for index in range(head, wave_end):
            voxel = taken[index]
            for offset in offsets:
                neighbour = np.uint32(voxel + offset)
                is_free = levels[neighbour] == levels[voxel] and owner[neighbour] == NOBODY
                if is_free and not 0 < steps[neighbour] <= distance:
                    owner[neighbour], taken[tail] = owner[voxel], neighbour
                    tail += 1
        head = wave_end
    return tail


@kernel
def _take_slopes(
    terrain: Terrain, owners: Owners, taken: np.ndarray, marked: int, too_dark: np.unsignedinteger
) -> np.ndarray:
    """Take all whose arrows lead to the ``marked`` voxels. Returns those of them that point to a free one."""
    offsets, arrows, levels, owner = terrain.offsets, terrain.arrows, terrain.order.levels, owners.of_voxels
    head, tail = 0, marked
    while head < tail:
        voxel = taken[head]
        head += 1
        owners.is_split[terrain.basins[voxel]] = True
        for direction, offset in enumerate(offsets):
            below = np.uint32(voxel - offset)
            if arrows[below] == direction and levels[below] < too_dark and owner[below] == NOBODY:
                owner[below], taken[tail] = owner[voxel], below
                tail += 1
    climbers = 0
    for index in range(marked):
        voxel = taken[climbers] = taken[index]
        climbers += arrows[voxel] != PEAK and owner[np.uint32(voxel + offsets[arrows[voxel]])] == NOBODY
    return taken[:climbers]


@kernel
def _claim_basins(terrain: Terrain, open_passes: int, climbers: np.ndarray, owners: Owners) -> None:
    """Kruskal's algorithm, in which a group of basins that has an owner joins nothing more."""
    order, _, _, basins, passes, count = terrain
    owner, is_split, of_voxels = owners
    groups = np.empty(count + 1, np.uint32)
    for basin in range(count + 1):
        groups[basin] = basin

    def owner_of(voxel: np.uint32, basin: np.uint32, group: np.uint32) -> np.uint32:
        return of_voxels[voxel] if is_split[basin] and of_voxels[voxel] else owner[group]

    done = 0
    for index in range(len(climbers) + 1):
        stop = _passes_before(order, passes, climbers[index]) if index < len(climbers) else open_passes
        for row in range(done, stop):
            one, other = find(groups, passes[row, LATER_BASIN]), find(groups, passes[row, EARLIER_BASIN])
            one_owner = owner_of(passes[row, LATER], passes[row, LATER_BASIN], one)
            other_owner = owner_of(passes[row, EARLIER], passes[row, EARLIER_BASIN], other)
            if one_owner == NOBODY and other_owner == NOBODY:
                groups[max(one, other)] = min(one, other)
            elif one_owner == NOBODY:
                owner[one] = other_owner
            elif other_owner == NOBODY:
                owner[other] = one_owner
        done = stop
        if index < len(climbers):
            above = find(groups, basins[climbers[index]])
            if owner[above] == NOBODY:
                owner[above] = of_voxels[climbers[index]]
    for basin in range(count + 1):  # each points to a lower one, which has its owner by now
        owner[basin] = owner[groups[basin]]


@step
def _passes_before(order: Order, passes: np.ndarray, voxel: np.uint32) -> int:
    """How many passes take their turn before a voxel does."""
    low, high, own = 0, len(passes), turn(order.levels, order.steps, voxel)
    while low < high:
        middle = (low + high) // 2
        later = passes[middle, LATER]
        other = turn(order.levels, order.steps, later)
        low, high = (middle + 1, high) if other < own or (other == own and later < voxel) else (low, middle)
    return low
