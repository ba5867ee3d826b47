"""Spectra against the sums of real filter results."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import DTYPES, random_image, spread_over

import napari_maxtree as mt
from napari_maxtree.tree.catalog import ATTRIBUTES


def total(image):
    return math.fsum(image[image == image].tolist())


@pytest.mark.parametrize("tree_class", [mt.MaxTree, mt.MinTree])
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_spectrum_sums_the_subtractive_result(tree_class, name):
    rng = np.random.default_rng(list(name.encode()))
    for connectivity in (4, 26):
        tree = tree_class(random_image(rng, connectivity, 40).astype(np.int16) - 20, connectivity)
        values = tree.attribute(name)
        # Unsorted, repeated, equal to values, one step above them, and beyond both ends.
        thresholds = [
            *rng.choice(values, 20),
            *np.nextafter(rng.choice(values, 20), np.inf),
            -np.inf,
            -0.0,
            np.inf,
        ]
        expected = [tree.filter(name, threshold, "subtractive").sum() for threshold in thresholds]
        assert_array_equal(tree.spectrum(name, thresholds), expected, strict=True)


@pytest.mark.parametrize("dtype", DTYPES)
def test_spectrum_of_every_dtype(dtype):
    rng = np.random.default_rng(0)
    image = spread_over(rng.integers(0, 30, (9, 9)), dtype, rng)
    tree, thresholds = mt.MaxTree(image), [1, 2, 5, 30]
    rounding = np.finfo(dtype).eps if dtype[0] == "f" else 1e-15 if dtype[-1] == "8" else 0
    expected = [total(tree.filter("area", threshold, "subtractive")) for threshold in thresholds]
    assert_allclose(
        tree.spectrum("area", thresholds), expected, 0, rounding * image.size * total(abs(image / 1))
    )


@pytest.mark.parametrize("tree_class", [mt.MaxTree, mt.MinTree])
def test_spectrum_leaves_nan_out(tree_class):
    image = np.random.default_rng(0).integers(3, 9, (12, 12)).astype(np.float32)
    image[image == 5] = np.nan
    tree = tree_class(image)
    assert tree.spectrum("area", [1, 3, 9]).tolist() == [
        total(tree.filter("area", at, "subtractive")) for at in (1, 3, 9)
    ]


@pytest.mark.parametrize("bins", [0, 1, 2, 100_000])
def test_any_number_of_bins_and_an_own_attribute_with_nan(bins):
    rng = np.random.default_rng(bins)
    tree = mt.MaxTree(rng.integers(0, 200, (30, 30)))
    own, thresholds = rng.standard_normal(tree.num_nodes).astype(np.float32), rng.standard_normal(bins)
    own[::9] = np.nan
    sums = tree.spectrum(own, thresholds)
    assert sums.shape == (bins,)
    assert sums[:50].tolist() == [
        tree.filter(own, threshold, "subtractive").sum() for threshold in thresholds[:50]
    ]


@pytest.mark.parametrize("dual", [False, True])
def test_size_shape_spectrum(dual):
    image, mask = np.random.default_rng(0).integers(0, 20, (2, 8, 9, 10))
    tree = mt.MaxTree(image, mask=mask if dual else None)
    sizes, shapes = [8, 1, 2, 100], [0.25, 0.3, 0.5]
    expected = [
        [
            tree.filter(tree.select("area", a) & tree.select("non_compactness", b), rule="subtractive").sum()
            for b in shapes
        ]
        for a in sizes
    ]
    assert_array_equal(tree.spectrum_2d("area", sizes, "non_compactness", shapes), expected)
