import threading

import numpy as np
import pytest
from scipy import ndimage
from segment import naive_segment as naive

import napari_maxtree as mt

GRIDS = [((13, 17), 4), ((13, 17), 8), ((5, 6, 7), 6), ((5, 6, 7), 18), ((5, 6, 7), 26)]
THIN_GRIDS = [((1, 1), 4), ((40, 1), 8), ((1, 40), 8), ((9, 1, 9), 26), ((9, 9, 1), 18), ((1, 9, 9), 26)]


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(("shape", "connectivity"), GRIDS + THIN_GRIDS)
def test_binary_labels_equal_scipys(shape, connectivity):
    rng = np.random.default_rng(1)
    for density in (0, 0.1, 0.2, 0.3, 0.5, 0.7, 1):
        binary = rng.random(shape) < density
        expected = ndimage.label(binary, naive.structure(connectivity))[0]
        for threads in (1, 2, 5):
            np.testing.assert_array_equal(
                mt.label(binary, connectivity, threads=threads), expected, strict=True
            )


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(("shape", "connectivity"), GRIDS)
@pytest.mark.parametrize("zero_is_background", [True, False])
def test_equal_neighbours_join(shape, connectivity, zero_is_background):
    image = np.random.default_rng(2).integers(0, 5, shape, np.uint8)
    labels = mt.label(image, connectivity, zero_is_background=zero_is_background, threads=3)
    np.testing.assert_array_equal(labels, naive.label(image, connectivity, zero_is_background))


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "i4", "i8", "f2", ">f4", "f8"])
def test_any_dtype_and_memory_order(dtype):
    values = np.random.default_rng(3).integers(-2, 3, (6, 7, 8))
    image = np.asfortranarray(values.astype(dtype))[:, ::-1]
    image.flags.writeable = False
    np.testing.assert_array_equal(mt.label(image), naive.label(values[:, ::-1], 6, True))


def test_large_ids_stay_apart():
    image = np.array([[7_000_000_000, 7_000_000_000, 7_000_000_001, 2**32, 7_000_000_000 % 2**32]])
    assert mt.label(image).tolist() == [[1, 1, 2, 3, 4]]


def test_nan_and_the_two_zeros():
    image = np.array([[0.0, -0.0, np.nan, -np.nan, np.inf, np.inf, 1]])
    assert mt.label(image).tolist() == [[0, 0, 0, 0, 1, 1, 2]]
    assert mt.label(image, zero_is_background=False).tolist() == [[1, 1, 2, 2, 3, 3, 4]]


def test_a_bool_is_true_whatever_its_byte():
    assert mt.label(np.array([[1, 255, 0, 2]], np.uint8).view(bool)).tolist() == [[1, 1, 0, 2]]


def test_real_scan(shared_data):
    binary = mt.read(shared_data / "volumes/head_mr.nii.gz").data[90:170] > 60
    np.testing.assert_array_equal(mt.label(binary, 26), ndimage.label(binary, naive.structure(26))[0])


@pytest.mark.parametrize("name", ["label", "distance_transform", "watershed", "topological_watershed"])
def test_every_operator_refuses_bad_input_and_can_be_cancelled(name):
    operator, image = getattr(mt, name), np.ones((4, 4), np.uint8)
    with pytest.raises(ValueError, match="2-D or 3-D"):
        operator(np.ones(4))
    with pytest.raises(ValueError, match="empty"):
        operator(np.ones((0, 4)))
    with pytest.raises(TypeError, match="complex"):
        operator(image * 1j)
    with pytest.raises(ValueError, match="threads"):
        operator(image, threads=0)
    with pytest.raises(ValueError, match=r"connectivity must be 4 or 8|unknown metric"):
        operator(image, 6)
    with pytest.raises(ValueError, match="at most 2,147,483,647 voxels"):
        operator(np.broadcast_to(np.uint8(1), (2048,) * 3))
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(mt.Cancelled):
        operator(image, cancel=cancel)


@pytest.mark.parametrize("width", [63, 64, 65, 66, 129, 200])
def test_rows_around_the_width_of_a_vector(width):
    image = np.random.default_rng(width).random((3, 4, width)) < 0.4
    expected = ndimage.label(image)[0]
    for dtype in ("?", "u2", "i4", "f8"):
        np.testing.assert_array_equal(mt.label(image.astype(dtype)), expected)
