"""``python -m benchmarks.chunked [FILE...]``: boundary trees, and the command on 2 billion voxels.

The first volume is mirror-tiled into a temporary Zarr folder, filtered by worker processes under a memory
limit, and then, if this machine can hold it, filtered in memory and compared.
"""

import argparse
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import zarr

import napari_maxtree as mt
from benchmarks import volumes
from benchmarks.timing import median_seconds, print_table
from napari_maxtree.base.memory import format_bytes
from napari_maxtree.chunked.plan import plan_filter
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.build import build_tree
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.source import KeyReader
from napari_maxtree.kernels.tree.statistics import MOMENTS

FILTER = ("non_compactness", 2.0, "subtractive")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chunked", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="3-D volumes (default: generated ones)")
    parser.add_argument("--side", type=int, default=1280)
    parser.add_argument("--memory-limit", default="4GiB")
    arguments = parser.parse_args()
    images = volumes.load(arguments.files, 256)
    show_boundary_trees(images)
    show_floats(*list(images.items())[-2])  # the last one before the noise
    with tempfile.TemporaryDirectory() as folder:
        show_large_run(next(iter(images.values())), arguments.side, arguments.memory_limit, Path(folder))


def show_boundary_trees(images: dict[str, np.ndarray]) -> None:
    print("What a cube with all six sides open sends to its merge, for non-compactness, 6-connected.\n")
    rows = []
    for name, image in images.items():
        for side in (128, 256) if image.dtype.kind == "f" else (128, 256, 512):
            cube = mirrored(image, [range((size - side) // 2, (size + side) // 2) for size in image.shape])
            boundary = build_tree(KeyReader(cube), 6, 2, open_sides=(True,) * 6).boundary
            size = sum(each.nbytes for each in boundary) + boundary.key.size * (8 * MOMENTS.columns + 1)
            rows.append(
                [
                    name,
                    f"{side}³",
                    f"{boundary.key.size:,}",
                    f"{boundary.key.size / cube.size:.2%}",
                    format_bytes(size),
                ]
            )
    print_table(["volume", "cube", "nodes", "of its voxels", "size"], rows)


def show_floats(name: str, image: np.ndarray) -> None:
    print(f"The nodes that a cube of {name}, smoothed to float32, sends to its merge.\n")
    image, criteria, rows = mt.smooth(image, 1), [Criterion("area", 100), Criterion(*FILTER[:2])], []
    for side in 64, 128, 256:
        cube = mirrored(image, [range((size - side) // 2, (size + side) // 2) for size in image.shape])
        region, counts = Region((1,) * 3, (side + 1,) * 3), []
        for criterion in criteria:
            job = plan_filter(FilterSettings(criteria=(criterion,)), (side + 2,) * 3, cube.dtype, None)
            counts.append(chunks.summarise(job, region, cube).boundary.key.size)
        rows.append([f"{side}³", *(f"{each:,} ({each / (6 * side**2):.2f})" for each in counts)])
    print_table(["cube", *(f"{each.attribute} (for each voxel of a side)" for each in criteria)], rows)


def show_large_run(image: np.ndarray, side: int, memory_limit: str, folder: Path) -> None:
    source = zarr.create_array(folder / "in.zarr", shape=(side,) * 3, chunks=(128,) * 3, dtype=image.dtype)
    slabs = [range(start, min(start + 128, side)) for start in range(0, side, 128)]
    for slab in slabs:
        source[slab.start : slab.stop] = mirrored(image, [slab, range(side), range(side)])

    mt.filter_chunked(image[:70, :70, :70], *FILTER).compute()  # compiles
    command = [sys.executable, "-m", "napari_maxtree", "filter", folder / "in.zarr", folder / "out.ome.zarr"]
    command += ["--attribute", FILTER[0], "--threshold", str(FILTER[1]), "--rule", FILTER[2]]
    spent, peak = watch([*command, "--memory-limit", memory_limit])
    each = spent / source.size
    small = median_seconds(lambda: mt.MaxTree(image).filter(*FILTER), 7) / image.size
    rows = [
        ["in chunks, Zarr to OME-Zarr", f"{source.size:,}", f"{spent:.1f}", f"{1e9 * each:.1f}", ""],
        [
            "in memory, one tile",
            f"{image.size:,}",
            f"{small * image.size:.2f}",
            f"{1e9 * small:.1f}",
            f"{each / small:.1f}×",
        ],
    ]
    try:
        whole, start = source[:], time.perf_counter()
        mt.MaxTree(whole).filter(*FILTER, out=whole)
        direct = time.perf_counter() - start
    except MemoryError:
        verdict = "The whole does not fit in memory here, so the result was not compared."
    else:
        result = zarr.open_group(folder / "out.ome.zarr")["0"]
        if not all(
            np.array_equal(result[slab.start : slab.stop], whole[slab.start : slab.stop]) for slab in slabs
        ):
            raise SystemExit("the result in chunks differs from the one in memory")
        verdict = "The two results are equal."
        rows.append(
            [
                "in memory, the whole",
                f"{source.size:,}",
                f"{direct:.1f}",
                f"{1e9 * direct / source.size:.1f}",
                f"{spent / direct:.1f}×",
            ]
        )
    print(
        f"Workers limited to {memory_limit}; the processes peaked at {format_bytes(peak)} in all. {verdict}\n"
    )
    print_table(["", "voxels", "seconds", "ns a voxel", "chunks / this"], rows)


def mirrored(image: np.ndarray, ranges: list[range]) -> np.ndarray:
    """A box of the endless mirror-tiling of the image."""
    for axis, (along, size) in enumerate(zip(ranges, image.shape, strict=True)):
        places = np.array(along) % (2 * size)
        image = image.take(np.minimum(places, 2 * size - 1 - places), axis)
    return image


def watch(command: list[object], kill_after: float | None = None) -> tuple[float, int]:
    """Seconds from start to end, and the most resident memory that the command and its workers held together.

    After ``kill_after`` seconds, the largest worker is killed.
    """
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                workers = {each: each.memory_info().rss for each in process.children(recursive=True)}
                peak = max(peak, process.memory_info().rss + sum(workers.values()))
                if workers and kill_after is not None and time.perf_counter() - start > kill_after:
                    max(workers, key=workers.__getitem__).kill()
                    print(f"\nKilled a worker after {kill_after:.0f} s.")
                    kill_after = None
            time.sleep(0.2)
        if process.returncode:
            raise SystemExit(process.returncode)
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    main()
