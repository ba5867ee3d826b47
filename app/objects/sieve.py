"""Leaves out objects that are too small, too large or cut by an edge."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.objects.measuring import Measuring

_SPECK_SHARE = 0.01  # of the typical object
_LARGEST_SPECK = 64  # voxels: beside one huge vessel tree, its loose twigs are still objects
_ROUNDING = 1e-9


class Sieved(NamedTuple):
    """Which objects are kept, and how many are left out. Each counts under the first reason that applies."""

    keeps: np.ndarray  # for each number; never 0
    smallest: float
    too_small: int
    too_large: int
    on_border: int


def sieve(
    counts: np.ndarray, touching: Callable[[bool], np.ndarray], measuring: Measuring, spacing: Sequence[float]
) -> Sieved:
    """Judge objects by their numbers of voxels. ``touching(ends)`` gives their `on_border`."""
    voxel = math.prod(spacing)
    smallest = speck_limit(counts) * voxel if measuring.smallest is None else measuring.smallest
    keeps = counts > 0
    reasons = [counts * voxel < smallest * (1 - _ROUNDING), np.zeros_like(keeps), np.zeros_like(keeps)]
    if measuring.largest is not None:
        reasons[1] = counts * voxel > measuring.largest * (1 + _ROUNDING)
    if measuring.border != "keep":
        reasons[2] = touching(measuring.border == "drop")
    left_out = []
    for reason in reasons:
        left_out.append(int(np.count_nonzero(keeps & reason)))
        keeps &= ~reason
    return Sieved(keeps, smallest, *left_out)


def speck_limit(counts: np.ndarray) -> int:
    """The fewest voxels that an object needs so as not to be a speck, or 0 if one is enough.

    The typical object is the one that holds the median voxel, which no number of specks can sway.
    """
    sizes = np.sort(counts)
    running = sizes.cumsum()
    typical = sizes[np.searchsorted(running, running[-1] / 2)]
    limit = min(math.ceil(typical * _SPECK_SHARE), _LARGEST_SPECK)
    return limit if limit > 1 else 0
