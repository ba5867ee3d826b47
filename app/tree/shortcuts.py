"""Faster partial versions of `MaxTree` methods, for the viewer."""

import numpy as np

from napari_maxtree.kernels.tree.attributes import ATTRIBUTES
from napari_maxtree.kernels.tree.measure import measure_node
from napari_maxtree.tree.maxtree import MaxTree


def repaint(tree: MaxTree, values: np.ndarray, out: np.ndarray, before: np.ndarray | None) -> None:
    """Paint like `MaxTree.paint`, with less work if ``out`` already holds the painting of ``before``."""
    tree._paint(tree._values(values), out, before=before)


def attributes_of(tree: MaxTree, node: int) -> dict[str, float]:
    """Every attribute of one node, just as `MaxTree.attribute` gives it, without measuring the others."""
    measures = [tree._measure(name) for name in ATTRIBUTES]
    values = measure_node(tree._tree, tree._checked_node(node), measures, tree._threads)
    return dict(zip(ATTRIBUTES, map(float, values), strict=True))
