"""Whole studies, through the command."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, save_workspace
from napari_maxtree.study.folder import Folder
from napari_maxtree.study.plan import Study
from napari_maxtree.study.reviewing import judge
from napari_maxtree.study.running import follow_review
from napari_maxtree.study.spreading import Spreader
from napari_maxtree.study.voting import consensus


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def study(words):
    return main(["study", *words.split()] + ([] if "--output-dir" in words else ["--output-dir", "out"]))


def save(path, image, spacing=2, units="µm"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    mt.write(path, mt.Volume(image, spacing, units))


def bars(count, length=40):
    """Bars of 3 × 3 voxels along x."""
    image = np.full((9, 48, 48), 10, np.uint8)
    for number in range(count):
        image[3:6, 4 + 8 * number : 7 + 8 * number, 4 : 4 + length] = 200
    return image


def published(folder):
    files = (each for each in Path(folder).rglob("*") if each.is_file())
    return {each.relative_to(folder): each.read_bytes() for each in files if ".study" not in each.parts}


def stamps():
    return {each.name: each.stat().st_mtime_ns for each in Path("out/masks").iterdir()}


@pytest.fixture
def sheet():
    for name, count in zip("abcd", (2, 3, 4, 5), strict=True):
        save(f"data/{name}.nrrd", bars(count))
    Path("s.csv").write_text(
        "file,group\n" + "".join(f"data/{a}.nrrd,{b}\n" for a, b in zip("abcd", "xxyy", strict=True))
    )
    return "s.csv --task none --level 100"


@pytest.mark.parametrize("share", [0.75, 1])
def test_brightness_and_noise_neither_hide_a_difference_nor_make_one(made, share):
    for seed in range(6):
        save(f"scans/control/{seed}.nrrd", made.vessel_scan(seed + 50, 800, 100, 16, (32, 64, 64)))
        save(f"scans/a treatment/{seed}.nrrd", made.vessel_scan(seed + 50, 800 * share, 200, 8, (32, 64, 64)))
    assert study("scans") == 0
    rows = rows_of("out/scans.csv")
    assert (len(rows), len({row["recipe"] for row in rows})) == (12, 1)
    assert min(float(row["level"]) for row in rows[:6]) > max(float(row["level"]) for row in rows[6:])
    changes = {row["measure"]: row for row in rows_of("out/groups.csv") if row["reference"] == "control"}
    # Tubes that run into each other hide some of what was drawn.
    true = [
        [
            mt.centrelines(made.vessel_scan(seed + 50, length, 100, 0, (32, 64, 64)) > 280).totals()
            for seed in range(6)
        ]
        for length in (800, 800 * share)
    ]
    for measure, name in ("Length density", "length"), ("Volume fraction", "volume"):
        ratio = sum(each[name] for each in true[1]) / sum(each[name] for each in true[0])
        assert float(changes[measure]["change_percent"]) == pytest.approx(100 * (ratio - 1), abs=5)
        assert changes[measure]["verdict"].startswith("Lower" if share < 1 else "No clear difference")


def test_rows_equal_those_of_the_single_commands(sheet):
    assert study(f"{sheet} --distance-maps") == 0
    assert not main(
        [
            "network",
            "data/c.nrrd",
            "b.csv",
            "--preset",
            "out/recipe.toml",
            "--totals",
            "t.csv",
            "--distances",
            "d.csv",
        ]
    )
    for ours, theirs in ("scans", "t"), ("branches", "b"), ("distances", "d"):
        own = [row for row in rows_of(f"out/{ours}.csv") if row["scan_id"] == "c"]
        for row, single in zip(own, rows_of(f"{theirs}.csv"), strict=True):
            assert (row["file"], row["group"]) == ("data/c.nrrd", "y")
            assert all(
                row[name] == text
                for name, text in single.items()
                if text and name not in ("recipe", "version")
            )
    np.testing.assert_array_equal(mt.read("out/masks/c_mask.nii.gz").data, bars(4) > 100)
    expected = ndimage.distance_transform_edt(bars(4) < 100, 2)
    np.testing.assert_allclose(mt.read("out/distance_maps/c_distances.nii.gz").data, expected, rtol=1e-6)
    row = rows_of("out/scans.csv")[2]
    assert float(row["length_density_mm"]) == pytest.approx(
        float(row["length"]) / 1e3 / (9 * 48 * 48 * 8 / 1e9)
    )


def test_a_second_run_does_only_what_is_missing_or_changed(sheet, capsys):
    study(sheet)
    before = stamps()
    os.utime("data/a.nrrd")
    save("data/b.nrrd", bars(1))
    Path("out/masks/c_mask.nii.gz").unlink()
    Path("s.csv").write_text(Path("s.csv").read_text().replace("data/d.nrrd,y\n", "").replace(",x", ",z"))
    assert study(sheet) == 0
    assert "measured 2 of 3, and kept 1" in capsys.readouterr().err
    assert [stamp == before[name] for name, stamp in sorted(stamps().items())] == [True, False, False]
    study(f"{sheet} --output-dir fresh")
    report = {Path("report.html"): None}  # which says how many scans the recipe was chosen from
    assert published("out") | report == published("fresh") | report
    study(sheet.replace("100", "50"))
    assert "measured 3 of 3;" in capsys.readouterr().err.splitlines()[-1]


def test_a_killed_study_resumes_to_the_same_files(made):
    for seed in range(8):
        save(f"scans/{seed % 2}/{seed}.nrrd", made.vessel_scan(seed, 300, 100, 8, (24, 48, 48)))
    study("scans --output-dir whole")
    for wanted in ".study/scans/*/choice.json", "masks/*.gz":
        command = [sys.executable, "-m", "napari_maxtree", "study", "scans", "--output-dir", "out"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            while len(list(Path("out").glob(wanted))) < 2 and process.poll() is None:
                time.sleep(0.002)
            process.kill()
    assert all(mt.read(each).data.any() for each in Path("out").glob("masks/*.gz"))
    Path("out/masks/.partial-0").mkdir()
    assert study("scans") == 0
    assert published("out") == published("whole")
    assert not list(Path("out").rglob(".partial-*"))


def test_a_cluster_gives_the_same_files(sheet):
    from distributed import LocalCluster

    study(sheet)
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(
        host="127.0.0.1", protocol="tcp", processes=False, n_workers=2, threads_per_worker=1, **quiet
    ) as cluster:
        assert study(f"{sheet} --scheduler {cluster.scheduler_address} --output-dir far") == 0
    assert published("far") == published("out")


def test_a_bad_scan_gets_a_row_and_stops_nothing(sheet):
    Path("data/b.nrrd").write_bytes(Path("data/b.nrrd").read_bytes()[:-30])
    assert study(sheet) == 1
    rows = rows_of("out/scans.csv")
    assert [(row["status"], row["branches"]) for row in rows[:3]] == [
        ("measured", "2"),
        ("failed", ""),
        ("measured", "4"),
    ]
    assert "truncated" in rows[1]["error"]
    save("data/b.nrrd", bars(3))
    assert study(sheet) == 0


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            "file\ndata/x.nrrd\ndata/a.nrrd\ny.nii",
            "line 2: there is no data/x.nrrd in .*\n.*line 4: there is no y.nii",
        ),
        (
            "file,units\ndata/a.nrrd,mm\ndata/b.nrrd,",
            r"mix units: 1 scan 3-D in mm \(data/a.nrrd\); 1 scan 3-D in µm",
        ),
        ("file\ndata/a.nrrd\n./data/a.nrrd", "line 3: it repeats the scan of line 2"),
        ("file,region\ndata/a.nrrd,roi.nii", "there is no roi.nii"),
        ("file,spacing\ndata/a.nrrd,fine", "the voxel size must be"),
        ("scan,group\ndata/a.nrrd,x", "a column called file"),
        ('file,group\ndata/a.nrrd,"x\ndata/b.nrrd,y', "line 2: its quotes do not pair up"),
    ],
)
def test_a_faulty_sheet_is_refused_before_any_work(sheet, lines, words, capsys):
    Path("s.csv").write_text(lines)
    assert study(sheet) == 1
    assert re.search(words, capsys.readouterr().err)
    assert not Path("out").exists()


def test_nothing_of_the_users_is_replaced(sheet, capsys):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    shutil.copy("s.csv", "scans.csv")
    assert study(sheet) == study("scans.csv --output-dir . --overwrite") == 1
    assert (Path("out/report.html").read_text(), Path("scans.csv").read_text()) == (
        "mine",
        Path("s.csv").read_text(),
    )
    with Folder(Path("locked")).locked():
        command = [sys.executable, "-m", "napari_maxtree", "study", *sheet.split(), "--output-dir", "locked"]
        assert "another run" in subprocess.run(command, capture_output=True, encoding="utf-8").stderr


def test_users_text_stays_text_and_the_odd_scan_comes_first():
    odd = '<script>alert("$x$")</script> & Müller'
    with Path("s.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [["file", "group", "<b>", "volume"], *([f"{n}.nrrd", odd, "=1+1", "-2"] for n in range(6))]
        )
    for number in range(6):
        save(f"{number}.nrrd", bars(1 if number == 4 else 5, 40 - number))
    assert study("s.csv --task none --level 100") == 0
    assert [rows_of("out/scans.csv")[0][name] for name in ("group", "<b>", "sheet_volume")] == [
        odd,
        "'=1+1",
        "-2",
    ]
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(Path("out/report.html").read_text("utf-8"))
    assert "script" not in dict(tags)
    assert odd in "".join(texts)
    links = [value for _, keys in tags for key, value in keys if key in ("src", "href", "xlink:href")]
    assert all(each.startswith(("#", "data:")) for each in links)
    assert sum(each.startswith("data:") for each in links) == 6 * 4
    assert next(each for each in texts if each.strip().endswith(".nrrd")) == "4.nrrd"


def test_an_atlas_channels_and_frames_give_a_row_each():
    cells = np.zeros((9, 48, 48), np.uint8)
    cells[3:6, 20:23, 6:9] = cells[3:6, 30:33, 30:33] = cells[3:6, 40:43, 36:39] = 150
    for name, order in ("a", [0, 1]), ("b", [1, 0]):
        image = np.stack([np.stack([bars(1), cells])[order]] * 2)
        mt.write(
            f"{name}.ome.tif",
            with_channel_names(mt.Volume(image, 2, "µm"), np.array(["CD31", "DAPI"])[order]),
        )
    halves = np.broadcast_to(np.repeat([7, 300], 12), (5, 24, 24)).astype(np.uint16)
    mt.write(
        "atlas.nrrd",
        mt.Volume(halves, None, "µm", np.diag([4, 4, 4, 1.0]) + np.outer([1, 1, 1, 0], [0, 0, 0, 1])),
    )
    Path("names.csv").write_text("id;name\n7;left\n300;right")
    words = (
        "--channel dapi --region atlas.nrrd --region-names names.csv --vessels CD31 --task none --level 99"
    )
    assert study(f"a.ome.tif b.ome.tif {words}") == 0
    names = "time_point", "channel_name", "region_name", "objects", "intensity_CD31", "intensity_DAPI"
    expected = [
        (time, "DAPI", *each, "10.0", "150.0") for time in "01" for each in (("left", "1"), ("right", "2"))
    ]
    assert [tuple(row[name] for name in names) for row in rows_of("out/scans.csv")] == expected * 2
    objects = rows_of("out/objects.csv")[:3]
    assert [float(row["vessel_distance"]) for row in objects] == pytest.approx([28, 48, 68], abs=2)
    assert [row["region_label"] for row in objects] == ["7", "300", "300"]


def test_a_workspace_brings_its_corrections_but_not_its_settings(sheet):
    where = np.zeros((9, 48, 48), bool)
    where[:, :8] = True
    recipe = replace(
        mt.Recipe.from_dict({"mask": {"level": 5}}), corrections=(Correction.of("erase", 0, where),)
    )
    save_workspace(
        "w.maxtree", Workspace(StoredImage("d", checksum(bars(5)), (Path("data/d.nrrd").absolute(),)), recipe)
    )
    Path("s.csv").write_text(
        "file,workspace\ndata/d.nrrd,w.maxtree\nw.maxtree,\ndata/a.nrrd,w.maxtree\ndata/b.nrrd,"
    )
    assert study(sheet) == 1
    rows = rows_of("out/scans.csv")
    assert [(row["branches"], row["corrected"]) for row in rows] == [
        ("4", "yes"),
        ("4", "yes"),
        ("", "no"),
        ("3", "no"),
    ]
    assert "other settings" in rows[0]["warnings"]
    assert "made on another scan" in rows[2]["error"]


def test_an_exclusion_outlasts_a_new_method_and_an_acceptance_does_not(sheet):
    study(sheet)
    shutil.copytree(".", "../moved", dirs_exist_ok=True)
    opened = Study.load(Path("../moved/out"))
    assert opened.entries[0].file.parent.parent.name == "moved"
    opened = Study.load(Path("out"))
    judge(opened, opened.entries[0], "accepted")
    judge(opened, opened.entries[1], "excluded", "a bubble")
    follow_review(Path("out"))
    said = [(row["status"], row["reason"], row["branches"]) for row in rows_of("out/scans.csv")]
    assert said[:2] == [("accepted", "", "2"), ("excluded", "a bubble", "")]
    assert {row["scan_id"] for row in rows_of("out/branches.csv")} == set("acd")
    study(sheet.replace("100", "50") + " --overwrite")
    assert [row["status"] for row in rows_of("out/scans.csv")][:2] == ["measured", "excluded"]
    assert json.loads(Path("out/review.json").read_text())["version"] == 1


def test_the_commonest_kind_of_recipe_wins_with_its_median_numbers():
    def vote(rule, smoothing, title=""):
        return {
            "title": title,
            "recipe": mt.Recipe.from_dict({"rule": rule, "preparation": {"smoothing": smoothing}}).to_dict(),
        }

    votes = [vote("max", 1), vote("max", 9), vote("max", 2), *[vote("subtractive", 5)] * 3]
    votes += [vote("direct", 7, "No vessels found")] * 4
    for each in votes, votes[::-1]:
        recipe, agreeing = consensus(each)
        assert (recipe.settings.rule, recipe.preparation.smoothing, agreeing) == ("max", 2, 3)


def test_scans_run_side_by_side_only_as_memory_allows():
    assert [Spreader(4, 100).side_by_side(9, each) for each in (10, 40, 500, None)] == [4, 2, 1, 1]


def test_the_two_photon_stacks_go_through(shared_data):
    files = sorted((shared_data / "labelled").glob("*201*_image.nii.gz"))
    assert main(["study", *map(str, files), "--output-dir", "out"]) == 0
    for file in files:
        ours = mt.read(f"out/masks/{file.name.replace('.nii', '_mask.nii')}").data > 0
        theirs = mt.read(str(file).replace("_image", "_mask")).data > 0
        assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.6
