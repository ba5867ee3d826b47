import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.mask.recognition import mask_method

FIELD = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(14, 30, 30)), 1)
SPACING = (2, 0.5, 0.5)


def mask_of(image, **keys):
    return mt.analyse(mt.Volume(image, SPACING), mt.Recipe.from_dict({"mask": keys})).mask.data


def test_cleaning_against_scipy():
    def without(binary, most_voxels, structure=None):
        pieces = ndimage.label(binary, structure)[0]
        return binary & (np.bincount(pieces.ravel()) > most_voxels)[pieces]

    binary = FIELD > -0.15
    holes = ndimage.binary_fill_holes(binary) & ~binary
    assert 0 < without(holes, 4).sum() < holes.sum()
    np.testing.assert_array_equal(
        mask_of(FIELD, level=-0.15, largest_hole=2), binary | (holes & ~without(holes, 4))
    )
    expected = without(FIELD > 0.2, 5, np.ones((3, 3, 3)))
    np.testing.assert_array_equal(mask_of(FIELD, level=0.2, smallest_piece=3), expected)
    smooth = ndimage.gaussian_filter((FIELD > 0).astype(float), np.divide(0.8, SPACING))
    is_clear = abs(smooth - 0.5) > 1e-3
    np.testing.assert_array_equal(mask_of(FIELD, level=0, smoothing=0.8)[is_clear], (smooth > 0.5)[is_clear])


def test_filled_labels_keep_their_numbers():
    labels = np.zeros((5, 7, 14), np.uint16)
    labels[1:4, 1:6, 1:6], labels[1:4, 1:6, 7:13] = 300, 7
    holed = labels.copy()
    holed[2, 3, 3] = holed[2, 3, 9] = 0
    np.testing.assert_array_equal(mask_of(holed, method="labels", largest_hole=1), labels, strict=True)


def test_masks_and_labels_are_told_from_grey_images():
    binary, grey = FIELD > 0.1, np.clip(FIELD * 500, 0, 255).astype(np.uint8)
    for mask in binary, binary * np.uint8(255), binary.astype(np.float32):
        assert mask_method(mask) == "nonzero"
    assert mask_method(ndimage.label(binary)[0].astype(np.uint16)) == "labels"
    for image in FIELD, grey, grey // 16, binary * np.uint8(100), 0 * grey:
        assert mask_method(image) is None


def test_the_shared_masks_are_masks_and_the_scans_are_not(shared_data):
    for path in (shared_data / "volumes").glob("*.*"):
        if path.suffix not in (".md", ".txt", ".json", ".raw"):
            data = mt.read(path).data
            is_mask = mask_method(data if data.ndim < 4 else data[0]) is not None
            assert is_mask == ("mask" in path.name or "label" in path.name), path.name


def test_a_series_needs_a_frame():
    film = mt.Volume(np.stack([FIELD > 0.2, FIELD > 0.1]), axes="TZYX")
    np.testing.assert_array_equal(mt.analyse(film, frame=1).mask.data, FIELD > 0.1)
    for frame, words in (None, "choose one with frame="), (2, "not 2"):
        with pytest.raises(ValueError, match=words):
            mt.analyse(film, frame=frame)


def test_a_recipe_is_changed_through_its_keys():
    recipe = mt.suggest(FIELD)
    keys = recipe.to_dict()
    assert mt.Recipe.from_dict(keys) == recipe
    keys["mask"] = {"level": 0.01}
    analysis = mt.analyse(FIELD, mt.Recipe.from_dict(keys))
    np.testing.assert_array_equal(analysis.mask.data, recipe.apply(FIELD).data > 0.01)
    with pytest.raises(ValueError, match="levl"):
        mt.Recipe.from_dict({"mask": {"levl": 1}})
