import csv
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.mask.settings import Masking
from napari_maxtree.objects.measuring import Measuring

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


def test_the_released_columns_come_first_and_then_the_origin(capsys):
    [row, *_] = rows_of("measure in.nii --threshold otsu --spacing 1,2,3", capsys)
    assert ",".join(row) == (
        "label,voxels,volume,mean_intensity,non_compactness,inscribed_radius,centroid_z,centroid_y,centroid_x,"
        "first_z,last_z,first_y,last_y,first_x,last_x,length_unit,file,frame,recipe,version,segment,"
        "surface,sphericity,major_length,middle_length,minor_length,centre_x,centre_y,centre_z"
    )
    assert list(row.values())[16:19] == ["in.nii", "", "napari-maxtree measure --threshold 4 --spacing 1,2,3"]


def test_counting_flags_and_the_recipe_column_that_repeats_them(capsys):
    inside = np.indices(IMAGE.shape)[2] < 7
    np.save("region.npy", inside)
    flags = "--threshold 2 --dark --region region.npy --smallest 0.5 --largest 2 --border sides"
    rows = rows_of(f"measure in.nii {flags} --labels labels.nii --totals totals.csv", capsys)
    labels, count = ndimage.label((IMAGE < 2) & inside)
    cut = {*labels[:, [0, -1]].ravel(), *labels[:, :, [0, 6]].ravel()}
    kept = [each for each in range(1, count + 1) if 2 <= (labels == each).sum() <= 8 and each not in cut]
    assert kept
    assert [int(row["voxels"]) for row in rows] == [(labels == each).sum() for each in kept]
    np.testing.assert_array_equal(mt.read("labels.nii").data, ndimage.label(np.isin(labels, kept))[0])
    [totals] = csv.DictReader(Path("totals.csv").read_text().splitlines())
    assert (int(totals["objects"]), float(totals["region_volume"])) == (len(kept), inside.sum() / 4)
    assert rows_of(f"{rows[0]['recipe'].removeprefix('napari-maxtree ')} in.nii", capsys) == rows


def test_objects_of_one_channel_with_intensities_of_another(capsys):
    film = np.stack([np.stack([IMAGE > 8, IMAGE * 0 + time], 1) for time in (3, 4)])
    mt.write("film.ome.tif", mt.Volume(film, SPACING, "mm", axes="TZCYX"))
    command = "measure film.ome.tif --channel 0 --intensity-channel 1 --labels labels.ome.tif"
    rows = rows_of(command, capsys)
    assert [(row["time"], row["frame"], row["mean_intensity"]) for row in rows] == [
        ("0", "T=0 C=0", "3.0"),
        ("1", "T=1 C=0", "4.0"),
    ]
    np.testing.assert_array_equal(mt.read("labels.ome.tif").data.squeeze(), film[:, :, 0])
    later = rows_of(f"{command} --time 1 --overwrite", capsys)
    assert later[0]["recipe"].endswith("--channel 0 --time 1")
    assert [row | {"recipe": ""} for row in later] == [row | {"recipe": ""} for row in rows[1:]]


def test_a_preset_filters_first_and_flags_override_it(capsys):
    settings = FilterSettings(criteria=(Criterion("area", 3),), rule="direct")
    recipe = mt.Recipe(settings, measuring=Measuring(largest=1), mask=Masking(level=7))
    recipe.save("p.toml")
    labels, count = ndimage.label(mt.MaxTree(IMAGE).filter("area", 3) > 7)
    sizes, means = np.bincount(labels.ravel())[1:], ndimage.mean(IMAGE, labels, range(1, count + 1))
    rows = rows_of("measure in.nii --preset p.toml", capsys)
    assert [float(row["mean_intensity"]) for row in rows] == pytest.approx(means[sizes <= 4].tolist())
    assert len(rows) < count == len(rows_of("measure in.nii --preset p.toml --largest inf", capsys))
    texts = {rows[0]["recipe"]}
    for level in 8, 9:
        replace(recipe, pins=(Pin((0, 0, 0), level, keep=True),)).save("p.toml")
        texts.add(rows_of("measure in.nii --preset p.toml", capsys)[0]["recipe"])
    assert len(texts) == 3


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("label in.nii out.nii --connectivity 8", "6, 18 or 26"),
        ("label in.nii out.nii --split -1", "0 or more"),
        ("label in.nii out.nii --split 1 --no-background", "needs a background"),
        ("label in.nii in.nii --overwrite", "is an input"),
        ("distance in.nii out.nii --threshold nan", "must be a number"),
        ("watershed in.nii out.nii --mask small.npy", "small.npy: the mask must have the image's shape"),
        ("watershed in.nii small.npy --mask small.npy --overwrite", "is an input"),
        ("watershed in.nii out.nii --method topological --no-lines", "takes no"),
        ("measure small.npy out.csv", "must be whole numbers"),
        ("measure in.nii out.nii", "must end in .csv"),
        ("measure in.nii out.csv --totals out.csv", "the same name"),
        ("measure in.nii out.csv --smallest 3 --largest 2", "above the largest"),
        ("measure in.nii out.csv --smallest nan", "0 or more"),
        ("measure in.nii out.csv --intensity-channel 1", "no channel 1"),
        ("measure in.nii out.csv --time 2", "no time point 2"),
        ("measure in.nii out.csv --dark", "needs a --threshold"),
        ("measure in.nii out.csv --mask in.nii", "use --region"),
        ("measure in.nii out.csv --region small.npy", "must have the image's shape"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(command, cause, capsys, tmp_path):
    np.save("small.npy", np.full((2, 2), 0.5))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert main(command.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
