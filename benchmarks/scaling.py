"""Our own costs: threads and phases, further attributes and trees, size, worst cases and start-up."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

import napari_maxtree as mt
from benchmarks import volumes as made
from benchmarks.isolated import in_new_process, with_peak_memory
from benchmarks.peers import ours
from benchmarks.timing import alternating_medians, median_seconds, print_table, seconds
from napari_maxtree.kernels.tree import build, chains, measure, numbering, source
from napari_maxtree.tree.operators import box_closing, box_opening


def show_threads(volumes: dict[str, np.ndarray], threads: int) -> None:
    print("Build with area, 6-connected, in ms; and the phases of a one-thread build.\n")
    rows = []
    for name, image in volumes.items():
        times = alternating_medians(
            {count: partial(ours, image, 6, count) for count in (1, threads)}, _repeats(image)
        )
        runs = [phases_of(image) for _ in range(_repeats(image))]
        phases = {phase: median(run[phase] for run in runs) for phase in runs[0]}
        serial = phases.pop("serial")
        cells = [f"{1e3 * each:.0f}" for each in (times[1], times[threads], *phases.values())]
        rows.append([name, *cells[:2], f"{times[1] / times[threads]:.2f}×", *cells[2:], f"{serial:.1%}"])
    print_table(["volume", "1 thread", f"{threads} threads", "gain", *phases, "serial"], rows)


def show_extras(volumes: dict[str, np.ndarray], threads: int) -> None:
    print("Non-compactness and dual input (radius 1) as multiples of a build; spectra, of a filter.\n")
    print_table(
        ["volume", "non-compactness", "bridged", "cut", "spectrum, 10 bins", "10,000 bins", "100 × 100 bins"],
        [[name, *(f"{each:.2f}" for each in _extras(image, threads))] for name, image in volumes.items()],
    )


def show_size(name: str, image: np.ndarray, threads: int) -> None:
    print(f"{name} and its mirror-tiling: build with area, 6-connected.\n")
    (_, small_time, small_peak), _ = sizes = [
        in_new_process(_per_voxel, image, times, threads) for times in (1, 10)
    ]
    print_table(
        ["voxels", "ns a voxel", "bytes a voxel"],
        [
            [
                f"{voxels:,}",
                f"{1e9 * spent:.1f} ({spent / small_time:.2f}×)",
                f"{peak:.1f} ({peak / small_peak:.2f}×)",
            ]
            for voxels, spent, peak in sizes
        ],
    )


def show_worst_cases(side: int, threads: int) -> None:
    print(f"Build with area at {side}³, as a multiple of noise of the same dtype.\n")
    names, rows = ("checkerboard", "ramp", "spiral", "constant"), []
    for dtype in (np.uint8, np.uint16, np.float32):
        cases = {"noise": made.noise(side, dtype), **made.worst_cases(side, dtype)}
        for connectivity in (6, 26):
            times = alternating_medians(
                {name: partial(ours, case, connectivity, threads) for name, case in cases.items()}, 3
            )
            ratios = [f"{times[name] / times['noise']:.2f}" if name in times else "" for name in names]
            rows.append([f"{dtype.__name__}, {connectivity}", f"{times['noise']:.3f}", *ratios])
    print_table(["dtype, connectivity", "noise (s)", *names], rows)


def show_start_up() -> None:
    print("`napari-maxtree filter` of a 40³ volume, from starting the process to its end, in seconds.\n")
    with tempfile.TemporaryDirectory() as folder:
        mt.write(Path(folder, "in.nii.gz"), made.noise(40, np.int16))
        command = [sys.executable, "-m", "napari_maxtree", "filter", "in.nii.gz", "out.nii.gz", "--overwrite"]
        command += ["--attribute", "non_compactness", "--threshold", "2", "--rule", "subtractive"]
        run = partial(
            subprocess.run, command, check=True, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}
        )
        print_table(["first, compiling", "later"], [[f"{seconds(run):.1f}", f"{median_seconds(run, 5):.2f}"]])


def _repeats(image: np.ndarray) -> int:
    return 3 if image.dtype.kind == "f" and image.size > 4e6 else 21


def phases_of(image: np.ndarray) -> dict[str, float]:
    """Seconds in each phase of a one-thread build, and the fraction that more threads could not share.

    That is all time outside the shared-out tasks, and within them the Python around the kernels (timed on
    as many blocks with next to no voxels), the longest chain of merges, additions under the busiest lock,
    and the numbering of the chains that were put back.
    """
    spent, total = _timed_build(image)
    cuts = build.block_cuts(build.KeyReader(image))
    with patch.object(build, "even_cuts", lambda *_: [range(len(along)) for along in cuts]):
        empty, _ = _timed_build(np.zeros([len(along) - 1 for along in cuts], image.dtype))

    def chain(region: Any) -> float:
        return spent[region.start, region.stop] + max(map(chain, region.halves)) if region.halves else 0

    whole = build.bundle(cuts, image.itemsize, 1)
    locked = max(spent[each] for each in spent if isinstance(each, type(threading.Lock())))
    serial = total - spent["tasks"] + empty["tasks"] + chain(whole) + spent["chains"] + locked
    flood = spent["blocks"] - spent["merge"]
    named = {"flood": flood, "merge": spent["merge"], "number": spent["number"], "area": spent["area"]}
    return named | {"serial": serial / total}


def _timed_build(image: np.ndarray) -> tuple[dict[Any, float], float]:
    spent: dict[Any, float] = defaultdict(float)

    def timed(function: Callable[..., Any], *phases: object) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments, **options)
            for phase in phases:
                spent[phase] += time.perf_counter() - start
            return result

        return call

    def merging(merger: Any, region: Any) -> None:
        before = spent["merge"]
        real_merge(merger, region)
        spent[region.start, region.stop] = spent["merge"] - before

    def adding(entrance: Any, locks: list[Any], *arguments: Any) -> None:
        timed(real_add, *locks)(entrance, locks, *arguments)

    def numbering_map(work: Any, items: Any, threads: int) -> Any:
        return timed(real_map, *["tasks"] * (len(items) > 1))(work, items, threads)

    real_merge, real_map = timed(build._Merger.merge, "merge"), build.parallel_map
    real_add = measure._Entrance.add
    with ExitStack() as stack:
        for owner, name, replacement in (
            (build, "parallel_map", timed(real_map, "blocks", "tasks")),
            (build._Merger, "merge", merging),
            (build, "merge_all", timed(build.merge_all, "merge")),
            (build, "number_nodes", timed(build.number_nodes, "number")),
            (numbering, "parallel_map", numbering_map),
            (source, "parallel_map", numbering_map),
            (chains, "parallel_map", timed(real_map, "tasks")),
            (chains, "_number_band", timed(chains._number_band, "chains")),
            (measure, "parallel_map", timed(real_map, "tasks")),
            (measure._Entrance, "add", adding),
        ):
            stack.enter_context(patch.object(owner, name, replacement))
        total = seconds(lambda: (tree := mt.MaxTree(image, threads=1), timed(tree.attribute, "area")("area")))
    return spent, total


def _extras(image: np.ndarray, threads: int) -> list[float]:
    tree, out = mt.MaxTree(image, threads=threads), np.empty_like(image)
    masks = box_closing(image, 1), box_opening(image, 1)

    def non_compactness() -> np.ndarray:
        tree._cache.pop("non_compactness", None)
        return tree.attribute("non_compactness")

    def dual(mask: np.ndarray) -> np.ndarray:
        return mt.MaxTree(image, threads=threads, mask=mask).attribute("area")

    sizes, shapes = partial(np.geomspace, 1, image.size), np.geomspace(0.2, 20, 100)
    builds = [partial(ours, image, 6, threads), non_compactness, *(partial(dual, mask) for mask in masks)]
    filters = [partial(tree.filter, "area", 100, "subtractive", out=out)]
    filters += [partial(tree.spectrum, "area", sizes(bins)) for bins in (10, 10_000)]
    filters.append(partial(tree.spectrum_2d, "area", sizes(100), "non_compactness", shapes))
    ratios = []
    for calls in (builds, filters):
        reference, *others = alternating_medians(dict(enumerate(calls)), _repeats(image)).values()
        ratios += [each / reference for each in others]
    return ratios


def _per_voxel(image: np.ndarray, times: int, threads: int) -> tuple[int, float, float]:
    ours(image[:50, :50, :50], 6, threads)
    tiled = made.mirror_tiled(image, times)
    peak = with_peak_memory(partial(ours, tiled, 6, threads))[1]
    return tiled.size, median_seconds(partial(ours, tiled, 6, threads), 5) / tiled.size, peak / tiled.size
