import threading

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import sato

import napari_maxtree as mt
from napari_maxtree.kernels.prepare import tiles
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.filters import without_background


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_SLICES", 3)
    monkeypatch.setattr(tiles, "_VOXELS_A_SLICE", 40)


def case(seed):
    rng = np.random.default_rng(seed)
    ndim = 2 + seed % 2
    shape = rng.integers(2, 45, ndim)
    image = rng.uniform(0, 100, shape).astype(rng.choice(["u1", ">i2", "i8", "f4", "f8"]))
    return image.T if seed % 3 else image, rng.uniform(0.5, 2, ndim), rng


def naive_tubeness(image, scale, spacing):
    sigmas = scale / np.asarray(spacing)
    smooth = np.pad(ndimage.gaussian_filter(image.astype(float), sigmas), 1, "edge")
    unit, inner = np.eye(image.ndim, dtype=int), (slice(1, -1),) * image.ndim

    def at(offset):
        return np.roll(smooth, -offset, range(image.ndim))[inner]

    hessian = np.empty((*image.shape, image.ndim, image.ndim))
    for i, j in np.ndindex(image.ndim, image.ndim):
        a, b = unit[i], unit[j]
        second = (
            at(a) - 2 * at(0 * a) + at(-a) if i == j else (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4
        )
        hessian[..., i, j] = second * sigmas[i] * sigmas[j]
    along, *across = np.moveaxis(np.linalg.eigvalsh(-hessian).clip(0), -1, 0)
    return (np.prod(across, 0) ** (1 / len(across)) - along / 2).clip(0)


@pytest.mark.parametrize("seed", range(16))
def test_smoothing_equals_scipys(seed):
    image, spacing, rng = case(seed)
    sigma = rng.choice([0, 0.3, 0.8, 2, 9])
    result = mt.smooth(image, sigma, spacing)
    assert result.dtype == np.float32
    np.testing.assert_allclose(
        result, ndimage.gaussian_filter(image.astype(float), sigma / spacing), atol=1e-3
    )
    assert np.array_equal(result, mt.smooth(image, sigma, spacing, threads=1))


@pytest.mark.parametrize("seed", range(6))
def test_what_lies_outside_does_not_bleed_in(seed):
    image, spacing, rng = case(seed)
    inside = rng.random(image.shape) < 0.6
    weight, total = (
        ndimage.gaussian_filter(inside * each, 1 / spacing) for each in (1.0, image.astype(float))
    )
    result = mt.smooth(image, 1, spacing, region=inside)
    np.testing.assert_allclose(result, np.where(inside, total / weight, image), atol=1e-3)
    holed = np.where(inside, image, np.nan)
    np.testing.assert_array_equal(mt.smooth(holed, 1, spacing), np.where(inside, result, np.nan))
    tubes = mt.tubeness(image, 1, spacing, region=inside)
    assert np.array_equal(tubes, mt.tubeness(holed, 1, spacing)) and not tubes[~inside].any()


def test_a_regions_edge_is_no_tube():
    image, inside = np.zeros((2, 9, 30, 30))
    inside[3:6, 12:16] = 1
    assert mt.tubeness(image + 500 * inside, [0.2, 2], (8, 1, 1), region=inside).max() < 1e-2


@pytest.mark.parametrize("seed", range(10))
def test_tubeness_equals_its_definition(seed):
    image, spacing, _ = case(seed)
    expected = np.maximum(*(naive_tubeness(image, scale, spacing) for scale in (0.9, 2)))
    np.testing.assert_allclose(mt.tubeness(image, [0.9, 2], spacing), expected, atol=0.03)
    np.testing.assert_allclose(
        mt.tubeness(-image.astype(float), [0.9, 2], spacing, True), expected, atol=0.03
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_on_a_tube_it_is_satos_measure_and_a_blob_or_a_plate_has_less(ndim):
    grid = np.indices((41,) * ndim) - 20
    tube, blob, plate = (np.exp(-(grid[first:] ** 2).sum(0) / 18) for first in (1, 0, -1))
    ours, middle = mt.tubeness(tube, [2, 3]), (20,) * ndim
    np.testing.assert_allclose(ours, sato(tube, [2, 3], black_ridges=False), atol=0.025)
    assert mt.tubeness(blob, [2, 3])[middle] < 0.5 * ours[middle]
    assert ndim == 2 or mt.tubeness(plate, [2, 3]).max() < 0.01


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_top_hat_equals_scipys(seed, dark):
    image, _, rng = case(seed)
    image = image.astype(image.dtype.newbyteorder("="))
    radii = rng.integers(0, 9, image.ndim)
    opening = (ndimage.grey_closing if dark else ndimage.grey_opening)(image, 2 * radii + 1, mode="nearest")
    expected = image.astype(float) - opening + (opening.max() if dark else opening.min())
    result = without_background(image, radii.tolist(), dark, None, Workers(2))
    assert result.dtype == image.dtype
    np.testing.assert_allclose(result, expected, atol=1e-4)


def test_a_top_hat_over_the_whole_range_of_a_type_does_not_wrap_around():
    image = np.array([[-32768, -32768, 32767, -32768, 5, 5, 5]], np.int16)
    assert without_background(image, [0, 1], False, None, Workers(1)).tolist() == [
        [-32768, -32768, 32767, *[-32768] * 4]
    ]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda image: mt.smooth(image, -1), "sigma must be a number from 0 up"),
        (lambda image: mt.smooth(image, np.nan), "sigma must be"),
        (lambda image: mt.smooth(image, [1, 2, 3]), "sigma must be"),
        (lambda image: mt.smooth(image, 5, 1e-6), "in the spacing's unit"),
        (lambda image: mt.smooth(image, 1, region=np.ones((2, 2))), "region must have the image's shape"),
        (lambda image: mt.smooth(image[0], 1), "2-D or 3-D"),
        (lambda image: mt.tubeness(image, []), "one or more numbers"),
        (lambda image: mt.tubeness(image, [1, 0]), "above 0"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(np.ones((4, 5)))


def test_it_can_be_cancelled():
    (cancel := threading.Event()).set()
    with pytest.raises(mt.Cancelled):
        mt.tubeness(np.ones((4, 5)), 1, cancel=cancel)
