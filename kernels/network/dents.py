"""Fills the pinholes and dents of a mask, which would spoil its distances and add loops."""

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.network.neighbourhood import INSIDE, cube, first_piece

# The fewest neighbours in the mask, in 3-D and in a flat image. A gap between two vessels has 18 or 6.
PINHOLE = 19, 7
DENTS = (12, 13, 13), (5,)  # in each round


@kernel
def find_dents(grid: np.ndarray, row: int, plane: int, fewest: int, start: int, stop: int) -> np.ndarray:
    """The empty voxels of a flat grid that have so many neighbours in one piece, each with that number."""
    start, stop = max(start, plane + row + 1), min(stop, len(grid) - plane - row - 1)
    size = max(stop - start, 0)
    along_z, along_y = np.empty(size + 2 * row + 2, np.uint8), np.empty(size + 2, np.uint8)
    counts, flags = np.empty(size, np.uint8), np.zeros(size // 8 + 1, np.uint64)
    if size:
        _sum_three(grid[start - plane - row - 1 :], plane, INSIDE, along_z)
        _sum_three(along_z, row, 255, along_y)
        _sum_three(along_y, 1, 255, counts)
    own, is_dent, total = grid[start:], flags.view(np.uint8), 0
    for index in range(size):
        is_dent[index] = (counts[index] >= np.uint8(fewest)) & (own[index] == 0)
        total += is_dent[index]
    found, count = np.empty((total, 2), np.int64), 0
    for word in range(len(flags)):
        bits = flags[word]
        while bits:
            index, bits = 8 * word + int(lowest_bit(bits)) // 8, bits & (bits - np.uint64(1))
            around = cube(grid, start + index, row, plane)[0]
            if first_piece(around) == around:
                found[count, 0], found[count, 1] = start + index, counts[index]
                count += 1
    return found[:count]


@step
def _sum_three(values: np.ndarray, apart: int, bits: int, sums: np.ndarray) -> None:
    second, third, mask = values[apart:], values[2 * apart :], np.uint8(bits)
    for index in range(len(sums)):
        sums[index] = (values[index] & mask) + (second[index] & mask) + (third[index] & mask)
