"""Sums of grey values against exact fractions, and one node's attributes against every node's."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import CONNECTIVITIES, random_image, random_spacing, spread_over

import napari_maxtree as mt
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.tree.maxtree import attributes_of


@pytest.mark.parametrize("dtype", ["f4", "f8", "i8"])
def test_sums_lose_nothing_to_cancelling_or_to_how_the_image_is_cut(block_size, dtype):
    rng = np.random.default_rng(0)
    image = rng.standard_normal((9, 9)) * 10.0 ** rng.integers(-15, 16, (9, 9))
    image = np.hstack((image, -image, np.ones((9, 1)))).astype(dtype)
    results = []
    for size in 7, 65536:
        block_size(size)
        tree = mt.MaxTree(image)
        results.append([tree.paint(name) for name in ("mean_intensity", "grey_volume")])
    assert_array_equal(*results)
    for node in range(tree.num_nodes):
        values = [Fraction(each) for each in image[tree.paint(tree.select_component(node))].tolist()]
        rise = sum(values) - len(values) * Fraction(tree.level[tree.parent[node]].item())
        assert_allclose(tree.attribute("mean_intensity")[node], float(sum(values) / len(values)), 5e-16)
        assert_allclose(tree.attribute("grey_volume")[node], float(rise), 5e-16)


def test_sums_with_infinities():
    tree = mt.MaxTree([[-np.inf, 1, 3, -np.inf, 2, np.inf]])
    assert_array_equal(tree.paint("mean_intensity"), [[np.nan, 2, 3, np.nan, np.inf, np.inf]])
    assert_array_equal(tree.paint("grey_volume"), [[np.inf, np.inf, 2, np.inf, np.inf, np.inf]])
    assert mt.MaxTree([[-np.inf] * 2]).attribute("grey_volume") == 0


@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_one_nodes_attributes_are_those_of_the_arrays(block_size, connectivity):
    rng = np.random.default_rng(connectivity)
    for dtype, is_dual in ("u1", False), ("i2", True), ("f4", False):
        block_size(rng.choice([5, 30]))
        image = spread_over(random_image(rng, connectivity, 20), dtype, rng)
        tree_class, mask = rng.choice([mt.MaxTree, mt.MinTree]), rng.permuted(image) if is_dual else None
        tree = tree_class(image, connectivity, random_spacing(rng, image), mask=mask)
        nodes = np.unique(np.linspace(0, tree.num_nodes - 1, 8).astype(int))
        alone = [attributes_of(tree, node) for node in nodes]
        assert not tree._cache
        assert alone == [{name: tree.attribute(name)[node] for name in ATTRIBUTES} for node in nodes]
    with pytest.raises(IndexError, match="no node -1"):
        attributes_of(tree, -1)
