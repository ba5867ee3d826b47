"""Seeded property tests of second files and of absurd input, and the machine's limits."""

import csv
import os
import random
import re
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest
import tomli_w

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.ranges import RANGES
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.kernels import limits
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, save_workspace

IMAGE = vessel_phantom((16, 20, 24)).image
AFFINE = np.array([[2, 0, 0, 5], [0, -1, 0, 30], [0, 0, 1, -7], [0, 0, 0, 1.0]])
ODD = [
    0,
    -1,
    1e-300,
    1e-9,
    1e9,
    1e14,
    1e300,
    10**400,
    2**63,
    10**7,
    np.nan,
    np.inf,
    -np.inf,
    "",
    "x",
    True,
    [],
    [[1]],
    {},
    [1, 2],
]


@pytest.fixture(autouse=True)
def _scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mt.write("scan.nrrd", mt.Volume(IMAGE, None, "mm", AFFINE))


def numbers_with(region, command):
    words = (
        f"{command} scan.nrrd out.csv --level 80 --region {region} --each-label --totals t.csv --overwrite"
    )
    assert not main(words.split())
    with Path("t.csv").open(encoding="utf-8") as file:
        return [
            {name: text for name, text in row.items() if name != "recipe"} for row in csv.DictReader(file)
        ]


@pytest.mark.parametrize("seed", range(16))
def test_a_region_gives_the_same_numbers_however_it_is_stored(seed):
    rng, region = np.random.default_rng(seed), np.zeros(IMAGE.shape, np.uint8)
    region[3:13, 4:16, 5:20] = rng.integers(0, 3, (10, 12, 15))
    mt.write("plain.nrrd", mt.Volume(region, None, "mm", AFFINE))
    data, affine = region, AFFINE.copy()
    for axis in range(3):
        start, stop = rng.integers(-3, 4), IMAGE.shape[axis] + rng.integers(-3, 4)
        start, stop = (2, IMAGE.shape[axis] + 2) if seed % 4 == 0 else (start, stop)  # of the same shape
        padded = np.pad(data, [(3, 3) if each == axis else (0, 0) for each in range(3)])
        data = padded.take(range(start + 3, stop + 3), axis)
        affine[:, 3] += start * affine[:, axis]
        if seed % 4 == 1:  # twice as fine
            data, affine[:, axis] = data.repeat(2, axis), affine[:, axis] / 2
            affine[:, 3] -= affine[:, axis] / 2
        if rng.random() < 0.5:
            affine[:, 3] += (data.shape[axis] - 1) * affine[:, axis]
            data, affine[:, axis] = np.flip(data, axis), -affine[:, axis]
    order, unit = rng.permutation(3), "µm" if seed % 3 == 0 else "mm"
    affine[:3] *= 1000 if unit == "µm" else 1
    moved = mt.Volume(data.transpose(order), None, unit, affine[:, [*order, 3]])
    mt.write(name := f"moved.{rng.choice(['nrrd', 'nii.gz', 'mha'])}", moved)
    for command in "network", "measure":
        assert numbers_with(name, command) == numbers_with("plain.nrrd", command)
    recipe, scan = mt.Recipe(), mt.read("scan.nrrd")
    np.testing.assert_array_equal(recipe.apply(scan, moved).data, recipe.apply(scan, region).data)


@pytest.mark.parametrize(
    "command",
    [
        "filter o.nii",
        "segment o.nii",
        "measure o.csv --level 9",
        "network o.csv",
        "mesh o.stl",
        "spectrum o.csv",
        "sweep o.png",
    ],
)
def test_every_command_refuses_a_region_that_is_empty_or_lies_apart(command, capsys):
    far = AFFINE.copy()
    far[0, 3] = 900
    mt.write("far.nrrd", mt.Volume(np.ones_like(IMAGE), None, "mm", far))
    np.save("none.npy", np.zeros_like(IMAGE))
    name, *rest = command.split()
    for file, words in (
        ("far.nrrd", r"from \(900, 30, -7\).* from \(5, 30, -7\)"),
        ("none.npy", "the region is empty"),
    ):
        assert main([name, "scan.nrrd", *rest, "--region", file]) == 1
        assert re.search(words, capsys.readouterr().err)


