"""Us and the C++ libraries side by side: build time, peak memory, and one more filter."""

import hashlib
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import napari_maxtree as mt
from benchmarks.isolated import in_new_process, with_peak_memory
from benchmarks.timing import alternating_medians, print_table, seconds
from napari_maxtree.kernels.allocator import return_freed_memory
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.footprint import estimate_memory
from napari_maxtree.kernels.tree.source import KeyReader

AREA = 100
RANK = {6: 1, 26: 3}
RULES = ("direct", "min", "max", "subtractive", "viterbi")


class Run(NamedTuple):
    seconds: float
    peak_bytes: float
    digest: str  # of the area opening


def ours(image: np.ndarray, connectivity: int, threads: int) -> Callable[[], np.ndarray]:
    """Like each library below: builds a tree with its areas, and returns a function for the opening."""
    tree = mt.MaxTree(image, connectivity, threads=threads)
    tree.attribute("area")
    return partial(tree.filter, "area", AREA)


def pylena(image: np.ndarray, connectivity: int, threads: int) -> Callable[[], np.ndarray]:
    import pylena as pln

    tree = pln.morpho.maxtree3d(image, connectivity)
    area = tree.compute_area()
    return lambda: tree.reconstruct(tree.filter(area >= AREA, inplace=False))


def higra(image: np.ndarray, connectivity: int, threads: int) -> Callable[[], np.ndarray]:
    import higra as hg

    neighbours = hg.mask_2_neighbours(ndimage.generate_binary_structure(3, RANK[connectivity]))
    tree, levels = hg.component_tree_max_tree(
        hg.get_nd_regular_implicit_graph(image.shape, neighbours), image
    )
    return partial(hg.reconstruct_leaf_data, tree, levels, hg.attribute_area(tree) < AREA)


def diplib(image: np.ndarray, connectivity: int, threads: int) -> Callable[[], np.ndarray]:
    """It keeps no tree: this is one opening."""
    import diplib as dip

    dip.SetNumberOfThreads(threads)
    result = dip.AreaOpening(dip.Image(image, None), filterSize=AREA, connectivity=RANK[connectivity])
    return partial(np.asarray, result)


def scikit_image(image: np.ndarray, connectivity: int, threads: int) -> Callable[[], np.ndarray]:
    from skimage import morphology

    parent, order = morphology.max_tree(image, RANK[connectivity])
    return partial(morphology.area_opening, image, AREA, RANK[connectivity], parent, order)


NAMES = {ours: "ours", pylena: "pylena", higra: "Higra", diplib: "DIPlib", scikit_image: "scikit-image"}


def compare_builds(volumes: dict[str, np.ndarray], threads: int, repeats: int) -> dict[str, dict[str, Run]]:
    """From array to a tree with areas. Stops if any library's opening differs from ours."""
    first = next(iter(volumes))
    crop = tuple(slice(max(0, size // 2 - 24), size // 2 + 24) for size in volumes[first].shape)
    cases = [
        (name, image, [pylena] * (image.dtype == np.uint8) + [higra, diplib])
        for name, image in volumes.items()
    ]
    cases.append((f"{first}, 48³ crop", volumes[first][crop].copy(), [scikit_image]))
    results, rows = {}, []
    for name, image, peers in cases:
        for connectivity in RANK:
            runs = {NAMES[ours]: in_new_process(run_library, ours, image, connectivity, threads, 9)}
            runs |= {
                NAMES[peer]: in_new_process(run_library, peer, image, connectivity, threads, repeats)
                for peer in peers
            }
            if differing := [library for library, run in runs.items() if run.digest != runs["ours"].digest]:
                raise SystemExit(f"{name}, {connectivity}-connected: our result differs from {differing}")
            results[f"{name}, {connectivity}"] = runs
            estimate = estimate_memory(KeyReader(image), connectivity, threads)
            rows.append((f"{name}, {connectivity}", image.size, estimate))

    libraries = list(NAMES.values())
    print(
        f"Build with area, in seconds and as a multiple of ours. All openings at {AREA} voxels are equal.\n"
    )
    print_table(
        ["volume, connectivity", *libraries],
        [
            [case, *(_time(runs.get(each), runs["ours"]) for each in libraries)]
            for case, runs in results.items()
        ],
    )
    print("Peak memory beyond the input, in bytes a voxel.\n")
    print_table(
        ["volume, connectivity", "our estimate", *libraries[:-1]],
        [
            [
                case,
                f"{estimate / voxels:.1f}",
                *(_memory(results[case].get(each), voxels) for each in libraries[:-1]),
            ]
            for case, voxels, estimate in rows[: -len(RANK)]
        ],
    )
    return dict(list(results.items())[: -len(RANK)])


def compare_filters(volumes: dict[str, np.ndarray], threads: int) -> None:
    """One more filter on a tree that is there already."""
    print("In the ratios, ours is the slowest of the first four rules.")
    print("One more filter into out=, 6-connected, in ms: the slower of area and non-compactness.\n")
    print_table(
        ["volume", *RULES, "Higra", "Higra / ours", "floor", "ours / floor"],
        [[name, *in_new_process(_filter_row, image, threads)] for name, image in volumes.items()],
    )


def run_library(
    library: Callable[..., Any], image: np.ndarray, connectivity: int, threads: int, repeats: int
) -> Run:
    library(image[:104, :104, :104].copy(), connectivity, threads)  # enough blocks to load all our kernels
    return_freed_memory()
    built: list[Callable[[], np.ndarray]] = []
    first, peak = with_peak_memory(
        lambda: seconds(lambda: built.append(library(image, connectivity, threads)))
    )
    digest = hashlib.sha256(np.ascontiguousarray(built.pop()(), image.dtype)).hexdigest()
    others = [seconds(lambda: library(image, connectivity, threads)) for _ in range(repeats - 1)]
    return Run(statistics.median([first, *others]), peak, digest)


def _filter_row(image: np.ndarray, threads: int) -> list[str]:
    tree, out = mt.MaxTree(image, threads=threads), np.empty_like(image)
    calls = {
        (rule, attribute): partial(tree.filter, attribute, threshold, rule, out=out)
        for rule in RULES
        for attribute, threshold in (("area", AREA), ("non_compactness", 2))
    }
    numbers, flat = np.ones(image.size, np.uint16), out.ravel()
    parts = [slice(*part) for part in split(0, image.size, threads)]
    calls["floor"] = partial(parallel_map, lambda part: _copy(numbers[part], flat[part]), parts, threads)
    calls["Higra"] = higra(image, 6, threads)
    times = alternating_medians(calls, 21)
    by_rule = [max(times[rule, "area"], times[rule, "non_compactness"]) for rule in RULES]
    slowest = max(by_rule[:4])
    return [
        *(f"{1e3 * each:.1f}" for each in (*by_rule, times["Higra"])),
        f"{times['Higra'] / slowest:.1f}×",
        f"{1e3 * times['floor']:.1f}",
        f"{slowest / times['floor']:.1f}×",
    ]


@kernel
def _copy(numbers: np.ndarray, out: np.ndarray) -> None:
    """The floor: read a 16-bit node map and write the output, once."""
    for index in range(numbers.size):
        out[index] = numbers[index]


def _time(run: Run | None, reference: Run) -> str:
    if run is None:
        return ""
    return (
        f"{run.seconds:.3f}"
        if run is reference
        else f"{run.seconds:.2f} ({run.seconds / reference.seconds:.0f}×)"
    )


def _memory(run: Run | None, voxels: int) -> str:
    return "" if run is None else f"{run.peak_bytes / voxels:.1f}"
