"""Drafts and contrast, against plain NumPy."""

import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.base.contrast import display_limits
from napari_maxtree.scene.bricks import cubic_cell
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.pictures import Painter
from napari_maxtree.tree.shortcuts import repaint


def by_cells(volume, cell, choose):
    shape = [-(-size // side) for size, side in zip(volume.shape, cell, strict=False)]
    out = np.empty((*shape, *volume.shape[3:]), volume.dtype)
    for index in np.ndindex(*shape):
        out[index] = choose(
            volume[tuple(slice(at * by, (at + 1) * by) for at, by in zip(index, cell, strict=True))]
        )
    return out


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16, np.float32])
@pytest.mark.parametrize(("projection", "choose"), [("max", np.max), ("min", np.min)])
def test_a_draft_has_each_cells_extreme_and_the_exact_voxels_behind_it(dtype, projection, choose):
    rng = np.random.default_rng(0)
    for cell in (1, 1, 1), (2, 2, 2), (1, 4, 3), (5, 3, 7):
        image = rng.integers(0, 90, rng.integers(5, 14, 3)) - (0 if dtype is np.uint8 else 30)
        image = image > 10 if dtype is bool else image.astype(dtype)
        tree = (mt.MinTree if projection == "min" else mt.MaxTree)(image, int(rng.choice([6, 26])))
        rule = "direct" if dtype is bool else rng.choice(["direct", "subtractive"])
        exact, levels = tree.filter("elongation", 1.5, rule), tree.filtered_levels("elongation", 1.5, rule)
        for trend in None, projection:
            picture = Painter(tree, Buffers(), projection, cell).grey(levels, trend)
            np.testing.assert_array_equal(picture.texture, by_cells(exact, cell, choose))
        picture.complete()
        np.testing.assert_array_equal(picture.array, exact, strict=True)


def test_a_coloured_draft_keeps_the_lightest_colour():
    image = np.zeros((4, 4, 8), np.uint8)
    image[0, 0, 0], image[2, 2, 2], image[1, 1, 6] = 1, 2, 1
    tree = mt.MaxTree(image)
    colours = np.array([(0, 0, 0, 255), (0, 0, 200, 255), (250, 240, 0, 255)], np.uint8)[tree.level]
    picture = Painter(tree, Buffers(), "max", (4, 4, 4)).colours(colours)
    assert picture.texture.tolist() == [[[[250, 240, 0, 255], [0, 0, 200, 255]]]]
    picture.complete()
    np.testing.assert_array_equal(picture.array, colours[tree.node_map])


def test_cells_are_about_as_long_as_wide():
    assert cubic_cell((256, 256, 256), (0.7, 0.7, 0.7), 128) == (2, 2, 2)
    assert cubic_cell((100, 512, 512), (3, 0.7, 0.7), 128) == (1, 4, 4)
    assert cubic_cell((2, 30, 30), (1e-3, 1, 1), 128) == (2, 1, 1)


@pytest.mark.parametrize("projection", [None, "max", "min"])
def test_a_few_extreme_voxels_do_not_take_the_contrast(projection):
    rng = np.random.default_rng(0)
    image = rng.integers(1000, 1101, (40, 100, 100)).astype(np.uint16)
    assert display_limits(image, projection) == (1000, 1100)
    image[tuple(rng.integers(0, 40, (3, 30)))] = 60_000
    image[5, 5, 5] = 0
    low, high = display_limits(image, projection)
    assert 970 < low <= 1000
    assert 1100 <= high < 1130


def test_a_sparse_flat_or_unusual_image_gets_its_whole_range():
    image = np.zeros((30, 200, 200), np.float32)
    assert display_limits(image, "max") == (0, 1)
    image[3, 7, 5:150], image[4, 4, 4], image[0, 0, 0] = 5, np.nan, np.inf
    assert display_limits(image, "max") == display_limits(image) == (0, 5)
    assert display_limits(np.full((3, 3), np.nan)) == (0, 1)
    assert display_limits(image > 1, "min") == (0, 1)


def test_a_cts_air_is_black_and_its_lungs_show_in_slices(shared_data):
    abdomen = mt.read(shared_data / "labelled" / "abdomen_ct_image.nii.gz").data
    chest = mt.read(shared_data / "volumes" / "chest_ct.nii.gz").data
    for limits in display_limits(abdomen), display_limits(abdomen, "max"), display_limits(chest, "max"):
        assert limits[0] == -150
    assert display_limits(abdomen)[1] < 900
    assert display_limits(chest)[0] < -900


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_repaint_is_exact_whatever_was_done_to_earlier_frames(block_size, dtype):
    block_size(60)
    rng, buffers = np.random.default_rng(1), Buffers()
    trees = [mt.MaxTree(rng.integers(0, 30, (9, 11, 17)).astype(dtype)) for _ in range(2)]
    for tree in trees[0], trees[1], trees[0]:
        for threshold in 1, 2, 40, 41, 41, 300, 5, 6:
            picture = Painter(tree, buffers).grey(tree.filtered_levels("area", threshold))
            expected = tree.filter("area", threshold)
            np.testing.assert_array_equal(picture.to_slice(False), expected, strict=True)
            picture.complete()
            np.testing.assert_array_equal(picture.array, expected, strict=True)
            assert picture.to_slice(False) is None  # what a user writes to the array is shown
            picture.array[...] = 99


def test_a_repaint_leaves_unchanged_blocks_alone(block_size):
    block_size(64)
    image = np.zeros((4, 4, 40), np.uint8)
    image[1, 1, 1], image[1, 1:3, 38] = 5, 7
    tree, out = mt.MaxTree(image), np.full(image.shape, 99, np.uint8)
    repaint(tree, tree.filtered_levels("area", 2), out, tree.level)
    assert out[1, 1, 1] == 0
    assert (out[..., 20:] == 99).all()
