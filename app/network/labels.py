"""Sorts a label image's labels into groups, within which no two touch."""

import itertools

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.mask.recognition import mask_method

_MOST_GROUPS = 63  # each has a value of its own in a byte
_HALF_OF_THE_NEIGHBOURS = [each for each in itertools.product((-1, 0, 1), repeat=3) if each > (0, 0, 0)]


def label_groups(labels: np.ndarray) -> np.ndarray:
    """For each voxel of a 3-D image 0 in the background, and else its label's group from 1, as uint8."""
    padded = np.pad(labels, 1)
    flat, strides = padded.reshape(-1), np.array([padded[0].size, padded.shape[2], 1])
    voxels = np.flatnonzero(flat)
    ids, numbers, counts = np.unique(flat[voxels], return_inverse=True, return_counts=True)
    neighbours: dict[float, set[float]] = {}  # the lower labels that each touches
    asking, offsets = voxels, np.dot(_HALF_OF_THE_NEIGHBOURS, strides)
    if 2 * counts.max(initial=0) > len(voxels):  # as when a few branches are named: the others will do
        asking, offsets = voxels[numbers != counts.argmax()], np.append(offsets, -offsets)
    own = flat[asking]
    for offset in offsets:
        other = flat[asking + offset]
        touches = (other != own) & (other != 0)
        for one, two in np.unique(np.stack([own[touches], other[touches]], axis=1), axis=0).tolist():
            neighbours.setdefault(max(one, two), set()).add(min(one, two))
    groups: dict[float, int] = {}
    for label in sorted(neighbours):
        taken = {groups.get(other, 1) for other in neighbours[label]}
        groups[label] = min(set(range(1, _MOST_GROUPS)) - taken, default=_MOST_GROUPS)
    image = np.zeros(padded.shape, np.uint8)
    image.reshape(-1)[voxels] = np.array([groups.get(each, 1) for each in ids.tolist()], np.uint8)[numbers]
    return image[1:-1, 1:-1, 1:-1]


def labels_or_mask(image: np.ndarray) -> np.ndarray:
    """A label image as it is, and any other as a bool mask of what is not zero."""
    if image.dtype == bool:
        return image
    return image if mask_method(image) == "labels" and image.min() == 0 else foreground(image)
