"""The shapes of a mask's connected pieces, measured roughly and quickly."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_maxtree.base.arrays import bounding_box
from napari_maxtree.base.labelling import label
from napari_maxtree.kernels.grid import as_volume

_MOST_VOXELS = 1 << 24  # a larger mask is judged by its middle
_SLICES = 24  # along each axis, whose sections stand for all
_TUBE = 3  # a tube's length over the width of its section, at least
_FEW_TUBES = 0.5  # as a share of the mask


class Pieces(NamedTuple):
    sizes: np.ndarray  # in voxels
    lengths: np.ndarray  # the diagonals of their boxes, in the spacing's unit
    tube_share: float  # of the voxels, those that lie in a piece much longer than it is wide there
    width: float  # in voxels of the finest axis: that of a round tube with the mask's volume and surface


def measure_pieces(binary: np.ndarray, spacing: Sequence[float]) -> Pieces:
    """Of a mask that is not empty."""
    volume, steps = as_volume(binary), np.array([0.0, *spacing][-3:])
    volume = _cropped(volume[bounding_box(volume)])
    labels = label(volume, 26)
    lengths, axes = _diagonals(labels, steps), [axis for axis in range(3) if volume.shape[axis] > 1]
    if not len(lengths):
        return Pieces(np.ones(1, int), np.zeros(1), 1.0, math.inf)

    # Whichever way a tube runs, one of its sections along the axes is small. A shell's or a lump's are not.
    grid = tuple(
        slice(size // _SLICES // 2, None, size // _SLICES + 1 if len(axes) == 3 else 1)
        for size in volume.shape
    )
    owners = labels[grid]
    narrowest = np.full(owners.shape, np.inf)
    for axis in axes:
        within = tuple(grid[axis] if other == axis else slice(None) for other in range(3))
        neighbours = np.zeros((3, 3, 3), bool)
        np.moveaxis(neighbours, axis, 0)[1] = True
        sections = ndimage.label(volume[within], neighbours)[0]
        widths = np.insert(_diagonals(sections, np.where(np.arange(3) == axis, 0, steps)), 0, 0)
        sampled = sections[tuple(slice(None) if other == axis else grid[other] for other in range(3))]
        narrowest = np.minimum(narrowest, widths[sampled])
    in_tube = lengths[owners[owners > 0] - 1] >= _TUBE * narrowest[owners > 0]

    faces = sum(np.count_nonzero(np.diff(volume, axis=axis)) / steps[axis] for axis in axes)
    sizes = np.bincount(labels[volume])[1:]
    per_face = 6 if len(axes) == 3 else 8 / math.pi  # faces overstate a surface that lies at random
    width = per_face * sizes.sum() / faces / min(spacing) if faces else math.inf
    return Pieces(sizes, lengths, float(in_tube.mean()) if in_tube.size else 1.0, float(width))


def holds_tubes(binary: np.ndarray, spacing: Sequence[float]) -> bool:
    return bool(binary.any()) and is_tubular(measure_pieces(binary, spacing))


def is_tubular(pieces: Pieces) -> bool:
    return pieces.tube_share >= _FEW_TUBES


def _cropped(volume: np.ndarray) -> np.ndarray:
    sides = np.array(volume.shape)
    while math.prod(sides.tolist()) > _MOST_VOXELS:
        sides = np.minimum(sides, sides.max() - 1)
    starts = (volume.shape - sides) // 2
    return volume[tuple(map(slice, starts, starts + sides))]


def _diagonals(labels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    sides = [[side.stop - side.start for side in box] for box in ndimage.find_objects(labels)]
    return np.linalg.norm(np.reshape(sides, (-1, 3)) * steps, axis=1)
