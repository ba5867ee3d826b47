"""Passes over the nodes. Parents come first, so each pass is one loop."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from napari_maxtree.kernels.intrinsics import add_run, prefetch, raise_run, run_at
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.structure import Tree

_NODES_WORTH_A_THREAD = 100_000


def downwards(tree: Tree, threads: int, visit: Callable[[int, int], None]) -> None:
    """Call ``visit(start, stop)`` on ranges that cover all nodes but the root, parents first."""
    visit(1, tree.num_shared)
    parallel_map(lambda own: visit(*own), own_ranges(tree, threads), threads)


def upwards(tree: Tree, threads: int, visit: Callable[[int, int], None]) -> None:
    """Like `downwards`, but children first. At a shared parent, threads may only write the same value."""
    parallel_map(lambda own: visit(*own), own_ranges(tree, threads), threads)
    visit(1, tree.num_shared)


def in_parts(work: Callable[[slice], object], count: int, threads: int) -> None:
    """Share out light work on ``count`` nodes that needs no order."""
    parts = split(0, count, min(threads, count // (3 * _NODES_WORTH_A_THREAD)))
    parallel_map(lambda part: work(slice(*part)), parts, threads)


def own_ranges(tree: Tree, threads: int) -> list[tuple[int, int]]:
    """The nodes that are not shared, cut between blocks so that no range holds another's parents."""
    first = tree.blocks.first_node
    low, high = int(first[0]), int(first[-1])
    parts = min(threads, 1 + (high - low) // _NODES_WORTH_A_THREAD)
    cuts = first[
        first.searchsorted([low + (high - low) * part // parts for part in range(parts + 1)])
    ].tolist()
    return list(pairwise(cuts))


def accumulate(values: np.ndarray, parent: np.ndarray, largest: bool = False) -> np.ndarray:
    """In place, each node's value or row becomes the sum, or the largest, over it and its descendants."""
    rows = values.reshape(len(values), -1)
    fold(rows[1:], parent[1:], rows, largest)
    return values


@kernel
def fold(rows: np.ndarray, targets: np.ndarray, into: np.ndarray, largest: bool) -> None:
    """From the last row to the first, add each to ``into[target]``, or keep the larger entries."""
    columns = rows.shape[1]
    for index in range(targets.size - 1, -1, -1):
        row, target = np.uint32(index), targets[np.uint32(index)]
        prefetch(into, columns * targets[np.uint32(max(index - 24, 0))])
        # Rows of the statistics' widths are single vectors.
        if columns == 1 and not largest:
            into[target, 0] += rows[row, 0]
        elif largest and columns == 6:
            raise_run(into, 6 * target, run_at(rows, 6 * row, 6))
        elif largest:
            for column in range(columns):
                into[target, column] = max(into[target, column], rows[row, column])
        elif columns == 2:
            add_run(into, 2 * target, run_at(rows, 2 * row, 2))
        elif columns == 8:
            add_run(into, 8 * target, run_at(rows, 8 * row, 8))
        elif columns == 10:
            add_run(into, 10 * target, run_at(rows, 10 * row, 10))
        else:
            for column in range(columns):
                into[target, column] += rows[row, column]


@kernel
def inherit_largest(parent: np.ndarray, values: np.ndarray, start: int, stop: int) -> None:
    """For `downwards`: each value becomes the largest on the way from the root."""
    for index in range(start, stop):
        node = np.uint32(index)
        values[node] = max(values[node], values[parent[node]])
