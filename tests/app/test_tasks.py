import numpy as np
import pytest
from scipy import ndimage
from skimage.morphology import local_maxima

import napari_maxtree as mt
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.recipe.tasks import TASKS

SHAPES = [(96, 96), (48, 64, 64)]


def carry_out(label, image, spacing=None):
    volume = mt.Volume(image, spacing)
    recipe = mt.suggest(volume, next(name for name, task in TASKS.items() if task.label == label))
    return recipe.apply(volume).data, recipe.settings


def scene(shape):
    """Masks of a ball, a rod and three specks, none touching another."""
    grid = np.indices(shape)
    ball = ((grid - 20) ** 2).sum(axis=0) <= 6**2
    rod, specks = np.zeros((2, *shape), bool)
    rod[(slice(40, 43),) * (len(shape) - 1) + (slice(4, 60),)] = True
    for start in (3, 30, 45):
        specks[(start,) * (len(shape) - 1) + (slice(50, 52),)] = True
    return ball, rod, specks


@pytest.mark.parametrize("shape", SHAPES)
def test_each_task_takes_its_own_part_of_a_clean_scene(shape):
    ball, rod, specks = scene(shape)
    image = (ball | rod | specks).astype(np.uint8)
    assert np.array_equal(carry_out("Enhance vessels", image)[0], rod)
    assert np.array_equal(carry_out("Remove specks", image)[0], ball | rod)
    assert np.array_equal(carry_out("Keep round objects", image)[0], ball)


@pytest.mark.parametrize("shape", SHAPES)
def test_fill_holes_fills_the_holes_and_leaves_the_background(shape):
    ball, _, specks = scene(shape)
    solid = np.zeros(shape, bool)
    solid[(slice(2, 47),) * (len(shape) - 1) + (slice(8, 56),)] = True
    holed = solid & ~ball & ~specks
    assert np.array_equal(ndimage.binary_fill_holes(holed), solid)
    assert np.array_equal(carry_out("Fill holes", holed.astype(np.uint8))[0], solid)


@pytest.mark.parametrize("shape", SHAPES)
def test_remove_specks_removes_nearly_all_peaks_of_noise_and_spares_the_vessels(shape):
    image, vessels = vessel_phantom(shape)
    result, _ = carry_out("Remove specks", image)
    before, after = (ndimage.label(local_maxima(each, connectivity=1))[1] for each in (image, result))
    assert after < before / 10
    assert result[vessels].mean() > 0.95 * image[vessels].mean()


@pytest.mark.parametrize("shape", [(192, 192), (96, 128, 128)])
def test_on_the_phantom_vessels_and_round_objects_are_told_apart(shape):
    image, vessels = vessel_phantom(shape)
    blobs = (vessel_phantom(shape, noise=0).image > 100) & ~ndimage.binary_dilation(vessels, iterations=2)
    enhanced, settings = carry_out("Enhance vessels", image)
    assert (enhanced[vessels] > 10).mean() > 0.9
    assert (enhanced[blobs] > 10).mean() < 0.01
    assert len(shape) == 2 or settings == FilterSettings()
    rounded, _ = carry_out("Keep round objects", image)
    assert (rounded[vessels] > 10).mean() < 0.01
    assert (rounded[blobs] > 10).mean() > 0.5


def test_a_speck_in_a_thick_slice_is_no_vessel():
    _, rod, specks = scene(SHAPES[1])
    specks[..., 51] = False
    result, _ = carry_out("Enhance vessels", (rod | specks).astype(np.uint8).T, spacing=(8, 0.5, 0.5))
    assert np.array_equal(result.T, rod)


@pytest.mark.parametrize("label", [task.label for task in TASKS.values()])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 5, 5)])
def test_every_task_leaves_a_constant_image_alone(label, shape):
    image = np.full(shape, 7, np.uint8)
    assert np.array_equal(carry_out(label, image)[0], image)
