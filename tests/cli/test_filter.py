import os
import shlex
import subprocess
import sys

import numpy as np
import pytest
from files.makers import assert_as_in_itk, dicom_series, oblique, read_with_itk, voxels
from scipy import ndimage
from skimage.morphology import area_closing, area_opening

import napari_maxtree as mt
from napari_maxtree import Recipe
from napari_maxtree.__main__ import main
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.recipe.command import command_line

DATA = ndimage.uniform_filter(voxels((9, 12, 13), "uint8"), 2)
VOLUME = oblique(
    DATA, seed=5
)  # this tilt leaves the axes in the world's order, in which ties among peaks are broken
AREA = "--attribute area --threshold 9"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs ``filter`` in a folder that holds in.nrrd, and returns the exit status and the messages."""
    monkeypatch.chdir(tmp_path)
    mt.write("in.nrrd", VOLUME)

    def run(line):
        try:
            status = main(["filter", *shlex.split(line)])
        except SystemExit as stop:
            status = stop.code
        return status, capsys.readouterr().err

    return run


def tree(kind=mt.MaxTree, connectivity=6, mask=None):
    return kind(DATA, connectivity, VOLUME.spacing, mask=mask)


def test_result_overlays_its_source_in_itk(run, tmp_path):
    assert run(f"in.nrrd out.nii.gz {AREA} --connectivity 26") == (0, "")
    assert_as_in_itk(VOLUME.with_data(area_opening(DATA, 9, 3)), read_with_itk(tmp_path / "out.nii.gz"))


def several():
    each = tree()
    return each.filter(
        each.select("elongation", 1.5) & each.select("area", 3, 40) & each.select("height", 0, 30)
    )


FLAGS = {
    "": lambda: tree().filter("non_compactness", 2, "direct"),
    f"{AREA} --dark": lambda: area_closing(DATA, 9),
    f"{AREA} --residue": lambda: DATA - area_opening(DATA, 9),
    f"{AREA} --upper 99": lambda: tree().filter("area", 9, upper=99),
    "--attribute area --upper 99": lambda: tree().filter("area", 0, upper=99),
    "--attribute volume --threshold 9 --spacing 2,1,1.5": lambda: area_opening(DATA, 3),
    "--threshold 0.9 --rule viterbi --threads 3": lambda: tree().filter("non_compactness", 0.9, "viterbi"),
    "--attribute mean_intensity --threshold -1e3": lambda: DATA,
    "--attribute elongation --threshold 1.5 --also area:3:40 --also height::30": several,
    "--peaks 3 --peaks-by volume": lambda: tree().filter(tree().select_peaks(3, "volume")),
    f"{AREA} --bridge 1": lambda: tree(mask=ndimage.grey_closing(DATA, 3)).filter("area", 9),
    f"{AREA} --cut 2": lambda: tree(mask=ndimage.grey_opening(DATA, 5)).filter("area", 9),
    f"{AREA} --bridge 1 --dark": lambda: tree(mt.MinTree, mask=ndimage.grey_opening(DATA, 3)).filter(
        "area", 9
    ),
    f"{AREA} --mask mask.npy": lambda: tree(mask=DATA[::-1]).filter("area", 9),
}


@pytest.mark.parametrize("flags", FLAGS)
def test_each_flag(run, flags):
    np.save("mask.npy", DATA[::-1])
    assert run(f"in.nrrd {flags} out.npy") == (0, "")
    np.testing.assert_array_equal(np.load("out.npy"), FLAGS[flags](), strict=True)


@pytest.mark.parametrize(
    "settings",
    [
        FilterSettings(criteria=(Criterion("non_compactness", 1 / 3),)),
        FilterSettings(
            TreeSettings(18, True, "cut", 1), (Criterion("area", 3, 1e3), Criterion("height", -np.inf, 9))
        ),
        FilterSettings(TreeSettings(links="bridge", radius=2), (), "max", 4, "grey_volume", residue=True),
    ],
)
def test_a_preset_and_a_copied_command_give_the_settings_voxels(run, settings):
    expected = settings.apply(settings.tree.build(DATA, VOLUME.spacing))
    assert not np.array_equal(expected, DATA)
    Recipe(settings).save("my.toml")
    assert run("in.nrrd preset.npy --preset my.toml") == (0, "")
    assert run(command_line(Recipe(settings), "in.nrrd", "it's a copy.npy").split(" ", 2)[2]) == (0, "")
    for name in ("preset.npy", "it's a copy.npy"):
        np.testing.assert_array_equal(np.load(name), expected)


def test_flags_override_a_preset(run):
    Recipe(FilterSettings(TreeSettings(26, dark=True), (Criterion("area", 2),))).save("my.toml")
    run("in.nrrd out.npy --preset my.toml --threshold 9 --no-dark")
    np.testing.assert_array_equal(np.load("out.npy"), area_opening(DATA, 9, 3))


@pytest.mark.parametrize("axes", ["TZYX", "ZCYX"])
def test_each_time_point_or_channel_in_turn(run, axes):
    axis = 0 if axes[0] == "T" else 1
    mt.write("in.ome.tif", oblique(np.stack([DATA, ~DATA], axis), axes=axes))
    mt.write("masks.npy", np.stack([DATA, ~DATA], axis))
    for mask in ("", "--mask masks.npy"):
        assert run(f"in.ome.tif out.ome.tif {AREA} --overwrite {mask}") == (0, "")
        expected = np.stack([area_opening(DATA, 9), area_opening(~DATA, 9)], axis)
        np.testing.assert_array_equal(mt.read("out.ome.tif").data, expected)


def test_colours_are_not_depth(run):
    mt.write("rgb.tif", mt.Volume(np.dstack(DATA[:3]), axes="YXS"))
    assert "each colour is filtered on its own" in run(f"rgb.tif out.npy {AREA}")[1]
    np.testing.assert_array_equal(np.load("out.npy"), np.dstack([area_opening(each, 9) for each in DATA[:3]]))


def test_raw_and_series_flags(run, tmp_path):
    DATA.tofile("a.raw")
    assert "give --shape Z,Y,X and --dtype" in run("a.raw out.npy")[1]
    dicom_series(tmp_path / "ct", DATA, name="a{}")
    dicom_series(tmp_path / "ct", DATA[:3], name="b{}", SeriesInstanceUID="1.2.1")
    assert "--series N\n  1: CT, axial, 3 × 12 × 13" in run("ct out.npy")[1]
    for source in ("a.raw --shape 9,12,13 --dtype uint8", "ct --series 2"):
        assert run(f"{source} out.npy {AREA} --overwrite") == (0, "")
        np.testing.assert_array_equal(np.load("out.npy"), area_opening(DATA, 9))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gone.nii out.npy", "gone.nii: no such file"),
        ("in.nrrd", "one input and one output"),
        ("in.nrrd old.npy out.npy", "--output-dir"),
        ("in.nrrd out.jpg", "out.jpg: cannot write this type"),
        ("in.nrrd gone/out.npy", "its folder does not exist"),
        ("in.nrrd old.npy", "old.npy: exists; add --overwrite"),
        ("in.nrrd ./in.nrrd --overwrite", "is an input"),
        ("in.nrrd link.nrrd --overwrite", "is an input"),
        ("in.nrrd old.npy --mask old.npy --overwrite", "is an input"),
        ("about.nhdr old.npy --overwrite", "is an input"),
        ("slices slices/1.tif --overwrite", "is an input"),
        ("in.nrrd out.npy --mask old.npy", "old.npy: the mask must have the image's shape (9, 12, 13)"),
        ("in.nrrd out.npy --attribute size --threshold 1", "unknown attribute 'size'; choose area"),
        ("in.nrrd out.npy --attribute area", "--attribute needs --threshold"),
        (f"in.nrrd out.npy {AREA} {AREA}", "given twice"),
        (f"in.nrrd out.npy {AREA} --upper 2", "must not be below"),
        ("in.nrrd out.npy --threshold nan", "must be a number"),
        ("in.nrrd out.npy --rule best", "unknown rule"),
        ("in.nrrd out.npy --also area", "must be like area:50"),
        ("in.nrrd out.npy --peaks 2 --peaks-by elongation", "choose area"),
        ("in.nrrd out.npy --connectivity 8", "in.nrrd: connectivity must be 6, 18 or 26"),
        ("in.nrrd out.npy --spacing 1,2", "spacing must be 3 positive"),
        ("in.nrrd out.npy --bridge 1 --cut 1", "not allowed with"),
        ("in.nrrd out.npy --preset gone.toml", "gone.toml: No such file"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, tmp_path, line, cause):
    np.save("old.npy", DATA[0])
    os.link("in.nrrd", "link.nrrd")
    header = "NRRD0004\ntype: uchar\ndimension: 2\nsizes: 13 12\nencoding: raw\nbyte skip: -1\n"
    (tmp_path / "about.nhdr").write_text(f"{header}data file: old.npy\n")
    (tmp_path / "slices").mkdir()
    for number in range(2):
        mt.write(f"slices/{number}.tif", DATA[number])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    status, message = run(line)
    assert status != 0 and cause in message and message.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_batch_goes_on_past_bad_inputs_and_lists_them(run, tmp_path):
    Recipe(FilterSettings(criteria=(Criterion("area", 9),))).save("my.toml")
    (tmp_path / "bad.mha").write_text("nonsense")
    dicom_series(tmp_path / "ct", DATA)
    (tmp_path / "other").mkdir()
    mt.write("other/in.nrrd", ~DATA)
    status, message = run(
        "bad.mha in.nrrd other/in.nrrd ct --preset my.toml --output-dir new/out --overwrite"
    )
    assert status == 1 and "100%|" in message
    summary, bad, twin = message.splitlines()[-3:]
    assert "filtered 2 of 4" in summary and "failed: bad.mha: it is not" in bad and "the same name" in twin
    outputs = sorted((tmp_path / "new/out").iterdir())
    assert [each.name for each in outputs] == ["ct_filtered.nii.gz", "in_filtered.nrrd"]
    for output in outputs:
        np.testing.assert_array_equal(mt.read(output).data, area_opening(DATA, 9))
    assert "exists; add --overwrite" in run("ct --output-dir new/out")[1]
    assert run("ct in.nrrd --output-dir new/out --format .MHA")[0] == 0
    assert "is an input" in run("ct new/out/ct_filtered.mha --output-dir new/out --format mha --overwrite")[1]


def test_ctrl_c_leaves_nothing(run, tmp_path, monkeypatch):
    def interrupt(path, _):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("napari_maxtree.files.npy.write", interrupt)
    assert run(f"in.nrrd out.npy {AREA}") == (130, "napari-maxtree: interrupted\n")
    assert [each.name for each in tmp_path.iterdir()] == ["in.nrrd"]


def test_a_process_needs_no_viewer_and_only_its_formats_libraries(run):
    script = "import sys; from napari_maxtree.__main__ import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "filter", "in.nrrd", "out.npy", *AREA.split()]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert not modules & {"napari", "qtpy", "nibabel", "pydicom", "tifffile", "matplotlib", "dask"}
    np.testing.assert_array_equal(np.load("out.npy"), area_opening(DATA, 9))


def test_threads_reach_the_compressor(run, monkeypatch):
    packer, asked = pytest.importorskip("isal.igzip_threaded"), []
    real = packer.open
    monkeypatch.setattr(packer, "open", lambda *given, **more: asked.append(more) or real(*given, **more))
    assert run(f"in.nrrd out.nii.gz {AREA} --threads 5")[0] == 0
    assert [each["threads"] for each in asked] == [5]
