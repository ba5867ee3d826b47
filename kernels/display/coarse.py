"""A coarse picture of a filter's result, from the few nodes that can decide each cell of voxels.

Every filter keeps the order of levels along a path from the root. So a cell's extreme lies in a node that has
no descendant in the cell, whatever λ, and those *tips* are found once for each tree.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map, split

_FIRST = np.uint32(2**31)  # marks a cell's first tip; a volume that can be drawn has fewer nodes


class Tips(NamedTuple):
    shape: tuple[int, ...]  # in cells; the last ones may be cut short
    nodes: np.ndarray  # the tips, cell after cell
    first_of_layer: np.ndarray


def find_tips(numbers: np.ndarray, cell: tuple[int, ...], threads: int) -> Tips:
    """Find the tips. ``numbers`` (uint32) is each voxel's node plus one; children follow their parents."""
    shape = tuple(-(-size // side) for size, side in zip(numbers.shape, cell, strict=True))

    def of_layer(layer: int) -> np.ndarray:
        return _tips_of_layer(numbers[layer * cell[0] : (layer + 1) * cell[0]], cell[1], cell[2])

    layers = parallel_map(of_layer, range(shape[0]), threads)
    return Tips(shape, np.concatenate(layers), np.cumsum([0, *map(len, layers)]))


def paint_coarsely(tips: Tips, values: np.ndarray, lowest: bool, threads: int) -> np.ndarray:
    """The highest or ``lowest`` value among each cell's tips."""
    out = np.full(tips.shape, values.max() if lowest else values.min())
    first = tips.first_of_layer

    def paint_layers(layers: tuple[int, int]) -> None:
        start, stop = layers
        _paint(tips.nodes[first[start] : first[stop]], values, lowest, out[start:stop].ravel())

    parallel_map(paint_layers, split(0, len(out), 2 * threads), threads)
    return out


@kernel
def _paint(nodes: np.ndarray, values: np.ndarray, lowest: bool, out: np.ndarray) -> None:
    """Paint in one loop over all tips: a loop for each cell would cost a mispredicted branch."""
    cell = np.uint64(0) - np.uint64(1)
    for index in range(nodes.size):
        cell += np.uint64(nodes[index] >> 31)
        value = values[nodes[index] & ~_FIRST]
        out[cell] = min(out[cell], value) if lowest else max(out[cell], value)


@kernel
def _tips_of_layer(layer: np.ndarray, cell_y: int, cell_x: int) -> np.ndarray:
    depth, height, width = layer.shape
    tips, count = np.empty(layer.size + 1, np.uint32), np.uint64(0)
    peaks = np.empty((depth * cell_y, width), np.uint32)
    nothing, joined = np.zeros(width, np.uint32), np.zeros(width, np.uint32)
    for x in range(width):
        joined[x] = x % cell_x != 0
    for front in range(0, height, cell_y):
        back, rows = min(front + cell_y, height), 0
        for z in range(depth):
            for y in range(front, back):
                above, below = (
                    layer[z - 1, y] if z else nothing,
                    layer[z + 1, y] if z + 1 < depth else nothing,
                )
                before = layer[z, y - 1] if y > front else nothing
                after = layer[z, y + 1] if y + 1 < back else nothing
                _keep_peaks(layer[z, y], (above, before, below, after), joined, peaks[rows])
                rows += 1
        count = _list_by_cell(peaks[:rows], cell_x, tips, count)
    return tips[:count].copy()


@step
def _keep_peaks(row: np.ndarray, beside: tuple[np.ndarray, ...], joined: np.ndarray, out: np.ndarray) -> None:
    """Zero where a neighbour in the cell has a higher number, or an equal one and comes first.

    Of two voxels that touch, one's node holds the other's, so the higher number is the descendant.
    """
    above, before, below, after = beside
    for x in range(row.size):
        is_peak = (row[x] > max(above[x], before[x])) & (row[x] >= max(below[x], after[x]))
        out[x] = row[x] if is_peak else 0
    right, right_joined, right_out = row[1:], joined[1:], out[1:]
    for x in range(right.size):
        out[x] = 0 if (right_joined[x] != 0) & (right[x] > row[x]) else out[x]
    for x in range(right.size):
        right_out[x] = 0 if (right_joined[x] != 0) & (row[x] >= right[x]) else right_out[x]


@step
def _list_by_cell(peaks: np.ndarray, side: int, tips: np.ndarray, count: np.uint64) -> np.uint64:
    """List the peaks cell by cell. Each entry is written, and counted only if it is a peak."""
    for left in range(0, peaks.shape[1], side):
        first = count
        for x in range(np.uint64(left), np.uint64(min(left + side, peaks.shape[1]))):
            for row in range(peaks.shape[0]):
                tips[count] = peaks[row, x] - 1
                count += np.uint64(peaks[row, x] != 0)
        tips[first] |= _FIRST
    return count
