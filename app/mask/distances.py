"""How far the tissue lies from a mask, and objects from another mask."""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.labelling import distance_transform

_BINS = 1024  # at most, of a histogram


def distances_to(
    binary: np.ndarray, spacing: Sequence[float], threads: int | None = None, cancel: Cancel = None
) -> np.ndarray:
    """From each voxel's centre to the nearest in the mask, as float32. All are NaN if the mask is empty."""
    if not binary.any():
        return np.full(binary.shape, np.nan, np.float32)
    return distance_transform(~binary, spacing=spacing, threads=threads, cancel=cancel).astype(np.float32)


def tissue_by_region(distances: np.ndarray, atlas: Atlas | None) -> list[np.ndarray]:
    """For each region, the distances of its voxels that are not in the mask."""
    is_tissue = distances > 0
    values = distances[is_tissue]
    return [values] if atlas is None else atlas.split(values, atlas.numbers[is_tissue])


def tissue_totals(regions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    rows = [
        (each.mean(dtype=np.float64), *np.percentile(each, [50, 95]).tolist())
        if len(each)
        else (math.nan,) * 3
        for each in regions
    ]
    names = "tissue_distance_mean", "tissue_distance_median", "tissue_distance_95"
    return dict(zip(names, np.transpose(rows), strict=True))


def tissue_histogram(values: np.ndarray, spacing: Sequence[float]) -> dict[str, np.ndarray]:
    """Bins are a round length of at least a voxel, so that like scans share them. Each includes its end."""
    least = max(min(spacing), float(values.max(initial=0)) / _BINS)
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(decade * each for each in (1, 2, 5, 10) if decade * each >= least * (1 - 1e-6))
    counts = np.bincount(np.ceil(values / width - 1e-5).astype(np.intp).clip(1) - 1)
    edges = np.array([float(f"{width * each:.12g}") for each in range(len(counts) + 1)])
    return {
        "distance_from": edges[:-1],
        "distance_to": edges[1:],
        "volume": counts * math.prod(spacing),
        "share": counts / max(len(values), 1),
    }
