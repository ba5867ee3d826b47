import numpy as np
import pytest
from scipy import ndimage
from segment import naive_segment as naive

import napari_maxtree as mt

METRICS = ["euclidean", "manhattan", "chessboard"]


def random_binaries(shape):
    rng = np.random.default_rng(4)
    for density in (0, 0.3, 0.8, 0.97, 1):
        binary = rng.random(shape) < density
        binary.flat[rng.integers(binary.size)] = False
        yield binary


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(
    "shape", [(1, 1), (2, 2), (1, 30), (30, 1), (37, 41), (7, 19, 21), (9, 1, 9), (9, 9, 1)]
)
def test_equal_to_scipy(shape):
    for binary in random_binaries(shape):
        expected = {
            "euclidean": ndimage.distance_transform_edt(binary),
            "manhattan": ndimage.distance_transform_cdt(binary, "taxicab").astype(float),
            "chessboard": ndimage.distance_transform_cdt(binary, "chessboard").astype(float),
        }
        for metric, threads in zip(METRICS * 2, (1, 2, 5, 2, 5, 1), strict=True):
            distances = mt.distance_transform(binary, metric, threads=threads)
            np.testing.assert_array_equal(distances, expected[metric], strict=True)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("spacing", [(0.3, 0.7), (1e-9, 3e-9), (1e4, 1e-3), (2.5, 0.4, 0.9), (0.1, 3, 0.11)])
def test_spacing_against_the_definition(metric, spacing):
    for binary in random_binaries((17, 19) if len(spacing) == 2 else (6, 7, 9)):
        expected = naive.distance(binary, metric, spacing)
        np.testing.assert_allclose(mt.distance_transform(binary, metric, spacing), expected, rtol=1e-13)


@pytest.mark.parametrize("shape", [(65536, 2), (2, 65536)])
def test_squares_beyond_32_bits(shape):
    binary = np.ones(shape, bool)
    binary[0, 0] = False
    y, x = np.indices(shape)
    np.testing.assert_array_equal(mt.distance_transform(binary), np.sqrt(y**2 + x**2))
    np.testing.assert_array_equal(mt.distance_transform(binary, "manhattan"), y + x)
    np.testing.assert_array_equal(mt.distance_transform(binary, "chessboard"), np.maximum(y, x))


@pytest.mark.parametrize("metric", METRICS)
def test_no_background_is_infinitely_far(metric):
    assert np.isposinf(mt.distance_transform(np.ones((3, 4, 5)), metric)).all()


def test_any_non_zero_value_is_foreground_but_nan():
    image = np.array([[np.nan, 0.5, -3, np.inf, 256, -0.0]], ">f4").T[::-1]
    assert mt.distance_transform(image).ravel().tolist() == [0, 1, 2, 2, 1, 0]


def test_bad_spacing():
    with pytest.raises(ValueError, match="spacing must be 2 positive"):
        mt.distance_transform(np.ones((2, 2)), spacing=(1, 0))


def test_real_scan(shared_data):
    volume = mt.read(shared_data / "volumes/head_mr.nii.gz")
    binary = volume.data[110:140] > 30
    expected = ndimage.distance_transform_edt(binary, volume.spacing)
    np.testing.assert_allclose(mt.distance_transform(binary, spacing=volume.spacing), expected, rtol=1e-13)


@pytest.mark.parametrize("width", [*range(37, 44), *range(78, 85)])
def test_bands_on_both_sides_of_the_short_cut(width):
    """One lies along the edge, which is no background, and one in the middle."""
    image = np.zeros((3, 400, 400), bool)
    image[:, :width, :width] = image[:, 200 : 200 + width, 150:240] = True
    spacing = (1, 0.7, 1.3)
    expected = ndimage.distance_transform_edt(image, spacing)
    np.testing.assert_allclose(mt.distance_transform(image, spacing=spacing), expected, rtol=1e-12)
