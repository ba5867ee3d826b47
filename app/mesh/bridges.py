"""Joins voxels that touch only at an edge or a corner, which marching cubes would part."""

import itertools

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from napari_maxtree.base.labelling import label

_BRIDGE = 0.1  # the field in a bridge, beside about 1 in the mask: a thin thread
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def bridge_diagonals(field: np.ndarray) -> None:
    """Add threads until each 26-connected piece above zero is 6-connected. The field's rim is negative."""
    parts = label(field > 0)
    sizes = np.bincount(numbers := parts.ravel()[voxels := np.flatnonzero(parts)])
    if len(sizes) < 3:
        return
    flat, strides = parts.ravel(), np.array(parts.strides) // parts.itemsize
    # Of each two parts that touch, one at least is not the largest.
    voxels, contacts = voxels[numbers != sizes.argmax()], []
    for way in _NEIGHBOURS[np.argsort(np.abs(_NEIGHBOURS).sum(axis=1), kind="stable")][7:]:
        others = flat[voxels + way @ strides]
        touching = voxels[(others != 0) & (others != flat[voxels])]
        pairs = flat[touching].astype(np.int64) * len(sizes) + flat[touching + way @ strides]
        contacts += [(voxel, way * strides) for voxel in touching[np.unique(pairs, return_index=True)[1]]]
    joined, pieces = DisjointSet(range(len(sizes))), label(field > 0, 26).ravel() if contacts else flat
    around = _NEIGHBOURS @ strides
    for voxel, steps in contacts:
        if joined.merge(int(flat[voxel]), int(flat[voxel + steps.sum()])):
            threads = [voxel + np.cumsum(order[:-1]) for order in itertools.permutations(steps[steps != 0])]
            # The one that comes least near to another piece.
            near = [pieces[each[:, None] + around] for each in threads]
            thread = threads[int(np.argmin([((each != 0) & (each != pieces[voxel])).sum() for each in near]))]
            field.flat[thread] = np.maximum(field.flat[thread], _BRIDGE)
