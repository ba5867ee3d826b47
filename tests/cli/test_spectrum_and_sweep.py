import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_maxtree as mt
from napari_maxtree import Recipe
from napari_maxtree.__main__ import main
from napari_maxtree.export.figure_facing import patient_turn
from napari_maxtree.export.sweep import export_sweep
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings

IMAGE = np.random.default_rng(0).integers(0, 40, (6, 8, 10), np.uint8)
MASK = np.roll(IMAGE, 1)
SPACING = (2, 1, 0.5)
PRESET = FilterSettings(
    TreeSettings(26, dark=True), (Criterion("diagonal", 3, 9), Criterion("area", 2)), "max"
)


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mt.write("in.nii", mt.Volume(IMAGE, SPACING, "mm"))
    np.save("mask.npy", MASK)
    np.save("series.npy", [MASK, IMAGE])
    Recipe(PRESET).save("preset.toml")


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def table():
    with Path("out.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[-5:] == ["length_unit", "file", "frame", "recipe", "version"]
    return header[:-5], np.array([row[:-5] for row in rows], float)


def test_the_table_says_what_made_it():
    assert run("spectrum series.npy out.csv --frame 2 --attribute area --dark --no-plot") == 0
    with Path("out.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["file"], row["frame"]) == ("series.npy", "T=1")
    assert row["recipe"] == "napari-maxtree spectrum --attribute area --frame 2 --dark"


@pytest.mark.parametrize(
    ("flags", "attribute", "tree_settings", "mask"),
    [
        ("in.nii", "non_compactness", TreeSettings(), None),
        ("in.nii --attribute volume --dark --connectivity 18", "volume", TreeSettings(18, dark=True), None),
        ("in.nii --attribute area --mask mask.npy", "area", TreeSettings(), MASK),
        ("in.nii --bridge 1", "non_compactness", TreeSettings(links="bridge"), None),
        ("in.nii --preset preset.toml", "diagonal", PRESET.tree, None),
        ("in.nii --preset preset.toml --no-dark --attribute height", "height", TreeSettings(26), None),
        ("series.npy --frame 2 --spacing 2,1,0.5", "non_compactness", TreeSettings(), None),
    ],
)
def test_the_table_holds_the_sums_of_real_results(flags, attribute, tree_settings, mask):
    assert run(f"spectrum {flags} out.csv --bins 6 --no-plot") == 0
    header, rows = table()
    assert header == [f"{attribute}_from", f"{attribute}_to", "mass", "filtered_sum"]
    tree = tree_settings.build(IMAGE, SPACING, mask=mask)
    sums = [int(tree.filter(attribute, edge, "subtractive").sum()) for edge in [*rows[:, 0], rows[-1, 1]]]
    assert len(rows) == 6
    assert rows[:, 3].tolist() == sums[:-1]
    assert rows[:, 2].tolist() == np.abs(np.diff(sums)).tolist()
    assert sums[0] == IMAGE.sum()
    assert not Path("out.png").exists()


def test_a_size_shape_table_holds_what_each_pair_of_windows_keeps():
    assert run("spectrum in.nii out.csv --size volume --bins 4") == 0
    header, rows = table()
    assert header == ["volume_from", "volume_to", "non_compactness_from", "non_compactness_to", "mass"]
    tree = mt.MaxTree(IMAGE, spacing=SPACING)
    size, shape = tree.attribute("volume"), tree.attribute("non_compactness")
    for size_from, size_to, shape_from, shape_to, mass in rows:
        inside = (size_from <= size) & (size < size_to) & (shape_from <= shape) & (shape < shape_to)
        assert mass == (tree.filter(inside, rule="subtractive") - IMAGE.min()).sum()
    assert (len(rows), rows[:, 4].sum()) == (16, (IMAGE - IMAGE.min()).sum())
    with Image.open("out.png") as plot:
        assert plot.size == (1050, 675)


def test_the_plot_names_the_file_as_plain_text_and_the_unit():
    Path("in.nii").rename(r"$\nonsense$.nii")
    assert run(r"spectrum $\nonsense$.nii out.csv --attribute volume --plot plot.svg") == 0
    plot = Path("plot.svg").read_text(encoding="utf-8")
    assert r"$\nonsense$.nii" in plot
    assert "Volume (mm³)" in plot


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("flags", ["", "--size area"])
def test_a_constant_image_in_a_script_that_the_font_lacks_plots_quietly(flags):
    np.save("血管.npy", np.ones((3, 3), np.uint8))
    assert run(f"spectrum 血管.npy out.csv {flags}") == 0
    assert not table()[1][:, -1 if flags else -2].any()


@pytest.mark.parametrize(
    ("flags", "settings", "options"),
    [
        ("out.png", FilterSettings(rule="direct"), {}),
        ("out.gif --rule subtractive --steps 3 --axis x", FilterSettings(), {"steps": 3, "axis": 2}),
        (
            "out.png --attribute volume --threshold 2,8 --residue",
            FilterSettings(criteria=(Criterion("volume"),), rule="direct", residue=True),
            {"thresholds": [2, 8], "unit": "mm³"},
        ),
        ("out.png --preset preset.toml --steps 2", PRESET, {"steps": 2, "unit": "mm"}),
    ],
)
def test_sweep_passes_its_flags_on(flags, settings, options):
    assert run(f"sweep in.nii {flags}") == 0
    written = Path(flags.split()[0])
    expected = written.with_stem("expected")
    turn = patient_turn(np.eye(3), options.get("axis", 0))
    export_sweep(expected, settings.tree.build(IMAGE, SPACING), settings, turn=turn, **options)
    assert written.read_bytes() == expected.read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("spectrum in.nii out.txt", "must end in .csv"),
        ("spectrum in.nii out.csv --plot out.bmp", ".png, .svg or .pdf"),
        ("spectrum in.nii out.csv --plot missing/out.png", "folder does not exist"),
        ("spectrum in.nii old.csv", "old.png: exists"),
        ("spectrum in.nii out.csv --size girth", "unknown attribute 'girth'"),
        ("spectrum in.nii out.csv --size area --attribute area", "must differ"),
        ("spectrum in.nii out.csv --bins 5000", "from 1 to 1000"),
        ("spectrum series.npy out.csv", "choose one with --frame"),
        ("spectrum infinite.npy out.csv", "infinit"),
        ("sweep series.npy out.png --frame 3", "its last is 2"),
        ("sweep in.nii out.mp4", ".gif for an animation"),
        ("sweep in.nii old.png", "--overwrite"),
        ("sweep in.nii out.png --threshold 1,two", "numbers like"),
        ("sweep in.nii out.png --threshold 1,5 --upper 3", "must not be below"),
        ("sweep in.nii out.png --threshold 1 --steps 3", "not allowed with"),
        ("sweep infinite.npy out.png --axis x", "2-D image cannot be projected"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(line, cause, capsys):
    Path("old.png").write_text("old")
    np.save("infinite.npy", np.float32([[0, np.inf]]))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(line) in (1, 2)
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
