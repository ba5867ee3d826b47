"""How much memory a build will take."""

import numpy as np

MOST_VERTICES = 2**32 - 1
"""Nodes are numbered in 32 bits, and there may be one for each vertex."""


def least_memory(voxels: int, dtype: np.dtype) -> int:
    return 2 * voxels
