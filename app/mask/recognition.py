"""Tells a mask or a label image from a grey scan."""

import numpy as np

from napari_maxtree.base.segments import segments_of
from napari_maxtree.base.volume import Volume
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.prepare.levels import sample

_TRUE_VALUES = (1, 255, 65535)
_SLICES = 32  # that stand for a volume
_EQUAL_NEIGHBOURS = 0.9  # the least share, among labelled voxels that touch
_FEW_LABELS = 8


def mask_method(image: np.ndarray, file: Volume | None = None) -> str | None:
    """``"nonzero"`` for a 0/1 or 0/255 image, ``"labels"`` for a label image, and None for a grey one.

    If the image's ``file`` names segments, it holds labels.
    """
    if file is not None and segments_of(file):
        return "labels"
    if image.dtype == bool:
        return "nonzero"
    values = sample(image)
    if values.min() != 0 or (values != np.rint(values)).any():
        return None
    top = image.max()
    if top in _TRUE_VALUES and np.count_nonzero(image) == np.count_nonzero(image == top):
        return "nonzero"
    return "labels" if 0 < top < np.inf and _holds_labels(as_volume(image)) else None


def _holds_labels(volume: np.ndarray) -> bool:
    """Labels are constant over each object, and most objects lie against the background."""
    used = np.flatnonzero(volume.any(axis=(1, 2)))
    slices = volume[used[:: len(used) // _SLICES + 1]]
    ids = np.unique(slices[slices != 0])
    # A drawn test image is constant in pieces too, but its few grey values are far from 0.
    is_numbered = ids[0] < _FEW_LABELS or len(ids) > _FEW_LABELS or slices.dtype in (np.int32, np.uint32)
    left, right = slices[..., :-1], slices[..., 1:]
    touching = (left != 0) & (right != 0)
    if not is_numbered or (left == right)[touching].sum() < _EQUAL_NEIGHBOURS * touching.sum():
        return False
    beside_zero = np.unique(np.maximum(left, right)[(left == 0) != (right == 0)])
    return len(ids) <= _FEW_LABELS or 2 * len(beside_zero) >= len(ids)
