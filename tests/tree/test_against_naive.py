"""Trees, attributes and rules against thresholding and labelling, with many merges and any thread count."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import CONNECTIVITIES, DTYPES, FOUR_RULES, random_image, random_spacing, spread_over

import napari_maxtree as mt
from napari_maxtree.tree.catalog import ATTRIBUTES


@pytest.fixture
def both_trees(block_size):
    def build(rng, image, connectivity, mask=None):
        block_size(rng.choice([1, 2, 5, 12, 30, 100, 65536]))
        dark, spacing = rng.random() < 0.5, random_spacing(rng, image)
        threads = int(rng.choice([1, 2, 3, 7, 40]))
        tree = (mt.MinTree if dark else mt.MaxTree)(image, connectivity, spacing, threads, mask=mask)
        return tree, naive.Tree(image, connectivity, spacing, mask, dark)

    return build


def matching_nodes(tree, reference):
    """The reference's node for each of ours, having checked that sets, levels and parents agree."""
    assert tree.num_nodes == len(reference.nodes)
    assert tree.parent[0] == 0
    assert np.all(tree.parent[1:] < np.arange(1, tree.num_nodes))
    voxels = [set() for _ in range(tree.num_nodes)]
    for voxel, node in enumerate(tree.node_map.ravel()):
        voxels[node].add(voxel)
    for node in range(tree.num_nodes - 1, 0, -1):
        voxels[tree.parent[node]] |= voxels[node]
    by_set = {node.voxels: node for node in reference.nodes}
    nodes = [by_set[frozenset(each)] for each in voxels]
    assert [node.level for node in nodes] == tree.level.tolist()
    assert [node.parent for node in nodes[1:]] == [nodes[parent] for parent in tree.parent[1:]]
    assert_array_equal(tree.level[tree.node_map], reference.image)
    return nodes


def random_mask(rng, image):
    """Above the image, below it, both, or unrelated to it."""
    low, high = [(0, 3), (-3, 0), (-2, 2), (-50, 50)][rng.integers(4)]
    return (image + rng.integers(low, high, image.shape, endpoint=True)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_structure(both_trees, connectivity, dual):
    rng = np.random.default_rng([connectivity, dual])
    for _ in range(60):
        image = random_image(rng, connectivity)
        tree, reference = both_trees(rng, image, connectivity, random_mask(rng, image) if dual else None)
        matching_nodes(tree, reference)
        voxel = tuple(rng.integers(image.shape))
        assert tree.node_at(voxel) == tree.node_map[voxel]


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attribute_under_every_rule(both_trees, name, connectivity, dual):
    rng = np.random.default_rng([connectivity, dual, *name.encode()])
    for _ in range(3):
        image = random_image(rng, connectivity, rng.choice([4, 12]))
        tree, reference = both_trees(rng, image, connectivity, random_mask(rng, image) if dual else None)
        expected = reference.attribute(name)
        values = tree.attribute(name)
        assert_allclose(values, [expected[node] for node in matching_nodes(tree, reference)], rtol=1e-10)
        if ATTRIBUTES[name].increasing:
            assert np.all(values[tree.parent] >= values)

        threshold, upper = sorted(naive.threshold_between(expected.values(), q) for q in rng.random(2))
        passing = {node for node, value in expected.items() if value >= threshold}
        window = {node for node in passing if expected[node] <= upper}
        for rule in FOUR_RULES:
            assert_array_equal(
                tree.filter(name, threshold, rule), reference.filter(passing, rule), strict=True
            )
            assert_array_equal(
                tree.filter(name, threshold, rule, upper=upper), reference.filter(window, rule)
            )


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_exactly(both_trees, dtype):
    rng = np.random.default_rng(list(dtype.encode()))
    for connectivity in CONNECTIVITIES * 2:
        pair = random_image(rng, connectivity, 30)
        image, mask = spread_over(np.stack([pair, rng.permuted(pair)]), dtype, rng)
        tree, reference = both_trees(rng, image, connectivity, mask if rng.random() < 0.3 else None)
        nodes = matching_nodes(tree, reference)
        for name in ("height", "grey_volume", "mean_intensity"):
            expected = reference.attribute(name)
            scale = np.abs(image.astype(float)).max()
            assert_allclose(
                tree.attribute(name), [float(expected[node]) for node in nodes], 1e-12, 1e-12 * scale
            )

        threshold = naive.threshold_between(reference.attribute("non_compactness").values(), 0.4)
        for rule in FOUR_RULES:
            expected = reference.filter(reference.select("non_compactness", threshold), rule)
            result = tree.filter("non_compactness", threshold, rule)
            if dtype == "f8" and rule == "subtractive":
                assert_allclose(result, expected, 0, 1e-14 * np.abs(image).max())
            else:
                assert_array_equal(result, expected, strict=True)
            residue = tree.residue("non_compactness", threshold, rule)
            assert residue.dtype == dtype.replace("i", "u")
            exact = np.abs(image.astype(object) - result.astype(object))
            assert_array_equal(residue, exact.astype(residue.dtype))


@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_several_criteria_and_own_arrays(both_trees, connectivity):
    rng = np.random.default_rng(connectivity)
    for rule in FOUR_RULES:
        tree, reference = both_trees(rng, random_image(rng, connectivity, 9), connectivity)
        nodes = matching_nodes(tree, reference)
        own = rng.integers(0, 10, tree.num_nodes).astype(">i2")
        passing = reference.select("area", 2, 40) & {
            node for node, value in zip(nodes, own, strict=True) if value > 3
        }
        selection = tree.select("area", 2, 40) & tree.select(own, 3.5)
        before = selection.copy()
        assert_array_equal(tree.filter(selection, rule=rule), reference.filter(passing, rule))
        assert_array_equal(selection, before)

        node = int(rng.integers(tree.num_nodes))
        assert {nodes[each] for each in np.flatnonzero(tree.select_component(node))} == set(
            nodes[node].family()
        )


@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_viterbi_equals_exhaustive_search(both_trees, connectivity):
    rng = np.random.default_rng(connectivity)
    for _ in range(40):
        image = random_image(rng, connectivity, 12, longest=5 if connectivity in (4, 8) else 3)
        tree, reference = both_trees(rng, image, connectivity)
        passes = rng.random(tree.num_nodes) < 0.5
        passing = {node for node, good in zip(matching_nodes(tree, reference), passes, strict=True) if good}
        assert_array_equal(tree.filter(passes, rule="viterbi"), reference.filter(passing, "viterbi"))


@pytest.mark.parametrize("name", ["area", "height", "grey_volume"])
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_peaks_by_extinction_with_ties(both_trees, connectivity, name):
    rng = np.random.default_rng(connectivity)
    for count in (1, 2, 3, 5, 8, 1000):
        image = random_image(rng, connectivity, 7)
        tree, reference = both_trees(
            rng, image, connectivity, random_mask(rng, image) if count == 3 else None
        )
        expected = reference.filter(reference.peaks(count, name), "direct")
        assert_array_equal(tree.filter(tree.select_peaks(count, name)), expected)
        assert_array_equal(tree.select_peaks(count, tree.attribute(name)), tree.select_peaks(count, name))
