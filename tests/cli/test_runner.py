"""One recipe gives one mask and one table: from a preset, a workspace, a batch, its own record, or Python."""

import csv
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.prepare.region import Bitmap
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, save_workspace
from napari_maxtree.separation.marks import Mark, Separation

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 20, 24)), 1.2)
IMAGE = np.clip(FIELD * 400 + 100, 0, 255).astype(np.uint8)
TURNED = np.array([[0, 0, 2, 5], [0.5, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
SCAN = mt.Volume(IMAGE, None, "mm", TURNED)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mt.write("scan.nii", SCAN)


def run(line, *more):
    assert main([*shlex.split(line), *more, "--overwrite"]) == 0


def rows_in(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def random_recipe(seed):
    rng = np.random.default_rng(seed)

    def some(**choices):
        return {key: value for key, value in choices.items() if rng.random() < 0.4}

    criterion = [{"attribute": "area", "threshold": 9}, {"attribute": "non_compactness", "threshold": 0.3}]
    keys = {"criteria": [criterion[seed % 2]], "rule": str(rng.choice(["direct", "subtractive", "max"]))}
    keys |= some(dark=True, connectivity=26, links="bridge", task="specks")
    keys["region"] = some(box=[[1, 11], [0, 18], [2, 24]], grow=1.0)
    keys["preparation"] = some(smoothing=0.6, floor=20, background=9.0)
    keys["mask"] = some(
        level=float(rng.integers(40, 90)), dark=False, smoothing=0.4, largest_hole=9, smallest_piece=3
    )
    keys["measuring"] = some(
        connectivity=18, fill_holes=True, split=0.3, smallest=2, prune=1.5, mesh_smoothing=2
    )
    if seed % 3 == 1:
        keys["mask"] |= {"method": ["vessels", "objects"][seed % 2], "generosity": 0.9, "wall": 0.4}
    recipe = mt.Recipe.from_dict(keys)
    if seed % 3 == 0:
        peak = tuple(
            np.argwhere((IMAGE[3:9, 3:9, 5:].min() if keys.get("dark") else IMAGE.max()) == IMAGE)[0].tolist()
        )
        recipe = replace(recipe, separation=Separation((Mark((peak,), False),)))
    drawn = Bitmap.of(np.indices(IMAGE.shape).sum(axis=0) < 42, "drawn")
    return replace(recipe, region=replace(recipe.region, mask=drawn)) if seed % 4 == 0 else recipe


@pytest.mark.parametrize("seed", range(16))
def test_a_random_recipe_gives_the_same_by_every_way(seed):
    recipe = random_recipe(seed)
    recipe.save("p.toml")
    in_file = StoredImage("scan", checksum(IMAGE), (Path("scan.nii").absolute(),))
    save_workspace(
        "w.maxtree", Workspace(in_file if seed % 2 else replace(in_file, paths=(), volume=SCAN), recipe)
    )
    analysis = mt.analyse(SCAN, recipe)
    np.testing.assert_array_equal(analysis.filtered.data, recipe.apply(SCAN).data)
    np.testing.assert_array_equal(mt.analyse("w.maxtree").mask.data, analysis.mask.data)
    columns = {"measure": ("volume", analysis.objects), "network": ("length", analysis.network.branches)}
    for source in "w.maxtree", "scan.nii --preset p.toml":
        run(f"segment {source} mask.nii")
        np.testing.assert_array_equal(mt.read("mask.nii").data, analysis.mask.data)
        for command, (column, table) in columns.items():
            run(f"{command} {source} first.csv --totals totals.csv")
            rows, (totals,) = rows_in("first.csv"), rows_in("totals.csv")
            assert [float(row[column]) for row in rows] == table[column].tolist()
            run(
                totals["recipe"].removeprefix("napari-maxtree"),
                totals["file"],
                "again.csv",
                "--totals",
                "totals.csv",
            )
            assert (rows_in("again.csv"), rows_in("totals.csv")) == (rows, [totals])
    if analysis.mask.data.any():
        run("mesh scan.nii --preset p.toml --output-dir out --format ply")
        mesh = trimesh.load_mesh("out/scan_mesh.ply", process=False)
        np.testing.assert_allclose(mesh.vertices, analysis.mesh.vertices, atol=1e-4)


def test_segment_has_the_filters_flags_and_a_level(capsys):
    run("segment scan.nii mask.nrrd --attribute area --threshold 30 --dark --level 80")
    mask = mt.read("mask.nrrd")
    np.testing.assert_array_equal(
        mask.data, (mt.MinTree(IMAGE).filter("area", 30) < 80).view(np.uint8), strict=True
    )
    np.testing.assert_allclose(mask.affine, TURNED)
    run("segment scan.nii mask.nrrd --task none")
    np.testing.assert_array_equal(mt.read("mask.nrrd").data, threshold_otsu(IMAGE) < IMAGE)
    run("segment scan.nii first.nrrd")
    np.testing.assert_array_equal(mt.read("first.nrrd").data, mt.analyse(SCAN).mask.data)
    run("segment mask.nrrd same.nrrd")
    np.testing.assert_array_equal(mt.read("same.nrrd").data, mt.read("mask.nrrd").data)
    assert "taken as a mask" in capsys.readouterr().out


def test_a_region_file_is_recorded_by_name_and_the_intensities_are_the_scans():
    inside = np.indices(IMAGE.shape)[2] < 15
    mt.write("region.nii", SCAN.with_data(inside.astype(np.uint8)))
    run("measure scan.nii a.csv --task specks --region region.nii --level 120 --labels labels.nii")
    rows, labels = rows_in("a.csv"), mt.read("labels.nii").data
    assert "--region region.nii" in rows[0]["recipe"]
    assert not labels[~inside].any()
    means = ndimage.mean(IMAGE, labels, range(1, labels.max() + 1))
    assert [float(row["mean_intensity"]) for row in rows] == pytest.approx(means.tolist())
    run(rows[0]["recipe"].removeprefix("napari-maxtree"), "scan.nii", "b.csv")
    assert rows_in("b.csv") == rows


def test_a_batch_of_measures_goes_on_past_a_bad_scan_and_keeps_a_workspaces_scan(capsys):
    Path("out").mkdir()
    mt.write("out/scan_mask.nii", SCAN)
    scan = StoredImage("scan", checksum(IMAGE), (Path("out/scan_mask.nii").absolute(),))
    save_workspace("w.maxtree", Workspace(scan, mt.Recipe()))
    assert main(shlex.split("segment scan.nii w.maxtree --output-dir out --overwrite")) == 1
    np.testing.assert_array_equal(mt.read("out/scan_mask.nii").data, IMAGE)
    assert main(shlex.split("measure gone.nii scan.nii --level 255 --output-dir out")) == 1
    (totals,) = rows_in("out/totals.csv")
    assert (totals["objects"], totals["level"]) == ("0", "255.0")
    assert totals["warnings"] == "The mask is empty: no voxel is above the threshold, 255."
    assert totals["warnings"] in capsys.readouterr().err


def test_the_recipe_of_a_profile_gives_it_again():
    run("network scan.nii a.csv --threshold 90 --path 3,3,3 9,15,15 --profile first.csv")
    rows = rows_in("first.csv")
    run(rows[0]["recipe"].removeprefix("napari-maxtree"), "scan.nii", "b.csv", "--profile", "again.csv")
    assert rows_in("again.csv") == rows


def test_the_meshes_of_labels_ignore_dark():
    mt.write("labels.nii", SCAN.with_data(IMAGE // 128))
    run("mesh labels.nii plain.obj --labels")
    run("mesh labels.nii dark.obj --labels --dark")
    assert Path("dark.obj").read_bytes() == Path("plain.obj").read_bytes()
