"""Connected components and distance transforms."""

from __future__ import annotations

import threading

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import check_size, foreground, workers_for
from napari_maxtree.base.checks import check_connectivity, check_image, check_spacing, choose
from napari_maxtree.base.volume import Spacing, Volume, unpack
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.segment.components import label_components
from napari_maxtree.kernels.segment.distance import CHESSBOARD, EUCLIDEAN, MANHATTAN, zone_distances

METRICS = {"euclidean": EUCLIDEAN, "manhattan": MANHATTAN, "chessboard": CHESSBOARD}


def label(
    image: Volume | ArrayLike,
    connectivity: int | None = None,
    *,
    zero_is_background: bool = True,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Number the connected components of a binary, label or grey image. Equal neighbours join.

    Parameters
    ----------
    image
        2-D or 3-D.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    zero_is_background
        If true, zero and NaN get label 0. If false, each forms flat zones like any other value.
    threads, cancel
        As in `MaxTree`.

    Returns
    -------
    numpy.ndarray
        int32 labels 1..n, in the scan order of each component's first voxel.

    Examples
    --------
    >>> mt.label([[7, 7, 0, 7], [0, 2, 2, 7]])
    array([[1, 1, 0, 2],
           [0, 3, 3, 2]], dtype=int32)
    """
    image = check_image(image)
    connectivity = check_connectivity(connectivity, image.ndim)
    workers = workers_for(threads, cancel)
    check_size(image.shape, 12 + image.itemsize, "labelling")
    if image.dtype.kind == "b" and bits_of(image).max() > 1:  # viewed from other bytes, it may hold any
        image = foreground(bits_of(image))
    elif image.dtype.kind == "f":  # one bit pattern for both zeros, and one for all NaNs
        gaps = np.isnan(image)
        image = np.where(foreground(image), image, 0)
        image[gaps] = 0 if zero_is_background else np.nan
    return label_components(bits_of(image), connectivity, workers, bool(zero_is_background))


def distance_transform(
    binary: Volume | ArrayLike,
    metric: str = "euclidean",
    spacing: Spacing = None,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Compute the exact distance from each voxel's centre to that of the nearest zero.

    Parameters
    ----------
    binary
        2-D or 3-D. Zero and NaN are background. What lies beyond the image's edge is not.
    metric
        ``"euclidean"``, ``"manhattan"`` or ``"chessboard"``.
    spacing
        The voxel size along each axis, or one for all. By default the Volume's, or 1.
    threads, cancel
        As in `MaxTree`.

    Returns
    -------
    numpy.ndarray
        float64 distances in the spacing's unit. They are all infinite if there is no background.

    Examples
    --------
    >>> mt.distance_transform([[0, 1, 1], [1, 1, 1]], "manhattan", spacing=(2, 0.5))
    array([[0. , 0.5, 1. ],
           [2. , 2.5, 3. ]])
    """
    voxels, spacing = unpack(binary, spacing)
    binary = check_image(voxels)
    chosen, steps = choose(METRICS, metric, "metric"), check_spacing(spacing, binary.ndim)
    workers = workers_for(threads, cancel)
    check_size(binary.shape, 10, "the distance transform")
    return zone_distances(bits_of(foreground(binary)), chosen, steps, workers)


def on_border(numbers: np.ndarray, length: int, inside: np.ndarray | None, ends: bool = True) -> np.ndarray:
    """For each number below ``length``, whether it has a face on the edge of the image or of the region.

    Without ``ends``, the faces between slices do not count. Nor do those of an axis one voxel long.
    """
    touches = np.zeros(length, bool)
    for axis in range(0 if ends else numbers.ndim - 2, numbers.ndim):
        along = np.moveaxis(numbers, axis, 0)
        if len(along) == 1:
            continue
        touches[along[0]] = touches[along[-1]] = True
        if inside is not None:
            within = np.moveaxis(inside, axis, 0)
            crossing = within[1:] != within[:-1]
            touches[along[1:][crossing]] = touches[along[:-1][crossing]] = True
    return touches
