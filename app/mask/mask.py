"""A mask, and making one by thresholding an image."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.thresholds import above, below


class Wall(NamedTuple):
    """Between a voxel in the mask and one outside it, the wall lies where ``values`` cross ``level``."""

    values: np.ndarray
    level: float


@dataclass(frozen=True, eq=False)
class Mask:
    """``labels`` are non-zero in the structures, and bool unless the image held labels.

    With no ``wall``, it lies halfway between voxels. ``level`` is the grey level that was cut at, if any.
    """

    labels: np.ndarray
    wall: Wall | None = None
    level: float | None = None
    is_automatic: bool = False

    @cached_property
    def binary(self) -> np.ndarray:
        return self.labels if self.labels.dtype == bool else foreground(self.labels)

    @cached_property
    def voxels(self) -> int:
        return int(np.count_nonzero(self.binary))

    @cached_property
    def sizes(self) -> dict[int, int]:
        """Each label's number of voxels, in rising order of label. A plain mask has the label 1."""
        if self.labels.dtype == bool:
            return {1: self.voxels} if self.voxels else {}
        labels, counts = np.unique(self.labels[self.binary], return_counts=True)
        return dict(zip(map(int, labels.tolist()), counts.tolist(), strict=True))

    def as_numbers(self) -> np.ndarray:
        """A copy for a file or a layer: uint8 0 and 1, or the labels as integers."""
        kinds = {"b": np.uint8, "f": np.int32}
        labels = np.nan_to_num(self.labels) if self.labels.dtype.kind == "f" else self.labels
        return labels.astype(kinds.get(labels.dtype.kind, labels.dtype))


def cut_at(image: np.ndarray, level: float, dark: bool = False, inside: np.ndarray | None = None) -> Mask:
    """The voxels above a grey level, or with ``dark`` below it, within a region."""
    binary = (below if dark else above)(image, level)
    if inside is not None:
        binary &= inside
    if not math.isfinite(level):
        return Mask(binary, None, level)
    between_values = math.ceil(level) - 0.5 if dark else math.floor(level) + 0.5
    return Mask(binary, Wall(image, level if image.dtype.kind == "f" else between_values), level)


def as_it_is(image: np.ndarray, keeps_labels: bool, inside: np.ndarray | None = None) -> Mask:
    """Take an image that is already a mask or labels, within a region."""
    labels = image if keeps_labels else foreground(image)
    return Mask(labels if inside is None else np.where(inside, labels, labels.dtype.type(0)))
