"""Smoothing a mask, filling its holes and dropping its specks."""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.base.labelling import label, on_border
from napari_maxtree.kernels.grid import CONNECTIVITIES
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.lumens import lumens
from napari_maxtree.mask.mask import Mask, Wall
from napari_maxtree.mask.settings import Masking
from napari_maxtree.prepare.filters import smoothed

_ROUNDING = 1e-9  # so that a size which is typed as a whole number of voxels includes that number


def cleaned(
    mask: Mask, masking: Masking, spacing: Sequence[float], inside: np.ndarray | None, workers: Workers
) -> Mask:
    """The mask after the cleaning steps of ``masking``."""
    if not (masking.smoothing or masking.largest_hole or masking.smallest_piece or masking.fill_lumens):
        return mask
    binary, wall, (largest_hole, smallest_piece) = mask.binary, mask.wall, size_limits(masking, spacing)
    if masking.fill_lumens:  # first: smoothing would wear a thin wall through
        binary = filled(binary | lumens(binary, spacing, workers), inside, workers)
        binary = binary if inside is None else binary & inside
    if masking.smoothing:
        wall = Wall(smoothed(binary.view(np.uint8), masking.smoothing, spacing, inside, workers), 0.5)
        binary = wall.values > wall.level
    if masking.largest_hole:
        binary = filled(binary, inside, workers, largest_hole)
    if masking.smallest_piece:
        binary = without_specks(binary, smallest_piece, workers)
    return Mask(
        binary if mask.labels.dtype == bool else _labelled(binary, mask, spacing),
        wall,
        mask.level,
        mask.is_automatic,
    )


def size_limits(masking: Masking, spacing: Sequence[float]) -> tuple[float, float]:
    """The largest hole and the smallest piece, in voxels."""
    voxel = math.prod(spacing)
    return masking.largest_hole / voxel * (1 + _ROUNDING), masking.smallest_piece / voxel * (1 - _ROUNDING)


def filled(
    binary: np.ndarray, inside: np.ndarray | None, workers: Workers, most_voxels: float = math.inf
) -> np.ndarray:
    """The mask with its holes filled, up to a size. A hole does not reach the image's or region's edge."""
    gaps = label(~binary, threads=workers.threads, cancel=workers.cancel)
    stays_open = on_border(gaps, int(gaps.max()) + 1, inside)
    if most_voxels < binary.size:
        stays_open |= np.bincount(gaps.ravel()) > most_voxels
    stays_open[0] = False
    return ~stays_open[gaps]


def without_specks(binary: np.ndarray, fewest_voxels: float, workers: Workers) -> np.ndarray:
    """Drop the pieces of fewer voxels. Corners connect, as they do for centrelines."""
    pieces = label(binary, CONNECTIVITIES[binary.ndim][-1], threads=workers.threads, cancel=workers.cancel)
    numbers, kept = pieces[binary], np.zeros(binary.shape, bool)
    kept[binary] = (np.bincount(numbers) >= fewest_voxels)[numbers]
    return kept


def _labelled(binary: np.ndarray, before: Mask, spacing: Sequence[float]) -> np.ndarray:
    """The labels of ``before`` on a cleaned mask. A voxel that was added takes the nearest."""
    from scipy.ndimage import distance_transform_edt

    labels, added = np.where(binary, before.labels, before.labels.dtype.type(0)), binary & ~before.binary
    if added.any():
        nearest = distance_transform_edt(~before.binary, spacing, return_distances=False, return_indices=True)
        labels[added] = before.labels[tuple(axis[added] for axis in nearest)]
    return labels
