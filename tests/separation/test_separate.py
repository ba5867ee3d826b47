import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.separation.basins import Basins
from napari_maxtree.separation.floor import first_floor
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.seeds import Seeds

# Two hills that touch, and one apart.
HILLS = np.array([[9, 7, 4, 6, 8, 0, 5, np.nan]])


@pytest.mark.parametrize(
    ("keep", "remove", "expected"),
    [
        ([], None, [1, 1, 1, 1, 1, 0, 1, 0]),
        ([], [(0, 1)], [0, 0, 0, 0, 0, 0, 1, 0]),
        ((0, 1), [], [1, 1, 1, 1, 1, 0, 0, 0]),
        ([(0, 1), (0, 1)], {(0, 3)}, [1, 1, 1, 0, 0, 0, 0, 0]),
        (np.array([[0.0, 4.0], [0.0, 6.0]]), np.array([0, 0], np.uint8), [0, 0, 0, 1, 1, 0, 1, 0]),
        (HILLS < 5, HILLS == 9, [0, 0, 1, 1, 1, 0, 0, 0]),
        (HILLS > 9, HILLS == 5, [1, 1, 1, 1, 1, 0, 0, 0]),
    ],
)
def test_what_stays(keep, remove, expected):
    kept = mt.separate(HILLS, keep, remove, floor=4)
    assert kept.dtype == bool
    assert kept.tolist() == [expected]


@pytest.mark.parametrize(
    ("keep", "remove", "floor", "message"),
    [
        ([(0, 8)], [], 1, r"Keep mark at \(0, 8\) is outside the image, whose shape is \(1, 8\)"),
        ([], [(0, -1), (1e30, 0)], 1, r"Remove mark at \(0, -1\) is outside.*2 marks cannot be used"),
        (
            [(0, 2)],
            [],
            4.5,
            r"Keep mark at \(0, 2\) is below the sharing limit: .* 4 there and the limit is 4.5",
        ),
        (HILLS < 5, [], 5, r"Keep stroke from \(0, 2\) is below the sharing limit"),
        ([(0, 7)], [], -np.inf, "NaN"),
        (HILLS > 6, [(0, 4)], 1, r"conflict with the Remove mark at \(0, 4\): both hold voxel \(0, 4\)"),
        ([(0, 0, 1)], [], 1, "keep must be voxel indices, 2 to a row"),
        ([], [(0, 1), (0,)], 1, "remove must be .* rows differ in length"),
        ([(0, 1.5)], [], 1, "whole numbers, not 1.5"),
        (np.ones((1, 8), int), [], 1, "pass keep != 0"),
        (np.ones((2, 8), bool), [], 1, "keep image must have the image's shape"),
        ([], [], np.nan, "floor must be a number"),
        ([], [], None, "floor must be a number"),
    ],
)
def test_bad_marks_are_named(keep, remove, floor, message):
    with pytest.raises(ValueError, match=message):
        mt.separate(HILLS, keep, remove, floor)


def test_faults_list_what_sharing_refuses():
    marks = [
        Mark(((0, 4), (0, 5), (0, 9)), True),  # partly usable
        Mark(((0, 5),), False),
        Mark(((0, 0), (0, 1)), False),
        Mark(((0, 1),), True),
        Mark(((3, 3),), True),
    ]
    faults = Seeds.of(marks, 2).faults(HILLS, 1)
    assert list(faults) == [1, 2, 3, 4]
    for fault, cause in zip(faults.values(), ["below", "conflict", "conflict", "outside"], strict=True):
        assert cause in fault
    with pytest.raises(ValueError, match=r"Remove mark at \(0, 5\) is below the sharing limit"):
        Basins(HILLS).share(marks, 1)
    assert Basins(HILLS).share(marks[:1], 1).kept().tolist() == [[1, 1, 1, 1, 1, 0, 0, 0]]


def rods():
    """Noise round 20, a bright rod at 200 and a faint one at 60."""
    image = np.random.default_rng(0).normal(20, 3, (80, 80, 80)).astype(np.float32)
    image[:, 10:16, 10:16], image[:, 50:53, 50:53] = 200, 60
    return image


def test_the_first_floor_parts_structures_from_background_and_admits_faint_marks():
    image = rods()
    floor = first_floor(image, ())
    assert 60 < floor < 200
    assert first_floor(image, [Mark(((5, 12, 12),), False), Mark(((99, 0, 0),), True)]) == floor
    assert first_floor(image, [Mark(((5, 51, 51), (5, 40, 40)), True)]) == pytest.approx(40, abs=1)


def test_the_first_floor_leaves_out_what_lies_outside_a_region():
    image = rods()
    image[:, 30:] = -1000
    assert 35 < first_floor(image, [Mark(((0, 70, 0),), True)]) < 200


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (np.full((3, 3), 7), 7),
        (np.full((3, 3), np.nan), 0),
        (np.eye(3, dtype=bool), 1),
        (np.pad([[5]], 600), 5),
        ([[-np.inf, 0, 1e308, np.inf]], 1e308),
    ],
)
def test_the_first_floor_of_bare_images(image, expected):
    assert first_floor(image, ()) == expected


def test_the_first_floor_of_a_contrast_ct_lies_between_muscle_and_vessels(shared_data):
    image = mt.read(shared_data / "labelled/abdomen_ct_image.nii.gz").data
    for scan in (image, np.pad(image[::4, ::4, ::4], 40, constant_values=-1000)):
        assert 90 < first_floor(scan, ()) < 135
