"""A tree reduced to its leaves and forks, and numbered so that lowest common ancestors are quick to find.

Numbers run from 1 in preorder, with each node's largest child first. A node's number is then below its
descendants', each heavy path is a range of numbers, and a walk to the root changes path at most log n times.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step


class Forks(NamedTuple):
    """Leaves and forks by their numbers. Entry 0 of ``nodes`` and ``paths`` is not used."""

    nodes: np.ndarray  # each one's node in the full tree
    paths: np.ndarray  # the top of each one's heavy path, and that top's parent
    leaf_numbers: np.ndarray  # for each node of the full tree: its number if it is a leaf, or 0


def find_forks(parent: np.ndarray) -> Forks:
    """Reduce a tree in which ``parent[i] < i`` and node 0 is the root."""
    children = np.zeros(len(parent), np.uint8)
    _count_children(parent, children)
    nodes = np.flatnonzero(children != 1)
    numbers, paths = _number_heavy_first(_reduce(parent, children, len(nodes)))
    by_number, leaf_numbers = np.zeros(len(nodes) + 1, np.int64), np.zeros(len(parent), np.int32)
    by_number[numbers] = nodes
    leaf_numbers[nodes] = numbers * (children[nodes] == 0)
    return Forks(by_number, paths, leaf_numbers)


@light_step
def common_ancestor(paths: np.ndarray, low: int, high: int) -> int:
    """The lowest common ancestor of two numbers, ``low <= high``."""
    while paths[np.uint32(high), 0] > low:
        high = paths[np.uint32(high), 1]
    return min(low, high)


@light_step
def is_leaf(paths: np.ndarray, number: int) -> bool:
    """Whether a number is a leaf, where its heavy path ends."""
    following = min(number + 1, len(paths) - 1)
    return (following == number) | (paths[np.uint32(following), 0] > number)


@kernel
def _count_children(parent: np.ndarray, children: np.ndarray) -> None:
    """Count each node's children: 0, 1, or 2 for more."""
    for node in range(1, len(parent)):
        above = np.uint32(parent[node])
        children[above] = min(children[above] + 1, 2)


@kernel
def _reduce(parent: np.ndarray, children: np.ndarray, count: int) -> np.ndarray:
    """The parent array of the leaves and forks alone."""
    reduced, nearest = np.zeros(count, np.int32), np.zeros(len(parent), np.int32)
    kept = 0
    for node in range(len(parent)):
        above = nearest[np.uint32(parent[node])] if node else 0
        if children[node] == 1:
            nearest[node] = above
        else:
            reduced[kept], nearest[node] = above, kept
            kept += 1
    return reduced


@kernel
def _number_heavy_first(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = len(parent)
    sizes, heaviest = np.ones(count, np.int32), np.zeros(count, np.int32)
    for node in range(count - 1, 0, -1):
        above = parent[node]
        sizes[above] += sizes[node]
        if heaviest[above] == 0 or sizes[node] > sizes[heaviest[above]]:
            heaviest[above] = node
    numbers, free, paths = (
        np.ones(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros((count + 1, 2), np.int32),
    )
    for node in range(count):
        above = parent[node]
        if node == 0:
            top, exit_to = 1, 0
        elif heaviest[above] == node:
            numbers[node] = numbers[above] + 1
            top, exit_to = paths[numbers[above], 0], paths[numbers[above], 1]
        else:
            numbers[node] = free[above]
            free[above] += sizes[node]
            top, exit_to = numbers[node], numbers[above]
        paths[numbers[node], 0], paths[numbers[node], 1] = top, exit_to
        free[node] = numbers[node] + 1 + sizes[heaviest[node]]
    return numbers, paths
