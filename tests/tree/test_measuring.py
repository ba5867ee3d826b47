"""Sums of grey values against exact fractions, and one node's attributes against every node's."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import CONNECTIVITIES, random_image, random_spacing, spread_over

import napari_maxtree as mt
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.tree.shortcuts import attributes_of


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


@pytest.mark.parametrize("shape", [(1, 1, 60_000), (33, 40, 70)])
def test_moments_of_long_blocks_and_of_several(shape):
    image = np.ones(shape, np.uint8)
    image[0, 0, 0], image[-1, -1, -9:] = 0, 2
    tree = mt.MaxTree(image)
    for node, level in enumerate(tree.level):
        spread = np.cov(np.argwhere(image >= level).T, bias=True) + np.eye(3) / 12
        low, middle, high = np.linalg.eigvalsh(spread)
        found = [tree.attribute(name)[node] for name in ("inertia", "elongation", "flatness")]
        assert_allclose(found, [spread.trace() * (image >= level).sum(), high / middle, middle / low], 1e-9)


def test_a_cube_of_any_size_has_a_non_compactness_of_a_quarter():
    steps = np.maximum.reduce(np.indices((90, 90, 90)))
    assert set(mt.MinTree(steps.astype(np.uint8)).attribute("non_compactness").tolist()) == {0.25}


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_stripes_of_shared_rows_change_no_value(block_size, monkeypatch, dtype):
    block_size(200)
    tree = mt.MaxTree((np.random.default_rng(3).random((14, 20, 22)) * 200).astype(dtype), threads=3)
    whole = [tree.attribute(name) for name in ATTRIBUTES]
    tree._cache.clear()
    monkeypatch.setattr("napari_maxtree.kernels.tree.measure.STRIPE_BITS", 2)
    assert_array_equal([tree.attribute(name) for name in ATTRIBUTES], whole)


def test_over_a_million_shared_nodes_are_painted_in_bands():
    image = np.linspace(0, 1, 96 * 128 * 128, dtype=np.float32).reshape(96, 128, 128).T
    tree = mt.MaxTree(image)
    assert tree._tree.num_shared > 1 << 20
    assert_array_equal(tree.paint(tree.level), image)
