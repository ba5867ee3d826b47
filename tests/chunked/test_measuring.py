"""Masks, objects and networks in chunks, against the same commands in memory."""

import csv
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.chunked import passes, plan, running
from napari_maxtree.cli import chunked_runs, in_chunks
from napari_maxtree.pipeline.pipeline import Pipeline

SHAPE, SPACING = (50, 70, 90), (1.5, 1, 1)
IN_CHUNKS = ["--memory-limit", "1GiB"]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch, tmp_path):
    """Tiles of 32 voxels a side, on threads."""

    @contextmanager
    def on_threads(*_):
        yield running.Runner(1 << 30, threads=2)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chunked_runs, "on_cluster", on_threads)
    monkeypatch.setattr(passes, "_SCRATCH_SIDE", {2: 32, 3: 32})
    monkeypatch.setattr(plan, "_MOST_VOXELS_A_TASK", 1)


def tubes(seed, shape=SHAPE, count=14):
    """Straight tubes in all directions, which cross here and there."""
    rng, axes = np.random.default_rng(seed), np.zeros(shape, bool)
    for start, stop in rng.uniform(0, np.subtract(shape, 1), (count, 2, len(shape))):
        axes[tuple(np.linspace(start, stop, 400).round().astype(int).T)] = True
    return ndimage.distance_transform_edt(~axes) < 2.5


def scan_of(mask, dtype="u1", seed=0):
    rng = np.random.default_rng(seed)
    slope = np.linspace(20, 60, mask.shape[-1])
    image = (
        slope + 120 * ndimage.gaussian_filter(mask.astype(float), 0.8) + rng.normal(0, 6, mask.shape)
    ).astype(dtype)
    if image.dtype.kind == "f":
        image[:2], image[..., 31:33, 40] = np.nan, np.nan
    mt.write("in.zarr", mt.Volume(image, SPACING[-mask.ndim :], "µm"))


def blobs(seed, shape=SHAPE):
    return (
        ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
        > (0.05, 0.12)[len(shape) == 2]
    )


@pytest.fixture
def atlas():
    """Three times coarser than the scan, with a margin outside and ragged regions."""
    z, y, x = np.indices((17, 24, 30))
    labels = np.where(np.hypot(y - 12, x - 15) < 11, 7 + 100 * (z + x > 22) + 1000 * (y > 14), 0) * (z > 1)
    affine = mt.Volume(labels, np.multiply(SPACING, 3), "µm").affine.copy()
    affine[:3, 3] += 1.2
    mt.write("atlas.nrrd", mt.Volume(labels.astype("u2"), affine=affine, units="µm"))


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_same_rows(found, expected, ignored=()):
    assert len(found) == len(expected) > 0
    for one, other in zip(found, expected, strict=True):
        assert list(one) == list(other)
        for name in (name for name in one if one[name] != other[name]):
            if name not in ignored and not name.endswith(("_low", "_high")):
                assert float(one[name]) == pytest.approx(float(other[name]), rel=1e-9), name


@pytest.mark.parametrize(
    ("dtype", "flags"),
    [
        ("u1", ""),
        ("u1", "--task vessels --region atlas.nrrd"),
        ("f4", "--smooth 1 --background 15 --attribute area --threshold 30 --level vessels"),
        (
            "u2",
            "--smooth 1 --clip-at-median --background 21 --tubeness 0.4 --region atlas.nrrd --grow 3",
        ),
        ("u1", "--rule subtractive --threshold 1 --crop 5:45,10:,:80 --level vessels --generosity 0.4"),
        ("i2", "--task none --level objects --region atlas.nrrd --outside"),
        ("f4", "--task none --level otsu --region atlas.nrrd"),
        ("u1", "--task none --level otsu --dark"),
        (
            "u1",
            "--task none --level 50 --smooth-mask 0.8 --largest-hole 20 --smallest-piece 30 --crop 3:,:60,:",
        ),
    ],
)
def test_the_mask_is_that_made_in_memory(atlas, dtype, flags):
    scan_of(tubes(1), dtype)
    assert main(["segment", "in.zarr", "whole.zarr", *flags.split()]) == 0
    assert main(["segment", "in.zarr", "tiled.zarr", *flags.split(), *IN_CHUNKS]) == 0
    whole, tiled = mt.read("whole.zarr"), mt.read("tiled.zarr")
    assert 0 < np.mean(whole.data) < 1
    assert_array_equal(tiled.data, whole.data, strict=True)
    assert_array_equal(tiled.affine, whole.affine)
    assert not list(Path().glob("*.partial"))


