"""Peaks ranked by extinction value: the largest threshold at which a peak still survives as its own.

Where peaks meet, the child with the largest attribute carries on and the others end, so the tree falls
into one branch for each peak. Ties go to the component whose first voxel comes first.
"""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.tree.measure import Measure, measure
from napari_maxtree.kernels.tree.statistics import FIRST_VOXEL
from napari_maxtree.kernels.tree.structure import Tree


def peak_ranks(tree: Tree, values: np.ndarray, threads: int) -> np.ndarray:
    """For each node, how many peaks outrank the one on whose branch it lies. ``values`` is increasing."""
    first = measure(tree, Measure(FIRST_VOXEL, lambda rows, *_: -rows[:, 0]), threads)
    values = values.astype(np.float64, copy=False)
    branch = _branches(tree.parent, values, first)
    starts = np.flatnonzero(branch == np.arange(branch.size))
    # The sort is stable, so among equals a branch precedes those that spring from it.
    ranks = np.empty(branch.size, np.uint32)
    ranks[starts[np.lexsort((first[starts], -values[starts]))]] = np.arange(starts.size)
    return ranks[branch]


@kernel
def _branches(parent: np.ndarray, values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The node at which each node's branch starts."""
    heir = np.zeros(parent.size, np.uint32)
    for node in range(1, parent.size):
        rival = heir[parent[node]]
        if rival == 0 or (values[node], first[rival]) > (values[rival], first[node]):
            heir[parent[node]] = node
    branch = np.zeros(parent.size, np.uint32)
    for node in range(1, parent.size):
        branch[node] = branch[parent[node]] if heir[parent[node]] == node else node
    return branch
