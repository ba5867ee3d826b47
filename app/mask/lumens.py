"""The empty lumens of vessels of which only the wall is in the mask. Their ends may be open."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_maxtree.base.arrays import bounding_box
from napari_maxtree.base.labelling import label
from napari_maxtree.kernels.segment.workers import Workers

_LONGER = 1.5  # than wide. The eye of a loop is enclosed in a few slices too, but is wider than long
_FEWEST = 7  # voxels in a slice of a lumen, to be warned of: less is a pinhole
_SAMPLED = 4  # every so many slices do for a warning
_MOST_SAMPLED = 1 << 21  # voxels along each axis


def lumens(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> np.ndarray:
    """The voxels that the mask encloses in slice after slice along some axis. In 2-D there are none."""
    found = np.zeros(binary.shape, bool)
    if binary.ndim == 3:
        box = bounding_box(binary)
        for axis in range(3):
            steps = [spacing[axis], *np.delete(spacing, axis)]
            np.moveaxis(found[box], axis, 0)[:] |= _tunnels(
                np.moveaxis(binary[box], axis, 0), steps, 1, workers
            )
    return found


def hollow_share(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> float:
    """About how large the `lumens` are, beside the mask itself."""
    if binary.ndim != 3:
        return 0.0
    part, shares = binary[bounding_box(binary)], []
    for axis in range(3):
        every = max(_SAMPLED, min(part.size // _MOST_SAMPLED, 4 * _SAMPLED))
        slices, steps = (
            np.moveaxis(part, axis, 0)[::every],
            [every * spacing[axis], *np.delete(spacing, axis)],
        )
        tunnels = _tunnels(slices, steps, _FEWEST, workers, fewest_slices=3)
        shares.append(np.count_nonzero(tunnels) / max(np.count_nonzero(slices), 1))
    return max(shares)


def _tunnels(
    slices: np.ndarray, spacing: Sequence[float], fewest: int, workers: Workers, fewest_slices: int = 2
) -> np.ndarray:
    # With a rim of background, all slices are labelled as one tall picture, whose first piece is outside.
    gaps = np.pad(~slices, ((0, 0), (1, 1), (1, 1)), constant_values=True)
    pieces = label(gaps.reshape(-1, gaps.shape[2]), threads=workers.threads, cancel=workers.cancel)
    holes = (pieces > 1).reshape(gaps.shape)[:, 1:-1, 1:-1]
    if not holes.any():
        return holes
    tunnels = label(holes, threads=workers.threads, cancel=workers.cancel)
    lengths = np.array([box[0].stop - box[0].start for box in ndimage.find_objects(tunnels)])
    areas = np.bincount(tunnels[holes])[1:] / lengths
    widths = 2 * np.sqrt(areas * spacing[1] * spacing[2] / np.pi)
    is_lumen = (
        (lengths >= fewest_slices) & ((lengths - 1) * spacing[0] >= _LONGER * widths) & (areas >= fewest)
    )
    holes[holes] = is_lumen[tunnels[holes] - 1]
    return holes