def test_the_filter_works_in_a_region_too(atlas):
    scan_of(tubes(1), "f4")
    mt.write("in.npy", mt.read("in.zarr"))
    flags = ["--smooth", "1", "--background", "9", "--region", "atlas.nrrd", "--threshold", "1"]
    assert main(["filter", "in.npy", "whole.npy", *flags]) == 0
    assert main(["filter", "in.zarr", "tiled.zarr", *flags]) == 0
    assert_array_equal(mt.read("tiled.zarr").data, mt.read("whole.npy").data)


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        (SHAPE, "--threshold 100"),
        (SHAPE, "--threshold 100 --connectivity 26 --border drop --smallest auto"),
        (SHAPE, "--threshold 100 --dark --fill-holes --border keep"),
        (SHAPE, "--task none --threshold objects --border sides --region atlas.nrrd --each-label"),
        ((150, 170), "--threshold otsu --connectivity 8 --largest 200 --border drop"),
    ],
)
def test_objects_are_those_found_in_memory(atlas, shape, flags):
    scan_of(blobs(2, shape))
    for name, more in ("whole", []), ("tiled", IN_CHUNKS):
        files = [f"{name}.csv", "--totals", f"{name}_totals.csv", "--labels", f"{name}.zarr"]
        assert main(["measure", "in.zarr", *files, *flags.split(), *more]) == 0
    assert_same_rows(rows_of("tiled.csv"), rows_of("whole.csv"))
    assert_same_rows(rows_of("tiled_totals.csv"), rows_of("whole_totals.csv"), ("level", "warnings"))
    assert_array_equal(mt.read("tiled.zarr").data, mt.read("whole.zarr").data, strict=True)


def test_what_does_not_fit_goes_on_in_chunks(monkeypatch, capsys):
    scan_of(blobs(2))
    assert main(["measure", "in.zarr", "whole.csv", "--threshold", "100"]) == 0
    monkeypatch.setattr(Pipeline, "objects", Mock(side_effect=MemoryError("no room")))
    assert main(["measure", "in.zarr", "tiled.csv", "--threshold", "100"]) == 0
    assert "in chunks" in capsys.readouterr().err
    assert_same_rows(rows_of("tiled.csv"), rows_of("whole.csv"))


def test_labels_keep_their_numbers():
    labels = ndimage.label(blobs(3))[0] % 9 * 1001
    mt.write("in.zarr", mt.Volume(labels))
    for name, more in ("whole", []), ("tiled", IN_CHUNKS):
        assert main(["measure", "in.zarr", f"{name}.csv", "--labels", f"{name}.zarr", *more]) == 0
    assert_same_rows(rows_of("tiled.csv"), rows_of("whole.csv"))
    assert_array_equal(mt.read("tiled.zarr").data, labels)


@pytest.mark.parametrize("flags", ["--split 1", "--diameter 9"])
def test_touching_objects_are_parted_alike(flags):
    centres = np.ones((150, 170), bool)
    centres[tuple(np.random.default_rng(4).integers(0, centres.shape, (130, 2)).T)] = False
    scan_of(ndimage.distance_transform_edt(centres) < 5)
    for name, more in ("whole", []), ("tiled", IN_CHUNKS):
        files = [f"{name}.csv", "--labels", f"{name}.zarr"]
        assert main(["measure", "in.zarr", *files, "--threshold", "100", *flags.split(), *more]) == 0
    whole, tiled = (np.asarray(mt.read(f"{name}.zarr").data) for name in ("whole", "tiled"))
    assert whole.max() > ndimage.label(whole)[1]
    assert len(np.unique([whole.ravel(), tiled.ravel()], axis=1).T) - 1 == whole.max() == tiled.max()


@pytest.mark.parametrize(("seed", "shape"), [(0, SHAPE), (1, SHAPE), (2, SHAPE), (3, (150, 170))])
def test_no_vessel_is_cut_or_counted_twice_at_a_seam(seed, shape):
    mt.write("in.zarr", mt.Volume(tubes(seed, shape).astype("u1"), SPACING[-len(shape) :], "µm"))
    for name, more in ("whole", []), ("tiled", IN_CHUNKS):
        assert (
            main(["network", "in.zarr", f"{name}.csv", "--totals", f"{name}_totals.csv", "--also=vtk", *more])
            == 0
        )
    (whole,), (tiled,) = rows_of("whole_totals.csv"), rows_of("tiled_totals.csv")
    assert list(tiled) == list(whole)
    for name in "length", "mean_radius", "volume", "branches", "junctions", "ends", "loops", "components":
        assert float(tiled[name]) == pytest.approx(float(whole[name]), rel=0.01), name
    whole, tiled = (
        sorted(float(row["length"]) for row in rows_of(f"{name}.csv")) for name in ("whole", "tiled")
    )
    np.testing.assert_allclose(tiled, whole, atol=1)


