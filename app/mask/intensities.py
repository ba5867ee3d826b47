"""Grey values on a mask: each channel's mean over its parts, and the level at its wall."""

import math
from collections.abc import Mapping

import numpy as np

from napari_maxtree.files.tables import Column

INTENSITY = "intensity_"  # and a channel's label, as a column's name

_ROWS = 4096  # that stand for an image


def intensity_columns(
    channels: Mapping[str, np.ndarray], inside: np.ndarray, parts: np.ndarray, count: int
) -> list[Column]:
    """Each channel's mean over ``count`` parts. ``parts`` says which, from 0, each voxel ``inside`` is in."""
    columns = []
    for label, image in channels.items():
        values = image[inside].astype(np.float64)
        is_known = ~np.isnan(values)
        sums, counts = (
            np.bincount(parts[is_known], values[is_known], count),
            np.bincount(parts, is_known, count),
        )
        means = np.divide(sums, counts, out=np.full(count, np.nan), where=counts > 0)
        columns.append(Column(INTENSITY + label, f"Mean of channel {label}", "", means))
    return columns


def wall_level(binary: np.ndarray, image: np.ndarray) -> float:
    """The median grey value on a mask's wall, which lies between a voxel in it and one outside."""
    rows = np.flatnonzero(binary.any(axis=-1))
    chosen = np.unravel_index(rows[:: len(rows) // _ROWS + 1], binary.shape[:-1])
    inside, values = binary[chosen], image[chosen].astype(np.float64)
    is_wall = inside[:, 1:] != inside[:, :-1]
    with np.errstate(invalid="ignore", over="ignore"):
        levels = (values[:, 1:][is_wall] + values[:, :-1][is_wall]) / 2
    levels = levels[np.isfinite(levels)]
    return float(np.median(levels)) if len(levels) else math.nan