def full_recipe():
    keys = {
        "links": "bridge",
        "radius": 1,
        "peaks": 50,
        "task": "vessels",
        "criteria": [{"attribute": "area", "threshold": 2, "upper": 1e6}],
        "region": {"box": [[0, 16], [0, 20], [1, 24]], "grow": 1},
        "preparation": {
            "smoothing": 0.5,
            "floor": 1,
            "ceiling": 250,
            "background": 15,
            "tubeness": 0.2,
            "scales": [1],
        },
        "pins": [{"voxel": [1, 1, 1], "level": 9, "keep": True}],
        "separation": {"floor": 5, "marks": [{"voxels": [[8, 9, 9]], "keep": True}]},
        "mask": {"level": 20, "smoothing": 0.5, "largest_hole": 5, "smallest_piece": 2},
        "measuring": {
            "diameter": 4,
            "smallest": 1,
            "largest": 1e4,
            "prune": 1,
            "mesh_smoothing": 2,
            "diameter_classes": [1, 2],
        },
        "roots": [{"point": [8, 9, 9]}],
        "segments": [{"label": 1, "name": "a", "colour": "#ff0000"}],
    }
    return replace(mt.Recipe.from_dict(keys), corrections=(Correction.of("paint", 1, IMAGE > 150),))


def mutated(table, rng):
    def places(holder):
        for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
            yield holder, key
            yield from places(value) if isinstance(value, dict | list) else ()

    holder, key = rng.choice(list(places(table)))
    holder[key] = rng.choice(ODD)
    text = tomli_w.dumps(table)
    return text if rng.random() < 0.9 else rng.choice([text[: rng.randrange(len(text))], f"a = {'[' * 5000}"])


def ends_in_a_result_or_one_line(words, capsys, about):
    try:
        status = main([*words.split(), "--overwrite"])
    except SystemExit as stop:
        status = stop.code
    errors = [line for line in capsys.readouterr().err.splitlines() if "warning" not in line]
    assert status == 0 or (len(errors) == 1 and "error" in errors[0]), about
    return errors[0] if status else ""


COMMANDS = ["measure {} o.csv", "network {} o.csv", "mesh {} o.glb", "segment {} o.seg.nrrd"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("MAXTREE_FUZZ_SEEDS", 3))))
def test_mutated_presets_and_workspaces(seed, capsys):
    rng, recipe = random.Random(seed), full_recipe()
    scan = StoredImage("scan", checksum(IMAGE), (Path("scan.nrrd").absolute(),), {"spacing": [2, 1, 1]})
    save_workspace(
        "good.maxtree", Workspace(scan, recipe, StoredImage("b", checksum(IMAGE), volume=mt.Volume(IMAGE)))
    )
    with zipfile.ZipFile("good.maxtree") as archive:
        index, links = archive.read("workspace.toml").decode(), archive.read("links.npy")
    for _ in range(30):
        Path("p.toml").write_text(text := mutated(recipe.to_dict(), rng))
        said = ends_in_a_result_or_one_line(
            rng.choice(COMMANDS).format("scan.nrrd") + " --preset p.toml", capsys, text
        )
        assert not said or re.search(r"p\.toml|scan\.nrrd|o\.seg", said), said
        with zipfile.ZipFile("w.maxtree", "w") as archive:
            archive.writestr("workspace.toml", text := mutated(tomllib.loads(index), rng))
            archive.writestr("links.npy", links)
        ends_in_a_result_or_one_line(rng.choice(COMMANDS).format("w.maxtree"), capsys, text)


@pytest.mark.parametrize(
    "good",
    [
        "z,y,x,kind,stroke\n8,9,9,keep,1\n3,4,5,remove,2",
        " ,Area,Mean,X,Y,Slice,Kind\n1,0,55,6,6,3,keep",
        "# Markups fiducial file version = 5\n# CoordinateSystem = LPS\n1,2,20,15,0,0,0,1,1,1,0,keep,,",
        '{"markups": [{"coordinateSystem": "LPS", '
        '"controlPoints": [{"label": "keep", "position": [2, 20, 15]}]}]}',
    ],
)
def test_mutated_marks_files(good, capsys):
    rng = random.Random(0)
    for _ in range(60):
        parts = re.split(r"(\W)", good)
        parts[rng.randrange(len(parts))] = rng.choice(
            [*map(str, ODD), '"', "\0", "\n", "[" * 5000, "NaN", "1e999"]
        )
        Path("m.txt").write_text(text := "".join(parts))
        ends_in_a_result_or_one_line("filter scan.nrrd o.npy --marks m.txt", capsys, text)


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        (
            "segment scan.nrrd o.nii --task vessels",
            "smooth background grow bridge peaks smooth-mask wall threads spacing offset time",
        ),
        (
            "measure scan.nrrd o.csv --level 80",
            "split diameter smallest connectivity intensity-channel series spacing",
        ),
        ("network scan.nrrd o.swc --level 80", "prune root diameter-classes spacing"),
        ("mesh scan.nrrd o.stl --level 80", "smoothing spacing"),
        ("spectrum scan.nrrd o.csv", "bins frame"),
        ("sweep scan.nrrd o.png", "steps threshold"),
    ],
)
def test_absurd_flags(command, flags, capsys):
    for flag in flags.split():
        for value in "-1", "nan", "inf", "1e-14", "1e14", "1e300", "999999999", "9" * 400:
            texts = (
                [value] if flag not in ("spacing", "root") else [f"{value},1,1", f"{value},{value},{value}"]
            )
            for text in texts:
                ends_in_a_result_or_one_line(f"{command} --{flag}={text}", capsys, (flag, text))


