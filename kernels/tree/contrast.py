"""Attributes of grey values. They follow from the nodes' levels and areas, with no pass over voxels."""

import numpy as np

from napari_maxtree.kernels.keys import bits_of, from_keys, to_keys
from napari_maxtree.kernels.tree.passes import accumulate
from napari_maxtree.kernels.tree.structure import Tree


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
    """Of `distance` between two arrays of this type."""
    nothing = np.empty(0, dtype)
    return distance(nothing, nothing).dtype


def height(tree: Tree) -> np.ndarray:
    peak = accumulate(to_keys(tree.level, tree.reverse), tree.parent, largest=True)
    return _as_float(from_keys(peak, tree.level.dtype, tree.reverse), tree.level[tree.parent])


def integral(tree: Tree, area: np.ndarray) -> np.ndarray:
    """The sum, over each node's voxels, of their distance from the parent's level."""
    with np.errstate(over="ignore"):
        return accumulate(area * _as_float(tree.level, tree.level[tree.parent]), tree.parent)


def mean(tree: Tree, area: np.ndarray) -> np.ndarray:
    own = area - np.bincount(tree.parent[1:], area[1:], area.size)
    with np.errstate(over="ignore"):
        return accumulate(own * np.where(own > 0, tree.level, 0), tree.parent) / area


def _as_float(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return distance(first, second, np.float64).astype(np.float64, copy=False)
