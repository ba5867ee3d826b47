"""``python -m benchmarks.waits CT``: attributes and picks at a clinical size, floats, and steps of λ."""

import argparse
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

import napari_maxtree as mt
from benchmarks import peers
from benchmarks.isolated import in_new_process
from benchmarks.scaling import phases_of
from benchmarks.timing import alternating_medians, print_table, seconds
from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.kernels.tree.footprint import estimate_memory
from napari_maxtree.kernels.tree.source import KeyReader
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.picking import Pick
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.tree.shortcuts import attributes_of, repaint

CLINICAL_SHAPE = (275, 512, 512)


def main() -> None:
    parts = {"attributes": show_attributes, "floats": show_floats, "steps": show_steps}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waits", description=__doc__)
    parser.add_argument("file", type=Path, help="a 3-D volume")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    volume = mt.read(arguments.file)
    for part in arguments.only:
        parts[part](np.ascontiguousarray(volume.data), volume.spacing, arguments.threads)


def show_attributes(image: np.ndarray, spacing: tuple[float, ...], threads: int) -> None:
    image = image[tuple(map(slice, CLINICAL_SHAPE))]
    image = np.pad(image, [(0, more) for more in np.subtract(CLINICAL_SHAPE, image.shape)], "symmetric")
    tree = mt.MaxTree(image, spacing=spacing, threads=threads)
    brightest = tuple(map(int, np.unravel_index(image.argmax(), image.shape)))

    def pick() -> object:
        picked = Pick.at(BuiltTree(tree), brightest)
        return picked.mask(), attributes_of(tree, picked.node)

    calls = {"build": partial(peers.ours, image, 6, threads)}
    calls |= {name: partial(_anew, tree, name) for name in ATTRIBUTES if name != "area"}
    calls |= {"a pick of the brightest voxel": pick, "the root's measures": partial(attributes_of, tree, 0)}
    times = alternating_medians(calls, 3)
    print(f"Mirror-tiled to {CLINICAL_SHAPE}, 6-connected. The build includes the areas.\n")
    print_table(
        ["", "ms", "of a build"],
        [[name, f"{1e3 * each:.0f}", f"{each / times['build']:.2f}"] for name, each in times.items()],
    )


def show_floats(image: np.ndarray, spacing: tuple[float, ...], threads: int) -> None:
    image = mt.smooth(image, 1)
    ours, higra = (
        in_new_process(peers.run_library, library, image, 6, threads, repeats)
        for library, repeats in ((peers.ours, 5), (peers.higra, 1))
    )
    if ours.digest != higra.digest:
        raise SystemExit("our area opening differs from Higra's")
    tree, out = mt.MaxTree(image, spacing=spacing, threads=threads), np.empty_like(image)
    calls = {
        "non-compactness": partial(_anew, tree, "non_compactness"),
        "one filter": partial(tree.filter, tree.select("non_compactness", 2), rule="subtractive", out=out),
    }
    print("Smoothed with a sigma of one voxel to float32, 6-connected. The build includes the areas.\n")
    rows = [
        ["build, s", f"{ours.seconds:.2f}"],
        ["Higra's, s", f"{higra.seconds:.1f} ({higra.seconds / ours.seconds:.1f}×)"],
        ["peak bytes a voxel", f"{ours.peak_bytes / image.size:.1f}"],
        ["our estimate of that", f"{estimate_memory(KeyReader(image), 6, threads) / image.size:.1f}"],
        ["serial", f"{median(phases_of(image)['serial'] for _ in range(3)):.1%}"],
    ]
    for name, each in alternating_medians(calls, 3).items():
        rows.append([f"{name}, ms", f"{1e3 * each:.0f} ({each / ours.seconds:.2f} builds)"])
    print_table(["", ""], rows)


def show_steps(image: np.ndarray, spacing: tuple[float, ...], threads: int) -> None:
    tree, out = mt.MaxTree(image, spacing=spacing, threads=threads), np.zeros(image.shape, np.float32)
    axis, rows = LogAxis.of(tree, "non_compactness"), []
    for start in 0.4, 0.6, 0.8:
        thresholds = [axis.rounded(start + 0.003 * step) for step in range(16)]
        levels = [
            tree.filtered_levels("non_compactness", each, "subtractive").astype("f4") for each in thresholds
        ]
        times = [
            (seconds(partial(tree.paint, before, out)), seconds(partial(repaint, tree, after, out, before)))
            for before, after in pairwise(levels)
        ]
        rows.append(
            [f"{thresholds[0]:g}", *(f"{1e3 * median(each):.1f}" for each in zip(*times, strict=True))]
        )
    print("The float32 texture after a step of 0.3% of the slider, by non-compactness, subtractive.\n")
    print_table(["λ", "painted whole, ms", "repainted, ms"], rows)


def _anew(tree: mt.MaxTree, name: str) -> np.ndarray:
    """The attribute, which is not left in the tree."""
    tree._cache.pop(name, None)
    tree.attribute(name)
    return tree._cache.pop(name)


if __name__ == "__main__":
    main()
