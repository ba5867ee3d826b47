"""Files from the release with presets of version 2 give the results that it gave.

That release wrote the preset, the workspaces, ``objects.csv`` and ``expected.npz``. Do not regenerate them.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.recipe.workspace import checksum, load_workspace


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(Path(__file__).parents[1] / "data" / "preset_version_2", tmp_path / "a")
    )


def assert_voxels(path, name):
    with np.load("expected.npz") as expected:
        np.testing.assert_array_equal(mt.read(path).data, expected[name], strict=True)


def rows_in(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("source", ["scan.npy --preset preset.toml", "with_scan.maxtree"])
def test_the_voxels_the_level_and_the_table_are_unchanged(source):
    assert main(f"filter {source} filtered.npy".split()) == 0
    assert_voxels("filtered.npy", "filtered")
    assert main(f"measure {source} new.csv --labels labels.npy --totals totals.csv".split()) == 0
    assert_voxels("labels.npy", "labels")
    assert float(rows_in("totals.csv")[0]["level"]) == 12
    for old, new in zip(rows_in("objects.csv"), rows_in("new.csv"), strict=True):
        assert list(new)[: len(old)] == list(old)
        for column in old.keys() - {"length_unit", "file", "frame", "recipe"}:
            assert float(new[column]) == pytest.approx(float(old[column]), rel=1e-12), column


def test_a_recovery_file_has_the_recipe_and_asks_for_its_scan(capsys):
    workspace = load_workspace("recovery.maxtree")
    assert workspace.recipe == mt.Recipe.load("preset.toml")
    assert (workspace.recipe.mask.level, workspace.recipe.mask.dark) == (12, True)
    assert workspace.scan.checksum == checksum(mt.read("scan.npy").data)
    assert main(["measure", "recovery.maxtree"]) == 1
    assert "came from no file: open it first" in capsys.readouterr().err


def test_a_marks_file_removes_the_same_voxels():
    flags = "--preset preset.toml --marks marks.csv --marks-floor 90"
    assert main(f"filter scan.npy marked.npy {flags}".split()) == 0
    assert_voxels("marked.npy", "marked")