def test_every_number_of_a_recipe_has_its_range_in_the_table_and_in_the_manual():
    def numbers(kind, table):
        for field in fields(kind):
            hint = get_type_hints(kind)[field.name]
            inner = next(iter(get_args(hint)), hint)
            inner = next(iter(get_args(inner)), inner)
            key = f"{table}.{field.name}".lstrip(".")
            if is_dataclass(inner):
                yield from numbers(inner, "" if field.name in ("settings", "tree") else key)
            elif inner in (int, float):
                yield key

    by_the_image = r"(voxels?|point|start|stop|frame|box|shape|corner|label|connectivity)$"
    assert {key for key in numbers(mt.Recipe, "") if not re.search(by_the_image, key)} == set(RANGES)
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text("utf-8")
    assert [key for key in RANGES if f"`{key}`" not in manual] == []


def test_a_number_past_its_range_names_the_file_and_the_key(capsys):
    Path("p.toml").write_text("version = 2\n[measuring]\nmesh_smoothing = 1001")
    said = ends_in_a_result_or_one_line("mesh scan.nrrd o.stl --preset p.toml", capsys, "")
    assert re.search(r"p.toml: .* from 0 to 1000, .*measuring.mesh_smoothing", said)
    assert mt.Recipe.from_dict({"task": "Vessels"}).task is None


def test_cores_keep_within_a_quota_and_a_jobs_variables(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_CGROUP", tmp_path)
    monkeypatch.setattr(limits, "cpu_quotas", limits.cpu_quotas.__wrapped__)
    for name in "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        monkeypatch.setenv(name, "many")
    for quota, cores in ("max 100000", 64), ("850000 100000", 9):
        (tmp_path / "cpu.max").write_text(quota)
        assert limits.usable_cores() == cores
    for name, value, cores in ("SLURM_CPUS_PER_TASK", "6", 6), ("OMP_NUM_THREADS", "4,2", 4):
        monkeypatch.setenv(name, value)
        assert limits.usable_cores() == cores


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_a_limit_on_addresses_or_on_a_files_size_is_named():
    code = """
import resource, signal, numpy as np, psutil, napari_maxtree as mt
from napari_maxtree.base.memory import available_memory
noise = np.random.default_rng(0).integers(0, 256, (9, 99, 99), "u1")
resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))
for kind in "tif", "npy", "nii.gz", "nrrd", "mhd":
    try:
        mt.write(f"big.{kind}", noise)
    except OSError as error:
        print(error)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**27, -1))
print(available_memory() // 2**20)
"""
    *errors, room = subprocess.check_output(
        [sys.executable, "-B", "-c", code], text=True, timeout=60
    ).splitlines()
    assert [bool(re.search("full|too large", each)) for each in errors] == [True] * 5
    assert 100 < int(room) <= 128
    assert os.listdir() == ["scan.nrrd"]  # noqa: PTH208


def test_the_next_run_clears_a_killed_runs_draft_but_not_a_live_one():
    code = "import os\nfrom napari_maxtree.files.atomic import atomic_path\n"
    code += "with atomic_path('a') as draft:\n draft.write_text('x'); os._exit(0)"
    with atomic_path("live") as live:
        live.write_text("kept")
        subprocess.run([sys.executable, "-c", code], check=True)
        assert len(list(Path().glob(".partial-*"))) == 2
        subprocess.run([sys.executable, "-m", "napari_maxtree", "filter", "scan.nrrd", "o.npy"], check=True)
        assert [each.name for each in Path().glob(".partial-*")] == [live.parent.name]
    assert Path("live").read_text() == "kept"
