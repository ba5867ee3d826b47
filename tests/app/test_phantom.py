import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import regionprops
from skimage.segmentation import clear_border

from napari_maxtree.files.phantom import vessel_phantom

SHAPES = [(40, 56, 48), (96, 128), (8, 8, 8), (8, 200)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_mask_is_one_bright_connected_tree(shape, seed):
    image, vessels = vessel_phantom(shape, seed)
    assert (image.shape, image.dtype, vessels.shape, vessels.dtype) == (shape, np.uint8, shape, bool)
    assert ndimage.label(vessels)[1] == 1
    assert np.median(image[vessels]) > np.median(image[~vessels]) + 25


def test_the_seed_fixes_the_scene_and_noise_changes_only_the_noise():
    clean, vessels = vessel_phantom(SHAPES[0], seed=5, noise=0)
    noisy, same_vessels = vessel_phantom(SHAPES[0], seed=5, noise=0.02)
    assert np.array_equal(vessels, same_vessels)
    assert np.std(noisy - clean.astype(float)) == pytest.approx(0.02 * 255, rel=0.03)
    assert np.array_equal(noisy, vessel_phantom(SHAPES[0], seed=5, noise=0.02).image)
    assert not np.array_equal(vessels, vessel_phantom(SHAPES[0], seed=6).vessels)


@pytest.mark.parametrize("touching", [False, True])
def test_blobs_touch_the_vessels_only_when_asked(touching):
    image, vessels = vessel_phantom((64, 64, 64), noise=0, touching=touching)
    bright = image > 0.31 * 255  # above all of the background
    halo = ndimage.binary_dilation(vessels, np.ones((3, 3, 3)))
    assert (bright & ~halo).sum() > vessels.sum() / 2
    attached = ndimage.binary_propagation(vessels, mask=bright | vessels) & ~halo
    assert attached.any() == touching


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shape": (64,)}, "2 or 3 axes"),
        ({"shape": (4, 64, 64)}, "at least 8"),
        ({"noise": -1}, "0 or more"),
        ({"noise": np.nan}, "finite"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        vessel_phantom(**arguments)


@pytest.mark.parametrize("balls", [False, True])
def test_some_blobs_are_long_unless_balls_are_asked_for(balls):
    image, vessels = vessel_phantom((256, 256), noise=0, balls=balls)
    labels, _ = ndimage.label((image > 0.31 * 255) & ~ndimage.binary_dilation(vessels, iterations=2))
    inner = [blob for blob in regionprops(clear_border(labels)) if blob.area > 50]
    assert any(blob.axis_major_length > 2 * blob.axis_minor_length for blob in inner) != balls
