"""Centrelines beside scikit-image, SciPy and skan: ``python -m benchmarks.network [MASK...]``.

Without a file it uses the phantom's vessels. skan comes with the ``bench`` extra.
"""

import argparse
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import napari_maxtree as mt
from benchmarks.isolated import in_new_process, with_peak_memory
from benchmarks.timing import alternating_medians, median_seconds, print_table
from napari_maxtree.files.phantom import vessel_phantom

PARTS = ("speed", "totals", "size", "worst-cases")

Masks = dict[str, tuple[np.ndarray, tuple[float, ...]]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.network", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--threshold", type=float, default=0, help="vessels lie above it (default: 0)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    volumes = {file.name.split(".")[0]: mt.read(file) for file in arguments.files}
    masks = {
        name: (np.ascontiguousarray(volume.data > arguments.threshold), volume.spacing)
        for name, volume in (volumes or {"phantom": mt.Volume(vessel_phantom().vessels)}).items()
    }
    print(", ".join(f"{name} {version(name)}" for name in ("scikit-image", "scipy", "skan")), "\n")
    if "speed" in arguments.only:
        compare_speed(masks, arguments.threads, arguments.repeats)
    if "totals" in arguments.only:
        compare_totals(masks)
    if "size" in arguments.only:
        show_size(masks, arguments.threads)
    if "worst-cases" in arguments.only:
        show_worst_cases(arguments.threads)


def peer_table(mask: np.ndarray, spacing: tuple[float, ...]) -> Any:
    """skan's table of branches, whose mean pixel value is the radius."""
    import skan
    from skimage.morphology import skeletonize

    radii = ndimage.distance_transform_edt(mask, spacing) * skeletonize(mask)
    return skan.summarize(skan.Skeleton(radii, spacing=spacing), separator="_")


def compare_speed(masks: Masks, threads: int, repeats: int) -> None:
    rows = []
    for name, (mask, spacing) in masks.items():
        ours, peers = (
            partial(mt.centrelines, mask, spacing, threads=threads),
            partial(peer_table, mask, spacing),
        )
        times = alternating_medians(
            {"ours": ours, "peers": peers}, repeats if mask.ndim == 3 else 5 * repeats
        )
        pruning = median_seconds(partial(ours().pruned, 0), 3)
        cells = [f"{1000 * each:.0f}" for each in (times["ours"], times["peers"], pruning)]
        rows.append([name, *cells[:2], f"{times['peers'] / times['ours']:.1f}", cells[2]])
    print_table(["mask", "ours, ms", "peers, ms", "ratio", "pruning again, ms"], rows)


def compare_totals(masks: Masks) -> None:
    """Lengths and branches three ways, and whether the mask's components and Euler number are kept."""
    import skan
    from skimage.morphology import skeletonize

    rows = []
    for name, (mask, spacing) in masks.items():
        network, box = mt.centrelines(mask, spacing), ndimage.find_objects(mask.view(np.uint8))[0]
        mask, skeleton = mask[box], network.skeleton[box]  # the peers take long over empty space
        on_ours, peers = (
            skan.summarize(skan.Skeleton(each, spacing=spacing), separator="_")
            for each in (skeleton, skeletonize(mask))
        )
        totals = network.totals()
        expected = topology(filled(mask))
        of_graph = totals["components"], totals["components"] - totals["loops"]
        cells = [f"{table['branch_distance'].sum():.0f} / {len(table)}" for table in (on_ours, peers)]
        is_kept = expected == of_graph == topology(skeleton)
        rows.append([name, f"{totals['length']:.0f} / {len(network)}", *cells, *expected, is_kept])
    header = ["mask", "length / branches", "skan on our skeleton", "skan on scikit-image's"]
    print_table([*header, "components", "Euler number", "kept"], rows)


def filled(mask: np.ndarray) -> np.ndarray:
    return mask if mask.ndim == 2 else ndimage.label(~np.pad(mask, 1))[0] != 1


def topology(mask: np.ndarray) -> tuple[int, int]:
    from skimage.measure import euler_number

    return ndimage.label(mask, np.ones((3,) * mask.ndim))[1], int(euler_number(mask, mask.ndim))


def show_size(masks: Masks, threads: int) -> None:
    rows = []
    for name, (mask, spacing) in masks.items():
        # Ten mirrored copies, of the part that has vessels, as the rest costs next to nothing.
        small = mask[ndimage.find_objects(mask.view(np.uint8))[0]].copy()
        extra = [0] * (mask.ndim - 2) + [small.shape[-2], 4 * small.shape[-1]]
        for each in (small, np.pad(small, [(0, more) for more in extra], "symmetric")):
            seconds, peak = in_new_process(cost, each, spacing, threads)
            rows.append(
                [name, f"{each.size:,}", f"{1e9 * seconds / each.size:.1f}", f"{peak / each.size:.1f}"]
            )
    print_table(["mask", "voxels", "ns a voxel", "bytes a voxel"], rows)


def cost(mask: np.ndarray, spacing: tuple[float, ...], threads: int) -> tuple[float, float]:
    mt.centrelines(np.eye(8).reshape((1,) * (mask.ndim - 2) + (8, 8)))  # loads the kernels
    run = partial(mt.centrelines, mask, spacing, threads=threads)
    peak = with_peak_memory(run)[1]
    return median_seconds(run, 3), peak


def show_worst_cases(threads: int) -> None:
    noise, rows = np.random.default_rng(0).random((360,) * 3, np.float32), []
    cases = {
        "empty, 256³": np.zeros((256,) * 3, bool),
        "solid, 256³": np.ones((256,) * 3, bool),
        "5% noise, 360³": noise < 0.05,
        "50% noise, 128³": noise[:128, :128, :128] < 0.5,
    }
    for name, mask in cases.items():
        found: list[Any] = []
        seconds = median_seconds(lambda: found.append(mt.centrelines(mask, threads=threads)), 1)  # noqa: B023
        rows.append([name, f"{seconds:.2f}", found[0].totals()["components"], len(found[0])])
    print_table(["mask", "seconds", "components", "branches"], rows)


if __name__ == "__main__":
    main()
