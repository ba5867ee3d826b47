"""Pattern spectra in one pass over the nodes.

Under the subtractive rule a node that passes adds its rise to each of its voxels, whatever other nodes
do. So its mass, area times rise, goes into one bin, and a running sum gives every threshold's total.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.keys import to_keys
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.rules import check_can_subtract, without_float16
from napari_maxtree.kernels.tree.structure import Tree

_MOST_PARTS = 16
_NODES_A_PART = 1 << 16


class _Axis(NamedTuple):
    """Sorted thresholds, with a table that narrows the search among them to about one."""

    values: np.ndarray
    thresholds: np.ndarray
    lowest_key: np.uint64
    shift: np.uint64
    below_cell: np.ndarray


def spectrum(
    tree: Tree, area: np.ndarray, criteria: Sequence[tuple[np.ndarray, np.ndarray]], threads: int
) -> np.ndarray:
    """The subtractive result's sum, with an axis for each of one or two (values, thresholds)."""
    check_can_subtract(tree.level)
    uniques = [np.unique(thresholds + 0.0, return_inverse=True) for _, thresholds in criteria]
    axes = [_axis(values, unique) for (values, _), (unique, _) in zip(criteria, uniques, strict=True)]
    shape = [axis.thresholds.size for axis in axes]

    level = without_float16(tree.level)
    is_exact = level.dtype.kind != "f" and int(area[0]) << 8 * level.itemsize < 2**63
    dtype = np.int64 if is_exact else np.float64

    def fill(nodes: tuple[int, int]) -> np.ndarray:
        masses = np.zeros(shape, dtype)
        _fill(tree.parent, level, area, axes[0], axes[1] if axes[1:] else None, *nodes, masses.ravel())
        return masses

    # The parts do not depend on the thread count, so neither does the rounding of their sum.
    parts = min(_MOST_PARTS, level.size // max(_NODES_A_PART, int(np.prod(shape))))
    sums = sum(parallel_map(fill, split(1, level.size, parts), threads), np.zeros(shape, dtype))
    for axis in range(sums.ndim):
        sums = np.flip(np.flip(sums, axis).cumsum(axis), axis)
    return sums[np.ix_(*(inverse + 1 for _, inverse in uniques))] + dtype(level[0]) * area[0]


def _axis(values: np.ndarray, thresholds: np.ndarray) -> _Axis:
    """The table's cells are equal steps of the floats' keys, which suits thresholds of any spacing."""
    keys = to_keys(thresholds if thresholds.size else np.zeros(1))
    span = int(keys[-1] - keys[0])
    shift = np.uint64(max(0, span.bit_length() - min(16, keys.size.bit_length() + 6)))
    in_cell = np.bincount(((keys - keys[0]) >> shift).astype(np.intp))
    below_cell = np.concatenate(([0], in_cell.cumsum())).clip(max=thresholds.size).astype(np.uint32)
    # No value reaches the NaN at the end.
    return _Axis(values, np.append(thresholds, np.nan), keys[0], shift, below_cell)


@step
def _reached(axis: _Axis, node: np.uint32) -> int:
    """How many of the thresholds the node's value reaches."""
    value = np.float64(axis.values[node] + 0.0)
    bits = np.float64(value).view(np.int64)
    key = max(np.uint64(bits ^ (bits >> 63 | -(1 << 63))), axis.lowest_key)
    cell = min((key - axis.lowest_key) >> axis.shift, np.uint64(axis.below_cell.size - 2))
    low, high = axis.below_cell[cell], axis.below_cell[cell + np.uint64(1)]
    while high > low + 1:
        middle = np.uint32((low + high) >> 1)
        low, high = (middle, high) if value >= axis.thresholds[middle] else (low, middle)
    return (np.int64(low) + (value >= axis.thresholds[low])) * (value == value)


@kernel
def _fill(
    parent: np.ndarray,
    level: np.ndarray,
    area: np.ndarray,
    rows: _Axis,
    columns: _Axis | None,
    start: int,
    stop: int,
    masses: np.ndarray,
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        place = _reached(rows, node)
        if columns is not None:
            place = place * columns.thresholds.size + _reached(columns, node)
        rise = masses.dtype.type(level[node]) - masses.dtype.type(level[parent[node]])
        masses[np.uint64(place)] += area[node] * rise
