"""Which of the scan's structures survive the filter."""

from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.mask.background import fit_background
from napari_maxtree.mask.local_means import LocalMeans

_KEPT_SHARE = 0.3


def least_kept_values(
    prepared: np.ndarray, inside: np.ndarray | None, spacing: Sequence[float], dark: bool
) -> np.ndarray:
    """The value that each voxel must have after filtering to count as kept: a share of its height.

    A filter also shaves the noise off the top of what it keeps, so a voxel need not keep all.
    """
    means = LocalMeans(prepared.shape, spacing)
    background = background_of(
        prepared[means.grid], None if inside is None else inside[means.grid], means, dark
    )
    return lowered(means, background, dark, prepared)


def background_of(
    samples: np.ndarray, inside: np.ndarray | None, means: LocalMeans, dark: bool
) -> np.ndarray | None:
    """At the knots, with the structures bright. None if the image has no heights."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.float32(-1 if dark else 1) * samples.astype(np.float32)
        used = np.isfinite(values) & (True if inside is None else inside)
        if samples.dtype == bool or not used.any():
            return None
        return fit_background(np.where(used, values, np.float32(0)), used, means).level


def lowered(
    means: LocalMeans, background: np.ndarray | None, dark: bool, part: np.ndarray, box: Sequence[slice] = ()
) -> np.ndarray:
    """`least_kept_values` of the ``part`` of the image that lies in a box."""
    if background is None:
        return part
    least, sign = np.array(part, part.dtype.newbyteorder("="), order="C"), np.float32(-1 if dark else 1)
    background_at = means.at_slices(background, box)
    with np.errstate(over="ignore", invalid="ignore"):
        for z, plane in enumerate(as_volume(least)):
            spare = (1 - _KEPT_SHARE) * np.maximum(sign * plane - background_at(z), 0)
            spare = np.nan_to_num(spare, posinf=0).astype(plane.dtype)  # integers are rounded down
            (np.add if dark else np.subtract)(plane, spare, out=plane)
    return least
