"""What the user has painted, erased, repaired or named in the mask: voxels that were fixed at the click."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from napari_maxtree.base.checks import choose
from napari_maxtree.base.edits import check_voxel, transposed_voxel
from napari_maxtree.base.segments import MOST_LABEL, UNNAMED
from napari_maxtree.mask.mask import Mask
from napari_maxtree.prepare.region import Bitmap, bounds

# Which of its voxels each kind gives its label to: all, those outside the mask, or those in it.
KINDS = {"paint": "all", "erase": "all", "join": "outside", "name": "inside"}


@dataclass(frozen=True)
class Correction:
    """Gives ``label`` to the ``voxels`` of a box that starts at ``corner``.

    ``frame`` is its time point and channel; ``()`` means all of them.
    """

    kind: str
    label: int
    corner: tuple[int, ...]
    voxels: Bitmap
    frame: tuple[int, ...] = ()

    @classmethod
    def of(cls, kind: str, label: int, voxels: np.ndarray, box: Sequence[slice] = ()) -> Self:
        """From a bool image of a ``box``, or of the whole scan, that is not empty."""
        used = bounds(voxels)
        starts = [side.start for side in box] or [0] * voxels.ndim
        corner = tuple(int(start + side.start) for start, side in zip(starts, used, strict=True))
        return cls(kind, int(label), corner, Bitmap.of(voxels[used]))

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + size) for at, size in zip(self.corner, self.voxels.shape, strict=True))

    def check(self) -> None:
        choose(KINDS, self.kind, "kind of correction")
        least, most = (0, 0) if self.kind == "erase" else (1, MOST_LABEL)
        if not least <= self.label <= most:
            raise ValueError(f"a correction of the kind {self.kind} cannot have the label {self.label}")
        if len(self.corner) != len(self.voxels.shape) or min(self.voxels.shape, default=0) < 1:
            raise ValueError(f"a correction at {self.corner} cannot have the shape {self.voxels.shape}")

    def check_fits(self, shape: tuple[int, ...]) -> None:
        for voxel in self.corner, tuple(side.stop - 1 for side in self.box):
            check_voxel(voxel, shape, "correction")

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(
            self, corner=transposed_voxel(self.corner, order), voxels=_transposed(self.voxels, tuple(order))
        )


def corrected(mask: Mask, corrections: Sequence[Correction], inside: np.ndarray | None) -> Mask:
    """The mask after each correction in turn, within the region. A plain mask has the label 1."""
    if not corrections:
        return mask
    top, labels = max(each.label for each in corrections), mask.as_numbers()
    if top > np.iinfo(labels.dtype).max:
        labels = labels.astype(np.promote_types(labels.dtype, np.min_scalar_type(top)))
    for each in corrections:
        part, where = labels[each.box], each.voxels.array()
        if KINDS[each.kind] != "all":
            where &= part != 0 if KINDS[each.kind] == "inside" else part == 0
        if inside is not None and each.label:
            where &= inside[each.box]
        if each.label:
            np.copyto(part, labels.dtype.type(each.label), where=where)
        else:
            part *= ~where  # several times as fast
    is_plain = mask.labels.dtype == bool and top <= UNNAMED
    return replace(mask, labels=labels.view(bool) if is_plain else labels)


def erased_by(corrections: Sequence[Correction], shape: tuple[int, ...]) -> np.ndarray:
    """The voxels that any of the corrections has erased."""
    erased = np.zeros(shape, bool)
    for each in corrections:
        if each.kind == "erase":
            erased[each.box] |= each.voxels.array()
    return erased


@lru_cache(4096)  # each table turns the whole recipe to the file's axes
def _transposed(voxels: Bitmap, order: tuple[int, ...]) -> Bitmap:
    return Bitmap.of(voxels.array().transpose(order))
