"""Fills the pinholes and dents of a mask, which would spoil its distances and add loops."""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.network.neighbourhood import INSIDE, cube, first_piece

# The fewest neighbours in the mask, in 3-D and in a flat image. A gap between two vessels has 18 or 6.
PINHOLE, DENT = (19, 7), (14, 5)


@kernel
def find_dents(grid: np.ndarray, row: int, plane: int, fewest: int, start: int, stop: int) -> np.ndarray:
    """The empty voxels of a flat grid that have so many neighbours in one piece, each with that number."""
    start, stop = max(start, plane + row + 1), min(stop, len(grid) - plane - row - 1)
    sides = np.zeros(max(stop - start, 0), np.uint8)
    for offset in 1, -1, row, -row, plane, -plane:
        neighbours = grid[start + offset : stop + offset]
        for index in range(len(sides)):
            sides[index] += neighbours[index] & INSIDE
    own = grid[start:stop]
    for index in range(len(sides)):
        sides[index] = sides[index] >= 2 and own[index] == 0
    candidates = np.flatnonzero(sides)
    found, count = np.empty((len(candidates), 2), np.int64), 0
    for voxel in candidates + start:
        around = cube(grid, voxel, row, plane)[0]
        number, bits = 0, around
        while bits:
            number, bits = number + 1, bits & (bits - 1)
        if number >= fewest and first_piece(around) == around:
            found[count, 0], found[count, 1] = voxel, number
            count += 1
    return found[:count]
