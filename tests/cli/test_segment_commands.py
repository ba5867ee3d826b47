import csv
import io

import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main

SPACING = (2.0, 0.5, 0.25)
IMAGE = np.random.default_rng(12).integers(0, 10, (5, 8, 9), np.uint8)


@pytest.fixture(autouse=True)
def _scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mt.write("in.nii", mt.Volume(IMAGE, SPACING, "mm"))


def result_of(command):
    assert main([*command.split(), "out.nii", "--overwrite"]) == 0
    volume = mt.read("out.nii")
    assert (volume.spacing, volume.units) == (SPACING, "mm")
    return volume.data


def rows_of(command, capsys):
    assert main(command.split()) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_label():
    expected = ndimage.label(IMAGE > 8, np.ones((3, 3, 3)))[0]
    np.testing.assert_array_equal(result_of("label in.nii --threshold 8 --connectivity 26"), expected)
    assert result_of("label in.nii --no-background").min() == 1
    assert (
        result_of("label in.nii --threshold 1 --split 0").max()
        > result_of("label in.nii --threshold 1").max()
    )


def test_distance(capsys):
    expected = ndimage.distance_transform_edt(IMAGE, SPACING)
    np.testing.assert_allclose(result_of("distance in.nii"), expected, rtol=1e-7)
    expected = mt.distance_transform(IMAGE > 4, "chessboard", SPACING)
    np.testing.assert_array_equal(result_of("distance in.nii --threshold otsu --metric chessboard"), expected)
    assert np.isinf(result_of("distance in.nii --threshold -1")).all()
    assert "no background" in capsys.readouterr().err


def test_watershed():
    markers, mask = (IMAGE == 0) * np.arange(9, dtype=np.uint8), IMAGE < 9
    np.save("markers.npy", markers)
    np.save("mask.npy", mask)
    np.testing.assert_array_equal(result_of("watershed in.nii"), mt.watershed(IMAGE))
    np.testing.assert_array_equal(
        result_of("watershed in.nii --method immersion --markers markers.npy --mask mask.npy --no-lines"),
        mt.watershed(IMAGE, 6, "immersion", markers, mask, lines=False),
    )
    np.testing.assert_array_equal(
        result_of("watershed in.nii --method topological --connectivity 18"),
        mt.topological_watershed(IMAGE, 18),
    )


def test_measure(capsys, tmp_path):
    rows = rows_of("measure in.nii", capsys)
    assert [float(row["volume"]) for row in rows] == (np.bincount(IMAGE.ravel())[1:] / 4).tolist()
    assert rows[0]["length_unit"] == "mm"

    np.save("other.npy", IMAGE * 2.0)
    assert main(["measure", "in.nii", "out.csv", "--threshold", "8", "--intensity", "other.npy"]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["mean_intensity"] for row in rows] == ["18.0"] * ndimage.label(IMAGE > 8)[1]


def test_each_time_point_stands_alone(capsys):
    frames = np.stack([IMAGE > 8, IMAGE < 0, IMAGE < 1]).astype(np.uint8)
    mt.write("film.nii", mt.Volume(frames, SPACING, "mm"))
    expected = np.stack([ndimage.label(frame)[0] for frame in frames])
    np.testing.assert_array_equal(result_of("label film.nii"), expected)
    rows = rows_of("measure film.nii --intensity in.nii", capsys)
    assert [(row["time"], row["mean_intensity"]) for row in rows] == [("0", "9.0"), ("2", "0.0")]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("label in.nii out.nii --connectivity 8", "6, 18 or 26"),
        ("label in.nii out.nii --split -1", "0 or more"),
        ("label in.nii out.nii --split 1 --no-background", "needs a background"),
        ("label in.nii in.nii --overwrite", "is an input"),
        ("distance in.nii out.nii --threshold nan", "must be a number"),
        ("watershed in.nii out.nii --mask small.npy", "small.npy: must have the input's shape"),
        ("watershed in.nii small.npy --mask small.npy --overwrite", "is an input"),
        ("watershed in.nii out.nii --method topological --no-lines", "takes no"),
        ("measure small.npy out.csv", "must be whole numbers"),
        ("measure in.nii out.nii", "must end in .csv"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(command, cause, capsys, tmp_path):
    np.save("small.npy", np.full((2, 2), 0.5))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert main(command.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
