"""Basins: each voxel has an arrow to its earliest neighbour, and the arrows of a basin lead to one peak."""

from functools import partial
from itertools import compress

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.segment.relief import Grid
from napari_maxtree.kernels.separation.order import Order

# An arrow is an index into the grid's offsets, or one of these.
PEAK = 254
OUTSIDE = 255
_POINTER = np.uint32(1 << 31)  # added to the index of a voxel further up, while the basin is unknown
_BATCH = 1024  # voxels compared with one neighbour after another, in loops that vectorise


def find_basins(grid: Grid, order: Order) -> tuple[np.ndarray, np.ndarray, int]:
    """Each voxel's arrow and basin, and the number of basins. They count from 1, and 0 is the outside."""
    arrows, basins = np.empty(grid.size, np.uint8), np.zeros(grid.size, np.uint32)
    arrows[: grid.offsets[-1]] = arrows[grid.offsets[0] :] = OUTSIDE

    def draw(start: int, stop: int) -> np.ndarray:
        _draw_arrows(*order, grid.offsets, arrows, basins, start, stop)
        return start + np.flatnonzero(arrows[start:stop] == PEAK)

    peaks = grid.share_voxels(draw)
    firsts = np.cumsum([1, *map(len, peaks)])
    grid.workers.map(lambda n: basins.put(peaks[n], np.arange(firsts[n], firsts[n + 1])), range(len(peaks)))
    _climb(grid, basins)
    return arrows, basins, int(firsts[-1]) - 1


def _climb(grid: Grid, basins: np.ndarray) -> None:
    """Sweep forwards and backwards until no pointer is left."""
    pieces, backwards = grid.voxel_ranges(), False
    while pieces:
        unfinished = grid.workers.map(partial(_jump, basins, backwards), pieces)
        pieces, backwards = list(compress(pieces, unfinished))[::-1], not backwards


@kernel
def _draw_arrows(
    levels: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    arrows: np.ndarray,
    basins: np.ndarray,
    start: int,
    stop: int,
) -> None:
    outside = levels[0]
    best_level, best_step = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.uint32)
    best = np.empty(_BATCH, np.uint32)
    half, moves = len(offsets) // 2, np.zeros(OUTSIDE + 1, np.int64)
    for direction, offset in enumerate(offsets):
        moves[direction] = offset
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        best_level[:] = outside
        best_step[:] = 0
        # The voxel itself stands amid its neighbours, so that the first in scan order wins a tie.
        for place in range(len(offsets) + 1):
            direction = place - (place > half)
            at = first if place == half else first + offsets[direction]
            arrow = np.uint32(PEAK if place == half else direction)
            other_level, other_step = levels[at:], steps[at:]
            for x in range(count):
                level, least, own, fewest = other_level[x], best_level[x], other_step[x], best_step[x]
                kept = best[x]
                earlier = (level < least) | ((level == least) & (own < fewest))
                best[x], best_step[x] = arrow if earlier else kept, own if earlier else fewest
                best_level[x] = min(level, least)
        own_level, out = levels[first:], arrows[first:]
        for x in range(count):
            found = best[x]
            out[x] = np.uint32(OUTSIDE) if own_level[x] == outside else found
        pointers = basins[first:]
        for x in range(count):
            pointers[x] = (_POINTER + first + x + moves[out[x]]) * (out[x] < PEAK)


@kernel
def _jump(basins: np.ndarray, backwards: bool, piece: tuple[int, int]) -> bool:
    """Pointer jumping, which at least halves each path. Returns whether any pointer is left.

    Any value that another thread has written is equally valid, so no lock is needed.
    """
    (start, stop), left = piece, np.uint32(0)
    waiting = np.empty(_BATCH, np.uint32)
    for done in range(0, stop - start, _BATCH):
        size = min(_BATCH, stop - start - done)
        first = stop - done - size if backwards else start + done
        batch, found = basins[first : first + size], np.uint32(0)
        for x in range(size):
            found += np.uint32(batch[x] >= _POINTER)
        if found == 0:
            continue
        count = np.uint64(0)
        for x in range(size):
            waiting[count] = first + x
            count += np.uint64(batch[x] >= _POINTER)
        for index in range(np.int64(found)):
            voxel = waiting[np.uint32(found - 1 - index if backwards else index)]
            held = basins[voxel] = basins[np.uint32(basins[voxel] - _POINTER)]
            left |= held
    return bool(left >= _POINTER)
