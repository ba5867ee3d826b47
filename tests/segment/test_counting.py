from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.segmentation import clear_border

import napari_maxtree as mt
from napari_maxtree.filter.settings import NO_FILTER, FilterSettings, TreeSettings
from napari_maxtree.mask.settings import Masking
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.totals import describe_totals, totals
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe


def blobs(shape, seed):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.8)


def objects_of(image, mask=None, spacing=None, inside=None, **measuring):
    region = Region() if inside is None else Region(mask=Bitmap.of(inside))
    recipe = Recipe(NO_FILTER, region, mask=mask or Masking(), measuring=Measuring(**measuring))
    return Pipeline(mt.Volume(image, spacing)).objects(recipe)


def binary_of(*arguments, **options):
    return objects_of(*arguments, smallest=0, **options).counted.labels > 0


def naive_count(image, mask, measuring, voxel, inside):
    binary = (image < mask.level if mask.dark else image > mask.level) & inside
    labels, count = ndimage.label(binary)
    faces = ndimage.generate_binary_structure(image.ndim, 1)
    if measuring.border == "sides" and image.ndim == 3:
        faces[0] = faces[2] = False
    edge = ~ndimage.binary_erosion(inside, faces)
    kept, reasons = np.zeros_like(labels), [0, 0, 0]
    for number in range(1, count + 1):
        here = labels == number
        size = here.sum() * voxel
        fails = [
            size < measuring.smallest,
            size > measuring.largest,
            measuring.border != "keep" and edge[here].any(),
        ]
        if any(fails):
            reasons[fails.index(True)] += 1
        else:
            kept[here] = kept.max() + 1
    return kept, reasons


@pytest.mark.parametrize("border", ["keep", "drop", "sides"])
@pytest.mark.parametrize("spacing", [(2, 0.5, 0.25), (0.5, 0.5)])
@pytest.mark.parametrize("dark", [False, True])
def test_limits_and_region_against_the_definition(border, spacing, dark):
    shape = (6, 20, 24) if len(spacing) == 3 else (50, 60)
    image, inside = blobs(shape, 1), ndimage.gaussian_filter(blobs(shape, 2), 3) > -0.03
    level = np.quantile(image, 0.12 if dark else 0.88)
    mask, limits = Masking(level=level, dark=dark), {"smallest": 0.5, "largest": 2.5, "border": border}
    objects = objects_of(image, mask, spacing, inside, **limits)
    expected, reasons = naive_count(image, mask, Measuring(**limits), 0.25, inside)
    assert expected.any()
    assert all(reasons[: 2 if border == "keep" else 3])
    np.testing.assert_array_equal(objects.counted.labels, expected)
    found = totals(objects)
    assert [found[name] for name in ("too_small", "too_large", "on_border")] == reasons
    assert (found["objects"], found["volume_fraction"]) == (
        expected.max(),
        (expected > 0).sum() / inside.sum(),
    )


def test_given_labels_keep_their_numbers_and_one_slice_is_no_border():
    labels = ndimage.label(blobs((40, 40), 3) > 0.3)[0] * 1000
    objects = objects_of(labels[np.newaxis], Masking("labels"), smallest=0, border="drop")
    np.testing.assert_array_equal(objects.counted.labels[0], clear_border(labels))


def test_a_limit_typed_as_an_objects_size_includes_it():
    image = np.array([[1, 1, 1, 0]])
    assert len(objects_of(image, spacing=0.1, smallest=0.03, largest=0.03).table) == 1


def test_holes_are_filled_but_not_the_outside_of_the_region():
    image = blobs((40, 40), 4)
    np.testing.assert_array_equal(
        binary_of(image, Masking(level=-0.1), fill_holes=True), ndimage.binary_fill_holes(image > -0.1)
    )
    ring, inside = np.pad(np.zeros((3, 3)), 1, constant_values=1), np.ones((5, 5), bool)
    inside[2, 2] = False
    np.testing.assert_array_equal(binary_of(ring, Masking(level=0), inside=inside, fill_holes=True), ring)


def test_the_threshold_is_chosen_inside_the_region_for_either_polarity():
    image = np.clip(blobs((40, 40), 5) * 300 + 128, 0, 255).astype(np.uint8)
    wide, inside = np.hstack([image, image * 0]), np.hstack([np.ones(image.shape, bool), image * 0 > 0])
    bright, dark = (binary_of(wide, Masking(dark=each), inside=inside) for each in (False, True))
    np.testing.assert_array_equal(bright[:, :40], image > threshold_otsu(image))
    np.testing.assert_array_equal(dark, ~bright & inside)
    for each in False, True:
        assert describe_totals(objects_of(image * 0, Masking(dark=each))) == "No objects."


def test_what_the_filter_decides():
    dark = Recipe(FilterSettings(TreeSettings(26, dark=True)))
    assert (dark.mask_is_dark, dark.for_objects(3).connectivity, dark.for_objects(2).connectivity) == (
        True,
        26,
        8,
    )
    assert not replace(dark, task="holes").mask_is_dark
    assert not replace(dark, settings=replace(dark.settings, residue=True)).mask_is_dark


def test_specks_are_small_beside_the_typical_object_and_in_voxels():
    image = np.zeros((200, 200), np.uint8)
    image[:30, :30] = 1
    image[40:50:2, ::2], image[60:63, :3] = 1, 1
    objects = objects_of(image)
    assert (objects.table["voxels"].tolist(), objects.counted.too_small) == ([900, 9], 500)
    image[70:], image[:8, 100:108] = 1, 1
    assert objects_of(image).table["voxels"].tolist() == [900, 64, 26000]


@pytest.mark.parametrize("task", [None, "vessels", "round"])
def test_the_nuclei_of_a_real_image_are_counted_unaided(shared_data, task):
    """Eleven nuclei are mostly in the picture, and the top edge cuts off two more."""
    volume = mt.read(shared_data / "volumes" / "nuclei_2d.tif")
    recipe = mt.suggest(volume, task) if task else Recipe(FilterSettings(criteria=(), rule="direct"))
    assert len(mt.analyse(volume, recipe).objects) == 13
