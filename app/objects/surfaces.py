"""Objects' surface areas and perimeters by the Crofton formula, which has no staircase error."""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.segment.objects import half_of_neighbours

_DIRECTIONS = 20_000  # that stand for the sphere


def surfaces(crossings: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """From how often lines in 13 directions leave each object; 4 directions in 2-D."""
    steps = half_of_neighbours(len(spacing)) * spacing
    lengths = np.linalg.norm(steps, axis=1)
    weights = (
        (4 if len(spacing) == 3 else math.pi)
        * _shares(steps / lengths[:, None])
        * math.prod(spacing)
        / lengths
    )
    return sum(weight * counts for weight, counts in zip(weights, crossings.T, strict=True))  # type: ignore[return-value]


def sphericity(sizes: np.ndarray, areas: np.ndarray, ndim: int) -> np.ndarray:
    """A ball's surface over that of an object of its size; in 2-D the circularity, 4π area / perimeter²."""
    ratio = np.cbrt(36 * math.pi * sizes**2) / areas if ndim == 3 else 4 * math.pi * sizes / areas**2
    return np.minimum(ratio, 1)  # the estimate for a few voxels may exceed it


def _shares(lines: np.ndarray) -> np.ndarray:
    """The share of all directions that lie nearest to each of these unit vectors."""
    along = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    if lines.shape[1] == 2:
        spread = np.stack([np.sin(math.pi * along), np.cos(math.pi * along)], axis=1)
    else:
        turn, radius = np.arange(_DIRECTIONS) * math.pi * (3 - math.sqrt(5)), np.sqrt(1 - along**2)
        spread = np.stack([along, radius * np.sin(turn), radius * np.cos(turn)], axis=1)
    return np.bincount(np.abs(spread @ lines.T).argmax(axis=1), minlength=len(lines)) / _DIRECTIONS
