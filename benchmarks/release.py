"""``python -m benchmarks.release COMMIT IMAGE CT MASK``: this clone's speed beside an earlier commit's.

Each runs in a process of its own, and they take turns, so that a slow spell of the machine hits both alike.
"""

import argparse
import multiprocessing
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

from benchmarks.timing import print_table, seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument(
        "files", nargs=3, type=Path, help="an 8-bit .nii.gz, a 16-bit one, and a mask of vessels"
    )
    parser.add_argument("--repeats", type=int, default=20)
    arguments, spawn, rows = parser.parse_args(), multiprocessing.get_context("spawn"), []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn) as now,
        ProcessPoolExecutor(1, spawn, _import_from, (_unpacked(arguments.commit, Path(folder)),)) as before,
    ):
        files = (*arguments.files, Path(folder, "out.nii.gz"))
        for name in now.submit(_names, files).result():
            times: dict[ProcessPoolExecutor, list[float]] = {now: [], before: []}
            for turn in range(1 + arguments.repeats):
                for pool in (now, before) if turn % 2 else (before, now):
                    times[pool].append(pool.submit(_time, files, name).result())
            ours, theirs = (statistics.median(each[1:]) for each in times.values())
            rows.append([name, f"{1e3 * ours:.1f}", f"{1e3 * theirs:.1f}", f"{theirs / ours:.2f}×"])
    print_table(["", "now, ms", f"{arguments.commit}, ms", "speed"], rows)


def _unpacked(commit: str, folder: Path) -> Path:
    """A folder that holds the commit's package."""
    archive, clone = folder / "source.zip", Path(__file__).parents[1]
    subprocess.run(["git", "archive", "-o", archive, commit, "app", "kernels"], cwd=clone, check=True)
    shutil.unpack_archive(archive, folder)
    (folder / "kernels").rename((folder / "app").rename(folder / "napari_maxtree") / "kernels")
    return folder


def _import_from(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import napari_maxtree

    assert Path(napari_maxtree.__file__).is_relative_to(folder)


def _names(files: tuple[Path, ...]) -> list[str]:
    return list(_calls(files))


def _time(files: tuple[Path, ...], name: str) -> float:
    return seconds(_calls(files)[name])


@cache
def _calls(files: tuple[Path, ...]) -> dict[str, Callable[[], object]]:
    import numpy as np

    import napari_maxtree as mt

    scan = mt.read(files[1])
    image, ct, mask = (np.ascontiguousarray(mt.read(file).data) for file in files[:3])
    noise, binary = np.random.default_rng(0).random((160,) * 3, np.float32), image > 60
    tree, out, relief = mt.MaxTree(ct), np.empty_like(ct), mt.smooth(image[::2, ::2, ::2], 1)

    def build(voxels: np.ndarray, connectivity: int, **options: np.ndarray) -> object:
        return mt.MaxTree(voxels, connectivity, **options).attribute("area")

    calls: dict[str, Callable[[], object]] = {
        f"build, {name}, {connectivity}": partial(build, voxels, connectivity)
        for name, voxels in (("8-bit", image), ("CT", ct), ("noise", noise))
        for connectivity in (6, 26)
    }
    return calls | {
        "build, dual input": partial(build, image, 6, mask=image | 3),
        "build with non-compactness": lambda: mt.MaxTree(ct).attribute("non_compactness"),
        "one filter": partial(tree.filter, "non_compactness", 2, "subtractive", out=out),
        "spectrum": partial(tree.spectrum, "area", np.geomspace(1, ct.size, 100)),
        "Gaussian": partial(mt.smooth, ct, 2),
        "tubeness": partial(mt.tubeness, ct, 2),
        "components, 6": partial(mt.label, binary, 6),
        "components, 26": partial(mt.label, binary, 26),
        "distances": partial(mt.distance_transform, binary),
        "watershed": partial(mt.watershed, relief),
        "centrelines": partial(mt.centrelines, mask > 0),
        "read .nii.gz": partial(mt.read, files[1]),
        "write .nii.gz": partial(mt.write, files[3], scan),
    }


if __name__ == "__main__":
    main()
