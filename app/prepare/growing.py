"""Growing and shrinking a bool image by a distance."""

from collections.abc import Sequence

import numpy as np

from napari_maxtree.base.labelling import distance_transform
from napari_maxtree.kernels.segment.workers import Workers


def grown(inside: np.ndarray, distance: float, spacing: Sequence[float], workers: Workers) -> np.ndarray:
    """Add the voxels within ``distance``; if it is negative, drop those within it of an outside voxel."""
    if not distance:
        return inside
    if distance < 0:
        return ~grown(~inside, -distance, spacing, workers)
    away = distance_transform(~inside, spacing=spacing, threads=workers.threads, cancel=workers.cancel)
    return away <= distance * (1 + 1e-6)  # a file's spacing is rounded
