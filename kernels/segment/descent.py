"""Give every voxel a value made from those of the voxels that its arrows point to.

Each thread follows the arrows depth first from its own voxels, into any part of the image. A voxel's value
does not depend on who works it out, so two threads that meet write the same thing and need no lock.
"""

from collections.abc import Callable

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.segment.components import label_components
from napari_maxtree.kernels.segment.relief import Grid, downhill_arrows, lower_distances

UNKNOWN = 0
LINE = -1
_FIRST_STACK = 1 << 20


def follow_arrows(grid: Grid, resolve: Callable[[np.ndarray, int, int], bool]) -> None:
    """Run ``resolve(stack, start, stop)`` everywhere, again with more room if a path overflows the stack."""

    def work(start: int, stop: int) -> None:
        room = _FIRST_STACK
        while not resolve(np.empty(room, np.uint32), start, stop):
            room *= 8

    grid.share_voxels(work)


def label_minima(grid: Grid, distances: np.ndarray) -> np.ndarray:
    """Number the minima in scan order, from the `lower_distances`. Two that touched would be one."""
    in_minimum = bits_of(distances == 0).reshape(grid.shape)
    return label_components(in_minimum, grid.connectivity, grid.workers).reshape(-1)


def descend(grid: Grid, levels: np.ndarray, seeds: np.ndarray | None, lines: bool) -> np.ndarray:
    """The watershed by topographical distance (the thesis's section 6.4.2.4).

    ``seeds``, if given, label every minimum and are filled in. A voxel whose steepest paths reach several
    labels is a `LINE`, or without ``lines`` takes the smallest.
    """
    distances = lower_distances(grid, levels)
    labels = label_minima(grid, distances) if seeds is None else seeds
    arrows = downhill_arrows(grid, levels, distances, steepest=True)
    follow_arrows(grid, lambda *piece: _drain(grid.offsets, arrows, labels, lines, *piece))
    return labels


@step
def _go_down(offsets: np.ndarray, arrows: np.ndarray, values: np.ndarray, stack: np.ndarray, top: int) -> int:
    """Push voxels until all that the top one points to have values. Returns its place, or -1 on overflow."""
    voxel = stack[np.uint32(top)]
    left = np.int64(arrows[voxel])
    while left:
        below = np.uint32(voxel + offsets[np.uint32(lowest_bit(left))])
        left &= left - 1
        if values[below] == UNKNOWN:
            top += 1
            if top == len(stack):
                return -1
            stack[np.uint32(top)], voxel, left = below, below, np.int64(arrows[below])
    return top


@kernel
def _drain(
    offsets: np.ndarray,
    arrows: np.ndarray,
    labels: np.ndarray,
    lines: bool,
    stack: np.ndarray,
    start: int,
    stop: int,
) -> bool:
    for origin in range(start, stop):
        if labels[np.uint32(origin)] != UNKNOWN or arrows[np.uint32(origin)] == 0:
            continue
        stack[0], top = origin, 0
        while top >= 0:
            top = _go_down(offsets, arrows, labels, stack, top)
            if top < 0:
                return False
            voxel = stack[np.uint32(top)]
            left, smallest, largest = np.int64(arrows[voxel]), np.int32(2**31 - 1), np.int32(LINE)
            while left:
                label = labels[np.uint32(voxel + offsets[np.uint32(lowest_bit(left))])]
                smallest, largest = min(smallest, label), max(largest, label)
                left &= left - 1
            labels[voxel] = LINE if lines and smallest != largest else smallest
            top -= 1
    return True
