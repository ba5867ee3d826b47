import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.region import Bitmap, Region

SPACING = (3.0, 2.0, 2.0)


def inside(region, image, spacing=SPACING):
    return region.inside(image, spacing, Workers(2))


def torso():
    """Two lungs with a vessel, bowel gas, and a table with a cushion."""
    z, y, x = np.indices((40, 110, 130)) * np.reshape(SPACING, (3, 1, 1, 1))
    body = ((y - 90) / 80) ** 2 + ((x - 130) / 120) ** 2 < 1
    lungs = (((y - 90) / 50) ** 2 + ((abs(x - 130) - 55) / 40) ** 2 < 1) & (z > 40)
    vessel, gas = (np.hypot(y - 90, x - 75) < 4) & lungs, (np.hypot(y - 60, x - 130) < 18) & (z < 25)
    table, cushion = (y > 190) & (y < 197), (y > 168) & (y <= 190) & ~body
    image = np.select([vessel, lungs, gas, body, table, cushion], [40, -850, -1000, 40, 300, -900], -1000)
    noise = np.random.default_rng(0).normal(0, 20, image.shape)
    return (image + noise).astype(np.int16), body, lungs, vessel


@pytest.mark.parametrize("columns", [slice(None), slice(32, 100)], ids=["whole", "lungs cut open"])
def test_the_body_has_no_table_and_the_lungs_no_wall(columns):
    image, body, lungs, vessel = (each[..., columns] for each in torso())
    found = inside(Region("body"), image)
    assert found[body].mean() > 0.98 and not found[:, 94:].any()
    found = inside(Region("lungs"), image)
    assert found[lungs].mean() > 0.7 and not found[~lungs].any()
    assert found[20:35][vessel[20:35]].all()


def test_an_anatomy_needs_a_ct():
    with pytest.raises(ValueError, match="Hounsfield"):
        inside(Region("lungs"), np.ones((4, 5, 6), np.uint8))


def test_the_lungs_of_a_real_chest(shared_data):
    volume = mt.read(shared_data / "volumes/chest_ct.nii.gz")
    values = volume.data[inside(Region("lungs"), volume.data, volume.spacing)]
    assert values.size > 0.7 * np.count_nonzero(volume.data[:, 70:] < -600)
    assert np.mean(values > 300) < 1e-3


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("grow", [0, 4.5, -2.5])
def test_parts_are_intersected_then_grown_then_inverted(grow, invert):
    mask = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(12, 20, 22)), 2) > 0
    expected = np.zeros_like(mask)
    expected[2:11, 3:, :15] = mask[2:11, 3:, :15]
    if grow > 0:
        expected = ndimage.distance_transform_edt(~expected, SPACING) <= grow
    elif grow < 0:
        expected = ndimage.distance_transform_edt(expected, SPACING) > -grow
    region = Region(mask=Bitmap.of(mask * 7), box=((2, 11), (3, 99), (0, 15)), grow=grow, invert=invert)
    assert np.array_equal(inside(region, mask), expected != invert)


def test_an_empty_region_is_refused():
    with pytest.raises(ValueError, match="the region is empty: the box 9:12,0:2"):
        inside(Region(box=((9, 12), (0, 2))), np.ones((4, 4)), (1, 1))
