"""Zarr in and out. Stores are made and checked with the zarr library and by their JSON, not by our reader."""

import json
import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from samples import DTYPES, spread_over

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.chunked import store
from napari_maxtree.chunked.running import Runner
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.kernels.tree import chunks

IMAGE = np.random.default_rng(0).integers(-99, 99, (5, 140, 300)).astype(np.int16)
SETTINGS = FilterSettings(criteria=(Criterion("non_compactness", 0.6), Criterion("area", 5, 900)))
SMALL_TASKS = Runner(task_memory=1, threads=2)


def ome_store(path, data, version, axes, scale, translation=None):
    group = zarr.open_group(path, mode="w", zarr_format=3 if version == "0.5" else 2)
    group.create_array("s0", data=data, chunks=(2,) * (data.ndim - 2) + (50, 70))
    steps = [{"type": "scale", "scale": scale}]
    steps += [{"type": "translation", "translation": translation}] if translation else []
    image = {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
    new = {"ome": {"version": version, "multiscales": [image]}}
    group.attrs.update(new if version == "0.5" else {"multiscales": [image | {"version": version}]})
    return group


def space(*units):
    return [{"name": name, "type": "space", "unit": unit} for name, unit in zip("zyx", units, strict=True)]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_reads_ome_zarr_lazily_with_its_geometry(tmp_path, version):
    axes = [{"name": "t", "type": "time", "unit": "minute"}, {"name": "c", "type": "channel"}]
    axes += space("millimeter", "micrometer", "micrometer")
    data = IMAGE[np.newaxis, np.newaxis]
    ome_store(tmp_path / "é 1.ZARR", data, version, axes, [2, 1, 0.003, 0.5, 0.25], [0, 0, 1, 20, 30])
    volume = mt.read(tmp_path / "é 1.ZARR")
    assert isinstance(volume.data, da.Array)
    assert (volume.axes, volume.spacing, volume.units, volume.time_step) == (
        "TCZYX",
        (3, 0.5, 0.25),
        "µm",
        120,
    )
    assert_allclose(volume.affine[:-1, -1], [1000, 20, 30])
    assert_array_equal(volume.data, data)


def test_reads_plain_arrays_and_asks_which_of_a_group(tmp_path):
    group = zarr.open_group(tmp_path / "g.zarr", mode="w")
    group.create_array("a", data=IMAGE[0])
    group.create_array("b", data=IMAGE).attrs.update(resolution=[8, 4, 4], units=["nm"] * 3)
    with pytest.raises(ValueError, match=r"2 series.*1: a \(140, 300\)"):
        mt.read(tmp_path / "g.zarr")
    for volume in (mt.read(tmp_path / "g.zarr", series=2), mt.read(tmp_path / "g.zarr" / "b")):
        assert (volume.spacing, volume.units) == ((8, 4, 4), "nm")
        assert_array_equal(volume.data, IMAGE)


def test_broken_stores_name_the_cause(tmp_path):
    (tmp_path / "empty.zarr").mkdir()
    with pytest.raises(ValueError, match=r"empty\.zarr: it is not a Zarr folder"):
        mt.read(tmp_path / "empty.zarr")
    del ome_store(tmp_path / "gone.zarr", IMAGE, "0.4", space(*["meter"] * 3), [1, 1, 1])["s0"]
    with pytest.raises(ValueError, match=r"gone\.zarr: its array 's0' is missing"):
        mt.read(tmp_path / "gone.zarr")


def test_writes_a_pyramid_with_spacing_and_units(tmp_path):
    image = np.random.default_rng(1).integers(0, 999, (6, 3, 1030)).astype(np.uint16)
    affine = [[1.5, 0, 0, 7], [0, -0.5, 0, 8], [0, 0, 0.5, 9], [0, 0, 0, 1]]
    mt.write(tmp_path / "a.zarr", mt.Volume(image, units="µm", affine=affine))
    (written,) = json.loads((tmp_path / "a.zarr" / ".zattrs").read_text())["multiscales"]
    assert written["axes"] == space(*["micrometer"] * 3)
    scales = [level["coordinateTransformations"][0]["scale"] for level in written["datasets"]]
    assert scales == [[1.5, 0.5, 0.5], [1.5, 1, 1], [3, 2, 2], [6, 2, 4]]
    for level, scale in zip(written["datasets"], scales, strict=True):
        expected = image
        for axis, factor in enumerate(np.divide(scale, scales[0]).astype(int)):
            expected = np.maximum.reduceat(expected, range(0, image.shape[axis], factor), axis)
        assert_array_equal(zarr.open_array(tmp_path / "a.zarr" / level["path"]), expected)
    assert_array_equal(mt.read(tmp_path / "a.zarr").affine, affine)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_survives(tmp_path, dtype):
    image = spread_over(IMAGE[0] % 9, dtype, np.random.default_rng(0))
    mt.write(tmp_path / "a.zarr", image)
    assert_array_equal(np.asarray(mt.read(tmp_path / "a.zarr").data), image, strict=True)


def test_writing_replaces_zarr_but_no_other_folder(tmp_path):
    mt.write(tmp_path / "a.zarr", IMAGE)
    mt.write(tmp_path / "a.zarr", IMAGE[0, :9, :9])
    assert mt.read(tmp_path / "a.zarr").data.shape == (9, 9)
    (tmp_path / "b.zarr").mkdir()
    (tmp_path / "b.zarr" / "thesis.txt").write_text("mine")
    for write in (
        mt.write,
        lambda path, image: store.filter_to_zarr(mt.Volume(image), path, mt.Recipe(SETTINGS)),
    ):
        with pytest.raises(FileExistsError, match="never replaced"):
            write(tmp_path / "b.zarr", IMAGE)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.zarr", "b.zarr"]
    assert (tmp_path / "b.zarr" / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize("wrap", [np.asarray, zarr.array, lambda image: da.from_array(image, 99)])
def test_each_channel_and_the_residue(tmp_path, wrap):
    data, settings = (
        np.stack([IMAGE, -IMAGE], 1),
        FilterSettings(criteria=SETTINGS.criteria, rule="max", residue=True),
    )
    seen = []
    volume = mt.Volume(wrap(data), (2, 1, 1), "mm", axes="ZCYX")
    store.filter_to_zarr(
        volume, tmp_path / "out.zarr", mt.Recipe(settings), SMALL_TASKS, progress=seen.append
    )
    expected = [settings.apply(mt.MaxTree(image, spacing=(2, 1, 1))) for image in (IMAGE, -IMAGE)]
    assert_array_equal(zarr.open_array(tmp_path / "out.zarr" / "0")[:], np.array(expected), strict=True)
    assert len(seen) > 24
    assert_allclose(seen, sorted(seen))
    assert seen[-1] == 1
    assert [each.name for each in tmp_path.iterdir()] == ["out.zarr"]


def interrupt(image, path, settings=SETTINGS):
    cancel = threading.Event()
    with pytest.raises(mt.Cancelled):
        store.filter_to_zarr(
            mt.Volume(image),
            path,
            mt.Recipe(settings),
            Runner(1),
            progress=lambda done: done > 0.65 and cancel.set(),
            cancel=cancel,
        )


@pytest.mark.parametrize("change", ["nothing", "settings", "image"])
def test_interrupted_run_is_not_an_output_and_the_next_finishes_it(tmp_path, monkeypatch, change):
    out = tmp_path / "out.zarr"
    image = np.where(IMAGE > 50, IMAGE, 0) if change == "image" else IMAGE
    interrupt(image, out, FilterSettings() if change == "settings" else SETTINGS)
    assert not out.exists()
    with pytest.raises(ValueError, match="unfinished"):
        mt.read(tmp_path / "out.zarr.partial")

    painted, real = [], chunks.filter_chunk
    monkeypatch.setattr(chunks, "filter_chunk", lambda *arguments: painted.append(1) or real(*arguments))
    store.filter_to_zarr(mt.Volume(IMAGE), out, mt.Recipe(SETTINGS), SMALL_TASKS)
    assert_array_equal(mt.read(out).data, SETTINGS.apply(mt.MaxTree(IMAGE)))
    assert 0 < len(painted) < 6 if change == "nothing" else len(painted) == 6
    assert [each.name for each in tmp_path.iterdir()] == ["out.zarr"]


def test_two_runs_never_write_one_output(tmp_path):
    def second_run(done):
        with pytest.raises(BlockingIOError, match="another run"):
            store.filter_to_zarr(mt.Volume(IMAGE), tmp_path / "out.zarr", mt.Recipe())
        raise mt.Cancelled

    with pytest.raises(mt.Cancelled):
        store.filter_to_zarr(
            mt.Volume(IMAGE), tmp_path / "out.zarr", mt.Recipe(SETTINGS), progress=second_run
        )


@pytest.mark.parametrize(
    ("output", "flags", "words"),
    [
        ("out.zarr", ["--rule", "viterbi"], "viterbi is not supported in chunks"),
        ("out.zarr", ["--bridge", "1"], "(bridge) is not supported in chunks"),
        ("out.zarr", ["--peaks", "3"], "peaks is not supported in chunks"),
        ("out.zarr", ["--anatomy", "body"], "finding the body"),
        ("out.zarr", ["--memory-limit", "1MB"], "a worker needs at least 512 MiB"),
        ("out.nii", ["--memory-limit", "4GiB"], "both Zarr"),
        ("in.zarr", ["--overwrite"], "is an input"),
        ("in.zarr/inner.zarr", [], "overlaps an input"),
    ],
)
def test_command_refuses_by_name(tmp_path, capsys, output, flags, words):
    mt.write(tmp_path / "in.zarr", IMAGE)
    paths = [str(tmp_path / name) for name in ("in.zarr", output)]
    assert main(["filter", *paths, "--attribute", "area", "--threshold", "9", *flags]) == 1
    assert words in capsys.readouterr().err
    assert [each.name for each in tmp_path.iterdir()] == ["in.zarr"]


@pytest.mark.parametrize(("source", "output"), [("in.zarr", "out.nii"), ("in.nii", "out.zarr")])
def test_command_between_zarr_and_other_formats(tmp_path, source, output):
    mt.write(tmp_path / source, mt.Volume(IMAGE, (2, 1, 0.5), "mm"))
    assert (
        main(
            [
                "filter",
                str(tmp_path / source),
                str(tmp_path / output),
                "--attribute",
                "height",
                "--threshold",
                "9",
            ]
        )
        == 0
    )
    result = mt.read(tmp_path / output)
    assert (result.spacing, result.units) == ((2, 1, 0.5), "mm")
    assert_array_equal(result.data, mt.MaxTree(IMAGE).filter("height", 9))


def test_command_turns_to_chunks_when_the_tree_would_not_fit(tmp_path, monkeypatch, capsys):
    expected = mt.MaxTree(IMAGE).filter("area", 9)
    mt.write(tmp_path / "in.npy", IMAGE)
    monkeypatch.setattr("napari_maxtree.kernels.tree.footprint.MOST_VERTICES", 1000)
    words = ["filter", "--attribute", "area", "--threshold", "9", str(tmp_path / "in.npy")]
    assert main([*words, str(tmp_path / "out.npy")]) == 1
    assert "napari-maxtree filter IN OUT.zarr" in capsys.readouterr().err
    assert main([*words, str(tmp_path / "out.zarr")]) == 0
    assert_array_equal(mt.read(tmp_path / "out.zarr").data, expected)
