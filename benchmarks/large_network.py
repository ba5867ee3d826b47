"""``python -m benchmarks.large_network``: a made scan of a billion voxels, from Zarr to its totals.

Its vessels are straight tubes between points near those of a lattice, so their length is known. Each command
also runs on a tenth of the voxels. In the last run a worker is killed.
"""

import argparse
import csv
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import zarr

from benchmarks.chunked import watch
from benchmarks.timing import print_table
from napari_maxtree.base.memory import format_bytes

_APART, _JITTER, _SHARE = 50, 10, 0.55  # the lattice's step, and the share of its edges that are vessels
_RADII, _BACKGROUND, _CONTRAST, _NOISE = (2, 4), 40, 120, 8
_SLAB = 128


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large_network", description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=(464, 1000))
    parser.add_argument("--memory-limit", default="4GiB")
    arguments, rows, took = parser.parse_args(), [], 0.0
    for side in arguments.sides:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            length = write_scan(folder / "in.zarr", side)
            for command, *flags in ("measure", "--threshold", "100"), ("network", "--task", "vessels"):
                words = [sys.executable, "-m", "napari_maxtree", command, folder / "in.zarr", *flags]
                words += [folder / f"{command}.csv", "--totals", totals := folder / f"{command}_totals.csv"]
                is_last = (side, command) == (arguments.sides[-1], "network")
                took, peak = watch(
                    [*words, "--memory-limit", arguments.memory_limit], 2 * took if is_last else None
                )
                with totals.open() as file:
                    found = next(csv.DictReader(file))
                error = f"{float(found['length']) / length - 1:+.2%}" if "length" in found else ""
                rows.append(
                    [
                        command,
                        f"{side}³",
                        f"{took:.0f}",
                        f"{1e9 * took / side**3:.0f}",
                        format_bytes(peak),
                        error,
                    ]
                )
    print_table(["command", "voxels", "seconds", "ns a voxel", "all processes", "length"], rows)


def write_scan(path: Path, side: int) -> float:
    """Returns the length of its vessels."""
    rng, count = np.random.default_rng(0), side // _APART
    nodes = (np.indices((count,) * 3).transpose(1, 2, 3, 0) + 0.5) * side / count
    nodes += rng.uniform(-_JITTER, _JITTER, nodes.shape)
    tubes = [
        (nodes[at], nodes[tuple(at + step)], rng.uniform(*_RADII))
        for at, step in product(np.ndindex(nodes.shape[:3]), np.eye(3, dtype=int))
        if max(at + step) < count and rng.random() < _SHARE
    ]
    scan = zarr.create_array(path, shape=(side,) * 3, chunks=(_SLAB,) * 3, dtype=np.uint8)
    noise = rng.normal(_BACKGROUND, _NOISE, 8 * side**2).clip(0, 255 - _CONTRAST).astype(np.uint8)
    for first in range(0, side, _SLAB):
        slab = np.zeros((min(_SLAB, side - first), side, side), np.uint8)
        for start, stop, radius in tubes:
            _draw(slab, start - (first, 0, 0), stop - (first, 0, 0), radius)
        for plane in slab:
            plane += noise[rng.integers(7 * side**2) :][: side**2].reshape(side, side)
        scan[first : first + _SLAB] = slab
    return float(sum(np.linalg.norm(stop - start) for start, stop, _ in tubes))


def _draw(slab: np.ndarray, start: np.ndarray, stop: np.ndarray, radius: float) -> None:
    low = np.maximum(np.minimum(start, stop) - radius - 1, 0).astype(int)
    high = np.minimum(np.maximum(start, stop) + radius + 2, slab.shape).astype(int)
    if (low < high).all():
        box, way = tuple(map(slice, low, high)), (stop - start).astype(np.float32)
        offsets = [(each - at).astype(np.float32) for each, at in zip(np.ogrid[box], start, strict=True)]
        along = (sum(each * step for each, step in zip(offsets, way, strict=True)) / (way @ way)).clip(0, 1)
        away = np.sqrt(sum((each - along * step) ** 2 for each, step in zip(offsets, way, strict=True)))
        np.maximum(
            slab[box], (_CONTRAST * (0.5 + (radius - away) / 2).clip(0, 1)).astype(np.uint8), out=slab[box]
        )


if __name__ == "__main__":
    main()
