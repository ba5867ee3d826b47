"""Odd but valid inputs, and the errors for invalid ones."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import FOUR_RULES

import napari_maxtree as mt

IMAGE = np.random.default_rng(0).integers(-500, 500, (6, 7, 8)).astype(np.int16)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    copy = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


LAYOUTS = {
    "fortran": np.asfortranarray,
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "strided": lambda array: np.repeat(array, 2, axis=2)[:, :, ::2],
    "reversed": lambda array: array[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "unaligned": unaligned,
}


@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("layout", [*LAYOUTS.values(), read_only, dask.array.from_array])
def test_layout_changes_nothing(block_size, layout, dtype):
    block_size(40)
    image = layout(IMAGE.astype(dtype))
    expected = mt.MaxTree(IMAGE).filter("area", 4, "subtractive")
    assert_array_equal(mt.MaxTree(image).filter("area", 4, "subtractive"), expected)
    assert_array_equal(image, IMAGE)


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), np.copy])
def test_out_may_have_any_layout(layout):
    tree, out = mt.MaxTree(IMAGE), layout(np.zeros_like(IMAGE))
    assert tree.filter("area", 4, out=out) is out
    assert_array_equal(out, tree.filter("area", 4))


def test_tree_outlives_changes_to_its_image():
    image = IMAGE.copy()
    tree = mt.MaxTree(image)
    image[...] = 0
    assert_array_equal(tree.filter("area", 0), IMAGE)


def test_arrays_are_read_only_and_attributes_computed_once():
    tree = mt.MaxTree(IMAGE)
    for array in (tree.parent, tree.level, tree.node_map, tree.attribute("area")):
        assert not array.flags.writeable
    assert np.shares_memory(tree.attribute("elongation"), tree.attribute("elongation"))


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 1), (2, 1, 2), (70_000, 1), (1, 70_000), (70, 60, 50)])
@pytest.mark.parametrize("rule", [*FOUR_RULES, "viterbi"])
def test_constant_image_is_its_root(shape, rule):
    image = np.full(shape, -7, np.int16)
    tree = mt.MaxTree(image)
    assert tree.num_nodes == 1
    assert_array_equal(tree.filter("non_compactness", np.inf, rule), image)


@pytest.mark.parametrize("mask_shift", [None, -1, 1])
def test_full_blocks_in_which_every_vertex_is_a_node(mask_shift):
    ramp = 2 * np.arange(64**3, dtype=np.int32).reshape(64, 64, 64)
    tree = mt.MaxTree(ramp, mask=None if mask_shift is None else ramp + mask_shift)
    assert tree.num_nodes == (2 * ramp.size - 1 if mask_shift == -1 else ramp.size)
    assert_array_equal(tree.filter("area", 0), ramp)
    assert tree.filter("area", 100).max() == ramp.flat[-100] + min(mask_shift or 0, 0)


@pytest.mark.parametrize("tree_class", [mt.MaxTree, mt.MinTree])
@pytest.mark.parametrize("rule", FOUR_RULES)
def test_nan_is_the_lowest_value_and_stays(block_size, tree_class, rule):
    block_size(20)
    image = IMAGE.astype(np.float32)
    image[:2], image[IMAGE % 7 == 0] = np.nan, -np.nan
    expected = tree_class(np.nan_to_num(image, nan=np.nanmin(image))).filter("area", 5, rule)
    expected[np.isnan(image)] = np.nan
    tree = tree_class(image)
    assert_array_equal(tree.filter("area", 5, rule), expected)
    assert_array_equal(tree.residue("area", 5, rule), np.abs(image - expected))


def test_all_nan():
    assert np.isnan(mt.MaxTree(np.full((3, 3), np.nan)).filter("area", 2, "subtractive")).all()


def test_infinities_are_levels_that_cannot_be_subtracted():
    tree = mt.MaxTree([[-np.inf, np.inf, 1, np.inf, np.inf]])
    assert tree.filter("area", 2).tolist() == [[-np.inf, 1, 1, np.inf, np.inf]]
    assert tree.residue("area", 2).tolist() == [[0, np.inf, 0, 0, 0]]
    with pytest.raises(ValueError, match="cannot subtract infinite"):
        tree.filter("area", 2, "subtractive")
    with pytest.raises(ValueError, match="cannot subtract infinite"):
        tree.spectrum("area", [2])


def test_zeros_of_both_signs_are_one_level():
    assert mt.MaxTree([[-1.0, 0.0, -0.0, 0.0]]).num_nodes == 2


def test_subtracting_nothing_gives_floats_back_exactly():
    image = np.random.default_rng(1).standard_normal((20, 20)) ** 9
    assert_array_equal(mt.MaxTree(image).filter("area", 0, "subtractive"), image)


@pytest.mark.parametrize("spacing", [1, 0.3, 1e-6])
@pytest.mark.parametrize("side", [1, 2, 4, 7, 11, 45])
def test_any_cube_is_exactly_a_quarter(side, spacing):
    image = np.zeros((side + 9,) * 3, bool)
    image[3 : 3 + side, 5 : 5 + side, 9:] = True
    tree = mt.MaxTree(image, spacing=spacing)
    assert tree.attribute("non_compactness")[1] == 0.25
    assert_array_equal(tree.filter("non_compactness", 0.25), image)


def test_moments_stay_exact_far_from_the_origin():
    image = np.zeros((1, 4_000_000), bool)
    image[0, 1:4] = image[0, -4:-1] = True
    values = mt.MaxTree(image).attribute("inertia")
    assert values[1] == values[2] == 2.5
    assert values[0] == pytest.approx((4e6**3 + 4e6) / 12, rel=1e-14)


def test_rod_and_plate_of_the_tooltips():
    rod, plate = mt.MaxTree(np.ones((1, 1, 10))), mt.MaxTree(np.ones((1, 10, 10)))
    assert (rod.attribute("elongation")[0], rod.attribute("flatness")[0]) == (100, 1)
    assert (plate.attribute("elongation")[0], plate.attribute("flatness")[0]) == (1, 100)


def test_mask_of_another_dtype_is_rounded_towards_the_root():
    image = np.array([[9, 0, 9, 0, 9]], np.uint8)
    mask = np.array([[1e9, 8.5, np.inf, -4, 9]])
    assert mt.MaxTree(image, mask=mask).filter("area", 2).tolist() == [[8, 0, 8, 0, 0]]
    assert mt.MinTree(9 - image, mask=9 - mask).filter("area", 2).tolist() == [[1, 9, 1, 13, 13]]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"image": np.ones((3, 3), complex)}, TypeError, "bool, integers or float16/32/64, not complex"),
        ({"image": [["a"]]}, TypeError, "bool, integers or float"),
        ({"image": np.ones((3, 0))}, ValueError, "empty"),
        ({"image": np.ones(3)}, ValueError, "2-D or 3-D, not 1-D"),
        ({"image": np.ones((2,) * 4)}, ValueError, "2-D or 3-D, not 4-D"),
        ({"connectivity": 8}, ValueError, "6, 18 or 26 in 3-D"),
        ({"image": IMAGE[0], "connectivity": 6}, ValueError, "4 or 8 in 2-D"),
        ({"spacing": (1, 0, 1)}, ValueError, "3 positive finite"),
        ({"spacing": (1, np.nan, 1)}, ValueError, "3 positive finite"),
        ({"spacing": (1, 1)}, ValueError, "3 positive finite"),
        ({"spacing": "wide"}, ValueError, "3 positive finite"),
        ({"threads": 0}, ValueError, "from 1 up"),
        ({"threads": 1.5}, ValueError, "from 1 up"),
        ({"mask": IMAGE[1:]}, ValueError, "mask must have the image's shape"),
    ],
)
def test_bad_build_says_what_is_allowed(arguments, error, words):
    with pytest.raises(error, match=words):
        mt.MaxTree(**{"image": IMAGE, **arguments})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda tree: tree.filter("size", 1), "unknown attribute 'size'; choose area, volume"),
        (lambda tree: tree.filter("area", 1, "mean"), "unknown rule 'mean'; choose direct, min"),
        (lambda tree: tree.filter("area", np.nan), "threshold must be a number"),
        (lambda tree: tree.filter("area", "3"), "threshold must be a number"),
        (lambda tree: tree.filter("area"), "give a threshold"),
        (lambda tree: tree.filter("area", 3, upper=2), "must not be below"),
        (lambda tree: tree.filter(np.ones(3), 1), "one real number for each"),
        (lambda tree: tree.filter("area", 1, out=np.empty(IMAGE.shape)), "out must be a int16 array"),
        (lambda tree: tree.filter("area", 1, out=IMAGE[1:].copy()), "of shape"),
        (lambda tree: tree.filter("area", 1, out=read_only(IMAGE)), "read-only"),
        (lambda tree: tree.select_peaks(0), "from 1 up"),
        (lambda tree: tree.select_peaks(1, "elongation"), "increasing attribute"),
        (lambda tree: tree.select_peaks(1, tree.level), "increasing attribute"),
        (lambda tree: tree.spectrum("area", [1, np.nan]), "none of them NaN"),
    ],
)
def test_bad_call_says_what_is_allowed(call, words):
    with pytest.raises(ValueError, match=words):
        call(mt.MaxTree(IMAGE))


def test_moments_that_cannot_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit 64 bits"):
        mt.MaxTree(np.zeros((1, 5_000_000), bool)).attribute("non_compactness")
