import threading

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageSequence
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree import Cancelled, MaxTree, MinTree
from napari_maxtree.__main__ import main
from napari_maxtree.export.sweep import export_sweep
from napari_maxtree.filter.settings import Criterion, FilterSettings

BY_AREA = FilterSettings(criteria=(Criterion("area", 0),), rule="direct")


@pytest.fixture
def cubes():
    """Of 8, 64 and 216 voxels, apart in every projection."""
    image = np.zeros((24, 24, 24), np.uint8)
    for start, side in (2, 2), (7, 4), (15, 6):
        image[(slice(start, start + side),) * 3] = 200
    return image


@pytest.fixture
def captions(monkeypatch):
    """Every text that gets drawn."""
    drawn, draw = [], ImageDraw.ImageDraw.text

    def record(self, place, text, *style):
        drawn.append(text.strip())
        draw(self, place, text, *style)

    monkeypatch.setattr(ImageDraw.ImageDraw, "text", record)
    return drawn


def boxes(picture, dark=False):
    """The height and width of each solid patch. Text is too thin to count."""
    grey = np.asarray(picture.convert("L"))
    solid = ndimage.minimum_filter(grey < 16 if dark else grey > 127, 7)
    found = ndimage.find_objects(ndimage.label(solid)[0])
    return [tuple(side.stop - side.start + 6 for side in box) for box in found]


def frames(path):
    with Image.open(path) as animation:
        return [frame.copy() for frame in ImageSequence.Iterator(animation)]


def test_an_animation_loses_one_cube_a_frame(cubes, tmp_path):
    done = []
    path = tmp_path / "sweep.GIF"
    export_sweep(path, MaxTree(cubes), BY_AREA, thresholds=[9, 65, 217], progress=done.append)
    small, middle, large = (32, 32), (64, 64), (96, 96)
    assert [boxes(frame) for frame in frames(path)] == [[small, middle, large], [middle, large], [large], []]
    assert done == pytest.approx([1 / 3, 2 / 3, 1])


def test_a_sheet_shows_the_original_and_each_threshold_with_its_label(cubes, tmp_path, captions):
    export_sweep(tmp_path / "sheet.png", MaxTree(cubes), BY_AREA, thresholds=[9, 65.5, 217], unit="voxels")
    assert len(boxes(*frames(tmp_path / "sheet.png"))) == 3 + 2 + 1
    assert captions[0] == "Area, direct rule"
    assert captions[1::2] == ["original", "λ = 9 voxels", "λ = 65.5 voxels", "λ = 217 voxels"]
    assert captions[2::2] == ["grey 0 to 200"] * 3 + ["grey 0 to 0"]


@pytest.mark.parametrize(("axis", "box"), [(0, (96, 48)), (1, (96, 24)), (2, (96, 48))])
def test_projections_have_true_proportions(cubes, tmp_path, axis, box):
    tree = MaxTree(cubes, spacing=(4, 2, 1))
    export_sweep(tmp_path / "sweep.gif", tree, BY_AREA, thresholds=[100], axis=axis)
    assert boxes(frames(tmp_path / "sweep.gif")[1]) == [box]


def test_dark_structures_get_a_minimum_projection_and_their_residue_a_maximum(cubes, tmp_path):
    tree, path = MinTree(200 - cubes), tmp_path / "sweep.gif"
    export_sweep(path, tree, BY_AREA, thresholds=[9])
    assert [len(boxes(frame, dark=True)) for frame in frames(path)] == [3, 2]
    export_sweep(path, tree, FilterSettings(criteria=BY_AREA.criteria, residue=True), thresholds=[9])
    assert boxes(frames(path)[1]) == [(32, 32)]


def test_other_criteria_and_the_upper_limit_hold_throughout(cubes, tmp_path, captions):
    settings = FilterSettings(criteria=(Criterion("area", 0, 100), Criterion("volume", 9)))
    export_sweep(tmp_path / "sweep.gif", MaxTree(cubes), settings, steps=3)
    assert captions[4::3] == ["λ = 16", "λ = 29", "λ = 54"]  # 8 × (100 / 8) ^ (¼, ½, ¾), rounded up
    assert [boxes(frame) for frame in frames(tmp_path / "sweep.gif")[1:]] == [[(64, 64)]] * 3


def test_nan_and_infinity_do_not_blank_the_picture(cubes, tmp_path):
    image = cubes.astype(np.float32)
    image[0], image[1, 0, 0], image[:, 23, 0] = np.nan, -np.inf, np.nan
    image[15, 15, 15] = np.inf
    export_sweep(tmp_path / "sweep.gif", MaxTree(image), BY_AREA, thresholds=[9])
    assert [len(boxes(frame)) for frame in frames(tmp_path / "sweep.gif")] == [3, 2]


def test_a_constant_2d_image_gives_blank_pictures(tmp_path):
    export_sweep(tmp_path / "sheet.png", MaxTree(np.ones((1, 900), np.uint8)), FilterSettings())
    assert boxes(*frames(tmp_path / "sheet.png")) == []


def test_cancel_leaves_the_old_file(cubes, tmp_path):
    path, cancel = tmp_path / "sheet.png", threading.Event()
    path.write_text("old")
    with pytest.raises(Cancelled):
        export_sweep(path, MaxTree(cubes), BY_AREA, progress=lambda _: cancel.set(), cancel=cancel)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("sheet.jpg", {}, r"\.png for a contact sheet"),
        ("missing/sheet.png", {}, "folder does not exist"),
        ("sheet.png", {"axis": 3}, "along axis 3"),
        ("sheet.png", {"steps": 0}, "1 to 200"),
        ("sheet.png", {"thresholds": []}, "1 to 200"),
        ("sheet.png", {"thresholds": [np.nan]}, "must be a number"),
        ("sheet.png", {"settings": FilterSettings(criteria=(), peaks=2)}, "needs a criterion"),
    ],
)
def test_bad_arguments_name_the_cause_and_write_nothing(cubes, tmp_path, name, options, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        export_sweep(tmp_path / name, MaxTree(cubes), **{"settings": BY_AREA} | options)
    assert not any(tmp_path.iterdir())


def test_the_command_shows_a_patient_upright_with_left_and_right_marked(tmp_path):
    image = np.zeros((24, 24, 48), np.uint8)
    image[18:22, 10:14, 40:46] = 200  # high up, on the patient's left
    for name, flip in ("stored.nii", 1), ("reversed.nii", -1):
        affine = np.diag([flip, 1.0, flip, 1])
        mt.write(tmp_path / name, mt.Volume(image[::flip, :, ::flip], affine=affine))
        flags = ["--attribute", "area", "--threshold", "2", "--axis", "y"]
        assert main(["sweep", str(tmp_path / name), str(tmp_path / f"{name}.gif"), *flags]) == 0
        grey = np.asarray(frames(tmp_path / f"{name}.gif")[1].convert("L"))
        row, column = ndimage.center_of_mass(ndimage.minimum_filter(grey > 127, 7))
        assert row < 0.4 * grey.shape[0]
        assert column > 0.7 * grey.shape[1]
    lit = ndimage.maximum_filter(grey[grey.shape[0] // 2 - 20 : grey.shape[0] // 2 + 20] > 200, 9)
    assert lit[:, :34].any()
    assert lit[:, -34:].any()
