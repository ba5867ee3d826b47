"""Paints a tree's image without the voxels that the marks remove."""

import numpy as np

from napari_maxtree.tree.maxtree import MaxTree


def paint_without(
    tree: MaxTree,
    gone: np.ndarray | None,
    values: np.ndarray,
    out: np.ndarray | None = None,
    residue: bool = False,
) -> np.ndarray:
    """Paint like `tree.paint`, but give ``gone`` voxels the root's value, or in a residue their height."""
    out = tree.paint(values, out)
    if gone is not None:
        instead = tree.paint(heights(tree).astype(values.dtype, copy=False)) if residue else values[0]
        np.copyto(out, instead, where=gone)
    return out


def heights(tree: MaxTree) -> np.ndarray:
    """Each node's residue if nothing but the root is kept."""
    return tree.filtered_levels(np.zeros(tree.num_nodes, bool), residue=True)
