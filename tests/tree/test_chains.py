"""Floats that nearly all differ, whose chains of nodes stay out of the merges."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import CONNECTIVITIES
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.kernels.tree import chains, paint
from napari_maxtree.tree.shortcuts import repaint


def described(tree):
    """For each voxel, what tells its node and that node's parent from all others."""
    area = tree.attribute("area")
    arrays = area, tree.level, area[tree.parent], tree.level[tree.parent], tree.attribute("inertia")
    return [tree.num_nodes, *map(tree.paint, arrays)]


@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_the_tree_is_the_one_that_merges_alone_give(block_size, monkeypatch, connectivity):
    rng, left_out = np.random.default_rng(connectivity), []

    def counted(self, block, boundary, take_out=chains.Chains.take_out):
        joints = take_out(self, block, boundary)
        left_out.append(boundary.key.size - joints.key.size)
        return joints

    monkeypatch.setattr(chains.Chains, "take_out", counted)
    monkeypatch.setattr(chains, "_RUN", 2)
    monkeypatch.setattr(chains, "_LINKS_A_BAND", 64)
    block_size(500)
    for case in range(8):
        shape = rng.integers(90, 120, 2) if connectivity in (4, 8) else rng.integers(20, 26, 3)
        image = ndimage.gaussian_filter(rng.standard_normal(shape), case % 3).astype(np.float32)
        if case % 2:  # levels that recur in other blocks, and blocks that have no chains
            image = np.rint(image / image.std() * 300)
            image[:9] //= 300
        mask = ndimage.maximum_filter(image, 2) - image.std() / 4 if case >= 6 else None
        tree_class = rng.choice([mt.MaxTree, mt.MinTree])
        one, other = (tree_class(image, connectivity, threads=threads, mask=mask) for threads in (1, 3))
        assert_array_equal(one.parent, other.parent)
        assert np.all(one.parent[1:] < np.arange(1, one.num_nodes))
        with monkeypatch.context() as patch:
            patch.setattr(chains, "LEAST_BLOCKS", np.inf)
            plain = tree_class(image, connectivity, mask=mask)
        for ours, expected in zip(described(one), described(plain), strict=True):
            assert_array_equal(ours, expected)
    assert sum(left_out) > 10_000


@pytest.mark.parametrize("threads", [1, 3])
def test_painting_band_by_band_gives_each_voxel_its_nodes_value(block_size, monkeypatch, threads):
    block_size(500)
    image = ndimage.gaussian_filter(np.random.default_rng(threads).random((48, 49, 50), np.float32), 1)
    tree = mt.MaxTree(image, threads=threads)
    nodes, changed = tree.node_map, tree.level.copy()
    changed[nodes[:3, :3, :3]] = -1
    monkeypatch.setattr(paint, "_NODES_IN_CACHE", 1)
    out = tree.paint(tree.level)
    assert_array_equal(out, image)
    repaint(tree, changed, out, tree.level)
    assert_array_equal(out, changed[nodes])
