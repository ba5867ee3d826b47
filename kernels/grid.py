"""The voxel grid: neighbourhoods, and 2-D images as volumes of one slice."""

from itertools import product

import numpy as np

CONNECTIVITIES = {2: (4, 8), 3: (6, 18, 26)}


def as_volume(array: np.ndarray) -> np.ndarray:
    """A 3-D view of a 2-D or 3-D array."""
    return array[np.newaxis] if array.ndim == 2 else array


def neighbours(connectivity: int) -> np.ndarray:
    """The (dz, dy, dx) of each neighbour in scan order: the first half come before the voxel."""
    ndim = 2 if connectivity in CONNECTIVITIES[2] else 3
    axes_moved = CONNECTIVITIES[ndim].index(connectivity) + 1
    moves = product((0,) if ndim == 2 else (-1, 0, 1), (-1, 0, 1), (-1, 0, 1))
    return np.array([move for move in moves if 0 < np.count_nonzero(move) <= axes_moved], np.int64)
