"""Centrelines beside skan and kimimaro: ``python -m benchmarks.network [MASK...]``.

Without a file it uses the phantom's vessels. The peers come with the ``bench`` extra.
"""

import argparse
import tempfile
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import ndimage

import napari_maxtree as mt
from benchmarks.isolated import in_new_process, with_peak_memory
from benchmarks.timing import alternating_medians, median_seconds, print_table
from napari_maxtree.chunked import plan
from napari_maxtree.chunked.passes import Passes
from napari_maxtree.chunked.running import on_threads
from napari_maxtree.chunked.tracing import trace_network
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.network.network import Geometry
from napari_maxtree.network.totals import totals_of_parts

PARTS = ("speed", "totals", "roughness", "seams", "size", "worst-cases")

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
    print(
        ", ".join(f"{name} {version(name)}" for name in ("scikit-image", "scipy", "skan", "kimimaro")), "\n"
    )
    if "speed" in arguments.only:
        compare_speed(masks, arguments.threads, arguments.repeats)
    if "totals" in arguments.only:
        compare_totals(masks)
    if "roughness" in arguments.only:
        show_roughness(masks)
    if "seams" in arguments.only:
        show_seams(masks)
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


def kimimaro_lengths(mask: np.ndarray, spacing: tuple[float, ...]) -> list[float]:
    """Its skeletons have radii. It keeps specks, as we do, and its own settings are scaled to the voxel."""
    import kimimaro

    settings = kimimaro.intake.DEFAULT_TEASAR_PARAMS | {"const": 3 * min(spacing)}
    steps = (*spacing, min(spacing))[:3]
    found = kimimaro.skeletonize(mask, settings, steps, dust_threshold=0, progress=False)
    return [each.cable_length() for each in found.values()]


def compare_speed(masks: Masks, threads: int, repeats: int) -> None:
    rows = []
    for name, (mask, spacing) in masks.items():
        ours = partial(mt.centrelines, mask, spacing, threads=threads)
        peers = {
            "skan": partial(peer_table, mask, spacing),
            "kimimaro": partial(kimimaro_lengths, mask, spacing),
        }
        times = alternating_medians({"ours": ours} | peers, repeats if mask.ndim == 3 else 5 * repeats)
        cells = [f"{1000 * times[peer]:.0f} ({times[peer] / times['ours']:.1f}×)" for peer in peers]
        pruning = median_seconds(partial(ours().pruned, 0), 3)
        rows.append([name, f"{1000 * times['ours']:.0f}", *cells, f"{1000 * pruning:.0f}"])
    print_table(["mask", "ours, ms", "skan, ms", "kimimaro, ms", "pruning again, ms"], rows)


def show_seams(masks: Masks) -> None:
    """The totals of a network that is stitched from tiles, less those made in memory."""
    measures, counts, rows = (
        ("length", "mean_radius", "volume"),
        ("branches", "junctions", "loops", "components"),
        [],
    )
    for (name, (mask, spacing)), side in product(masks.items(), (64, 128, 256)):
        whole, geometry = mt.centrelines(mask, spacing).totals(), Geometry.of(mt.Volume(mask, spacing))
        with tempfile.TemporaryDirectory() as folder, patch.object(plan, "_MOST_VOXELS_A_TASK", 1):
            passes = Passes(mask.shape, mask.dtype, on_threads(), Path(folder)).over(
                mask.shape, (side,) * mask.ndim
            )
            network, *regions, vessels, _ = trace_network(passes, mask, geometry, None, None)
        tiled = totals_of_parts(network, *regions, [vessels[:, 1].sum()], [mask.size], None)
        errors = [f"{tiled[each][0] / whole[each] - 1:+.2%}" for each in measures]
        rows.append(
            [name, side, *errors, *(f"{tiled[each][0] - whole[each]:+} of {whole[each]}" for each in counts)]
        )
    print_table(["mask", "tile", *measures, *counts], rows)


def compare_totals(masks: Masks) -> None:
    """Lengths and branches beside skan's, and the loops beside those of the mask's voxels."""
    import skan
    from skimage.measure import euler_number
    from skimage.morphology import skeletonize

    rows = []
    for name, (mask, spacing) in masks.items():
        totals = mt.centrelines(mask, spacing).totals()
        mask = cropped(mask)  # the peers take long over empty space
        peers = skan.summarize(skan.Skeleton(skeletonize(mask), spacing=spacing), separator="_")
        filled = mask if mask.ndim == 2 else ndimage.label(~np.pad(mask, 1))[0] != 1
        pieces = ndimage.label(filled, np.ones((3,) * mask.ndim))[1]
        rows.append(
            [
                name,
                f"{totals['length']:,.0f} / {totals['branches']:,}",
                f"{peers['branch_distance'].sum():,.0f} / {len(peers):,}",
                f"{totals['components']} / {pieces}",
                f"{totals['loops']} / {pieces - euler_number(filled, mask.ndim)}",
            ]
        )
    print_table(
        ["mask", "length / branches", "scikit-image and skan", "pieces / the mask's", "loops / the mask's"],
        rows,
    )


def cropped(mask: np.ndarray) -> np.ndarray:
    box = ndimage.find_objects(mask.view(np.uint8))[0]
    return mask[tuple(slice(max(each.start - 2, 0), each.stop + 2) for each in box)]


def show_roughness(masks: Masks) -> None:
    """The change when a fifth of the voxels on either side of the wall are flipped; the mean of three."""
    rows = []
    for name, (whole, spacing) in masks.items():
        mask = cropped(whole)
        core = ndimage.binary_erosion(mask, border_value=1)
        wall = (ndimage.binary_dilation(core) & ~core) | (ndimage.binary_dilation(mask) & ~mask)
        flips = (wall & (np.random.default_rng(seed).random(mask.shape) < 0.2) for seed in range(3))
        before, *after = (mt.centrelines(mask ^ each, spacing).totals() for each in (False, *flips))
        changes = (
            np.mean([each[key] for each in after]) / before[key] - 1 for key in ("length", "junctions")
        )
        rows.append([name, *(f"{each:+.0%}" for each in changes)])
    print_table(["mask", "length", "junctions"], rows)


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
