"""The empty lumens of vessels of which only the wall is in the mask. Their ends may be open."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_maxtree.base.arrays import bounding_box
from napari_maxtree.base.labelling import label
from napari_maxtree.kernels.segment.workers import Workers

_LONGER = 1.5  # than wide. The eye of a loop is enclosed in a few slices too, but is wider than long
_FEWEST = 7  # voxels in a slice of a lumen, to be warned of: less is a pinhole
_HOLLOW = 0.15  # the lumens' size, beside the mask's, that is worth a warning
_SAMPLED = 4  # every so many slices do for a warning
_MOST_SAMPLED = 1 << 19  # voxels along each axis


def lumens(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> np.ndarray:
    """The voxels that the mask encloses in slice after slice along some axis. In 2-D there are none."""
    found = np.zeros(binary.shape, bool)
    if binary.ndim == 3:
        box = bounding_box(binary)
        for axis in range(3):
            steps = [spacing[axis], *np.delete(spacing, axis)]
            holes = _holes(np.moveaxis(binary[box], axis, 0), workers)
            np.moveaxis(found[box], axis, 0)[:] |= _tunnels(holes, steps, 1, 2, workers)
    return found


def is_hollow(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> bool:
    """Whether the `lumens` are large beside the mask itself, by a sample of its slices."""
    if binary.ndim != 3:
        return False
    part = binary[bounding_box(binary)]
    every = max(_SAMPLED, min(part.size // _MOST_SAMPLED, 4 * _SAMPLED))
    for axis in range(3):
        slices, steps = (
            np.moveaxis(part, axis, 0)[::every],
            [every * spacing[axis], *np.delete(spacing, axis)],
        )
        holes, most = _holes(slices, workers), _HOLLOW * np.count_nonzero(slices)
        if (
            np.count_nonzero(holes) > most
            and np.count_nonzero(_tunnels(holes, steps, _FEWEST, 3, workers)) > most
        ):
            return True
    return False


def _holes(slices: np.ndarray, workers: Workers) -> np.ndarray:
    # With a rim of background, all slices are labelled as one tall picture, whose first piece is outside.
    gaps = np.pad(~slices, ((0, 0), (1, 1), (1, 1)), constant_values=True)
    pieces = label(gaps.reshape(-1, gaps.shape[2]), threads=workers.threads, cancel=workers.cancel)
    return (pieces > 1).reshape(gaps.shape)[:, 1:-1, 1:-1]


def _tunnels(
    holes: np.ndarray, spacing: Sequence[float], fewest: int, fewest_slices: int, workers: Workers
) -> np.ndarray:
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
