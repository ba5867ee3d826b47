"""Attributes of grey values, from the rows of `values`.

Each formula takes the rows of some nodes, the ``level`` of every node, and those nodes' ``parent``.
"""

import numpy as np

from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.tree.values import Peak, Sums


def distance(first: np.ndarray, second: np.ndarray, float_dtype: type | None = None) -> np.ndarray:
    """``|first - second|`` with no overflow: integers come back unsigned, and equal infinities as 0."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    if first.dtype.kind == "b":
        return high ^ low
    if first.dtype.kind != "f":
        return bits_of(high) - bits_of(low)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(high == low, 0, np.subtract(high, low, dtype=float_dtype))


def distance_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype of `distance` between two arrays of this type."""
    nothing = np.empty(0, dtype)
    return distance(nothing, nothing).dtype


def height(peak: Peak, rows: np.ndarray, level: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return distance(peak.values(rows, level.dtype), level.take(parent), np.float64).astype(float, copy=False)


def grey_volume(
    sums: Sums, voxel_size: float, rows: np.ndarray, level: np.ndarray, parent: np.ndarray
) -> np.ndarray:
    with np.errstate(over="ignore"):
        return sums.total(rows, less=level.take(parent)) * voxel_size


def mean(sums: Sums, rows: np.ndarray, level: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return sums.total(rows) / rows[:, 0]
