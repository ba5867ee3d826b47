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
    means, sign = LocalMeans(prepared.shape, spacing), np.float32(-1 if dark else 1)
    with np.errstate(over="ignore", invalid="ignore"):
        samples = sign * prepared[means.grid].astype(np.float32)
        used = np.isfinite(samples) & (True if inside is None else inside[means.grid])
        if prepared.dtype == bool or not used.any():
            return prepared
        background = fit_background(np.where(used, samples, np.float32(0)), used, means).level
        least = np.array(prepared, prepared.dtype.newbyteorder("="), order="C")
        for z, plane in enumerate(as_volume(least)):
            spare = (1 - _KEPT_SHARE) * np.maximum(sign * plane - means.at_slice(background, z), 0)
            spare = np.nan_to_num(spare, posinf=0).astype(plane.dtype)  # integers are rounded down
            (np.add if dark else np.subtract)(plane, spare, out=plane)
    return least