@pytest.mark.parametrize("flags", ["--threshold otsu", "--task none --threshold vessels"])
def test_a_coarse_atlas_has_a_row_for_each_region(atlas, flags):
    scan_of(tubes(5))
    for name, more in ("whole", []), ("tiled", IN_CHUNKS):
        files = [f"{name}.csv", "--totals", f"{name}_totals.csv", "--region", "atlas.nrrd", "--each-label"]
        assert main(["network", "in.zarr", *files, *flags.split(), *more]) == 0
    found = rows_of("tiled_totals.csv")
    assert [row["region_label"] for row in found] == ["7", "107", "1007", "1107"]
    for tiled, whole in zip(found, rows_of("whole_totals.csv"), strict=True):
        assert (tiled["recipe"], tiled["region_volume"]) == (whole["recipe"], whole["region_volume"])
        for name in "length", "volume", "junctions":
            assert float(tiled[name]) == pytest.approx(float(whole[name]), rel=0.01), name


def test_a_broken_run_goes_on_where_it_was_unless_its_input_changed(monkeypatch):
    scan_of(tubes(6))
    on_tile, calls, most = passes._on_tile, [], [np.inf]

    def counted(*arguments):
        if len(calls) >= most[0]:
            raise ConnectionError("lost")
        calls.append(on_tile(*arguments))

    def run(output, limit=np.inf):
        calls.clear()
        most[0] = limit
        return main(["network", "in.zarr", output, "--threshold", "vessels", *IN_CHUNKS]), len(calls)

    monkeypatch.setattr(passes, "_on_tile", counted)
    status, total = run("whole.csv")
    failed, done = run("resumed.csv", total - 10)
    assert (status, failed, Path("resumed.csv").exists()) == (0, 1, False)
    assert run("resumed.csv") == (0, total - done)
    assert rows_of("resumed.csv") == rows_of("whole.csv")
    run("changed.csv", total - 10)
    mt.write("in.zarr", mt.read("in.zarr").with_data(np.asarray(mt.read("in.zarr").data)[::-1]))
    assert run("changed.csv") == (0, total)


def test_a_recipe_is_chosen_once_from_samples_that_hold_the_specimen(monkeypatch, capsys):
    mask = np.zeros((40, 120, 120), bool)
    mask[:, :40] = tubes(7, (40, 40, 120), 8)  # the middle is empty
    scan_of(mask)
    monkeypatch.setattr(in_chunks, "_SAMPLE_SIDE", {3: 40})
    monkeypatch.setattr(in_chunks, "_SURVEY_BYTES_A_VOXEL", 1 << 20)
    assert main(["segment", "in.zarr", "out.zarr", *IN_CHUNKS]) == 0
    assert "chosen from 3 samples" in capsys.readouterr().err
    found = np.asarray(mt.read("out.zarr").data) > 0
    assert 2 * (found & mask).sum() / (found.sum() + mask.sum()) > 0.85


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("segment in.zarr out.nii --task none", "written as Zarr"),
        ("segment in.zarr out.zarr --task none --fill-lumens", "filling lumens is not supported"),
        ("measure in.zarr --threshold 9", "give an OUT.csv"),
        ("network in.zarr out.csv --skeleton s.nii", "--skeleton is not supported"),
        ("network in.zarr out.csv --region none.npy", "region is empty"),
        ("measure in.zarr out.csv --region none.npy", "region is empty"),
        ("network none.npy out.csv", "need an input that is Zarr"),
    ],
)
def test_what_cannot_run_is_refused_and_leaves_nothing(command, cause, capsys):
    scan_of(tubes(0))
    np.save("none.npy", np.zeros(SHAPE, "u1"))
    assert main([*command.split(), *IN_CHUNKS]) == 1
    assert cause in capsys.readouterr().err
    assert sorted(each.name for each in Path().iterdir()) == ["in.zarr", "none.npy"]


def test_an_empty_mask_gives_empty_tables():
    mt.write("in.zarr", mt.Volume(np.zeros(SHAPE, "u1")))
    for command, total in ("measure", "objects"), ("network", "length"):
        assert main([command, "in.zarr", f"{command}.csv", "--totals", f"{total}.csv", *IN_CHUNKS]) == 0
        (row,) = rows_of(f"{total}.csv")
        assert (float(row[total]), row["warnings"], rows_of(f"{command}.csv")) == (
            0,
            "The mask is empty.",
            [],
        )
