"""``python -m benchmarks.studies [--parts groups counts memory]``: made studies with known answers."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

import napari_maxtree as mt
from benchmarks.made_scans import cell_scan, vessel_scan
from benchmarks.timing import print_table

_LENGTH = 2400


def study(folder: Path) -> int:
    """Run the command with nothing set. Returns its peak memory in bytes."""
    words = [
        sys.executable,
        "-m",
        "napari_maxtree",
        "study",
        folder / "scans",
        "--output-dir",
        folder / "out",
    ]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"the study of {folder} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def save(folder: Path, name: str, image: np.ndarray) -> None:
    (path := folder / "scans" / f"{name}.nrrd").parent.mkdir(parents=True, exist_ok=True)
    mt.write(path, mt.Volume(image, 2, "µm"))


def groups(root: Path) -> None:
    rows = []
    for noise, share in product((10, 20, 30), (0.75, 1)):
        folder = root / f"{noise}-{share}"
        for seed in range(6):
            save(folder, f"control/c{seed}", vessel_scan(seed, _LENGTH, 100, noise))
            save(folder, f"treated/t{seed}", vessel_scan(seed, share * _LENGTH, 200, noise / 2))
        study(folder)
        with (folder / "out/groups.csv").open(encoding="utf-8-sig") as file:
            found = {row["measure"]: row for row in csv.DictReader(file) if row["reference"]}
        changes = [
            f"{float(found[each]['change_percent']):+.1f}%"
            for each in ("Length density", "Volume fraction", "Mean diameter", "Junction density")
        ]
        rows.append([f"{noise}%", f"{share - 1:+.0%}", *changes, found["Length density"]["verdict"]])
    print_table(
        ["Controls' noise", "True", "Length", "Volume", "Diameter", "Junctions", "The report on length"], rows
    )


def counts(root: Path) -> None:
    scenes = {
        "2-D, radius 5": ((256, 256), None, 5, 150),
        "2-D, radius 12": ((512, 512), None, 12, 120),
        "3-D, radius 5": ((48, 128, 128), None, 5, 150),
        "3-D, radius 8, slices 3 thick": ((20, 192, 192), (3, 1, 1), 8, 100),
    }
    rows = []
    for (title, (shape, spacing, radius, count)), noise in product(scenes.items(), (0.05, 0.2)):
        row = [title, f"{noise:.0%}"]
        for crowded, dark in product((False, True), repeat=2):
            errors = []
            for seed in range(2):
                image = cell_scan(
                    seed, count, shape, radius, crowded=crowded, dark=dark, noise=noise, spacing=spacing
                )
                volume = mt.Volume(image, spacing)
                errors.append(
                    len(mt.analyse(volume, mt.suggest(volume, "round", dark=dark)).objects) / count - 1
                )
            row.append(f"{max(errors, key=abs):+.1%}")
        rows.append(row)
    print_table(["Cells", "Noise", "Apart", "Apart, dark", "Crowded", "Crowded, dark"], rows)


def memory(root: Path) -> None:
    images, rows = [vessel_scan(seed, 500, 100, 10, (32, 64, 64)) for seed in range(10)], []
    for count in 2, 20, 200:  # the first compiles
        for number in range(count):
            save(root / str(count), f"group{number % 2}/scan{number}", images[number % 10])
        rows.append([str(count), f"{study(root / str(count)) / 2**20:.0f} MiB"])
    print_table(["Scans", "Peak memory"], rows[1:])


PARTS: dict[str, Callable[[Path], None]] = {"groups": groups, "counts": counts, "memory": memory}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))
