"""The body and the lungs in a CT, from Hounsfield units and sizes in millimetres alone."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.labelling import label
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.filters import smoothed
from napari_maxtree.prepare.growing import grown
from napari_maxtree.prepare.levels import sample

_GRID_MM = 2.0  # outlines are found on voxels of about this size
_AIR_BELOW_HU = -500
_LUNG_ABOVE_HU = -955  # open air and bowel gas are darker
_TABLE_MM = 5.0  # half the thickness of what is taken for a table, a blanket or a lead
_SKIN_MM = 4.0  # half the thickness of the blur between tissue and air, which has the lungs' density
_VESSEL_MM = 6.0  # the radius of the vessels that count as lung
_PLEURA_MM = 2.5  # left out, as it is blurred with the chest wall and would hide the vessels
_LEAST_SHARE = 0.1  # of the largest piece: a second leg or lung counts, a gas bubble does not


class Anatomy(NamedTuple):
    label: str
    outline: Callable[["_Coarse"], np.ndarray]

    def find(self, image: np.ndarray, spacing: Sequence[float], workers: Workers) -> np.ndarray:
        if not looks_like_ct(image):
            raise ValueError(f"“{self.label}” needs a CT in Hounsfield units, with air near −1000")
        coarse = _Coarse(as_volume(image), (_GRID_MM, *spacing)[-3:], workers)
        found = self.outline(coarse)
        if not found.any():
            raise ValueError(f"“{self.label}” found nothing in this scan; is its spacing in millimetres?")
        return coarse.enlarged(found).reshape(image.shape)


def looks_like_ct(image: np.ndarray) -> bool:
    """Whether the values are Hounsfield units: much air, much soft tissue and fat, and little between."""
    values = sample(image)
    air, between, tissue = np.histogram(values, [-1100, -700, -300, 200])[0] / values.size
    return bool(air > 0.01 and tissue > 0.05 and between < tissue / 2)


class _Coarse:
    """A CT on a coarse grid, and its dense parts without the table."""

    def __init__(self, image: np.ndarray, spacing: Sequence[float], workers: Workers) -> None:
        self._shape, self._workers = image.shape, workers
        self._strides = [
            int(np.clip(round(_GRID_MM / step), 1, 1 + length // 32))
            for step, length in zip(spacing, image.shape, strict=True)
        ]
        self.spacing = np.multiply(spacing, self._strides).tolist()
        values = image[tuple(slice(stride // 2, None, stride) for stride in self._strides)]
        self.values = smoothed(values, np.minimum(_GRID_MM / np.array(self.spacing), 2), None, None, workers)
        self.air = ~(smoothed(values, 0.5, None, None, workers) > _AIR_BELOW_HU)

    @cached_property
    def dense(self) -> np.ndarray:
        core = self.largest(self.grown(~self.air, -_TABLE_MM))
        return self.grown(core, _TABLE_MM + _GRID_MM) & ~self.air

    @cached_property
    def spongy(self) -> np.ndarray:
        """Thick pieces of the lungs' density that, unlike a cushion, have body on three sides somewhere."""
        pieces = self._pieces(self.grown(self.air & (self.values > _LUNG_ABOVE_HU), -_SKIN_MM))
        sides = np.zeros(self.air.shape, np.uint8)
        for axis in 1, 2:
            sides += np.logical_or.accumulate(self.dense, axis)
            sides += np.flip(np.logical_or.accumulate(np.flip(self.dense, axis), axis), axis)
        sizes = np.bincount(pieces.ravel())
        is_enclosed = np.bincount(pieces[sides >= 3], minlength=len(sizes)) > _LEAST_SHARE * sizes
        is_enclosed[0] = False
        return self.largest(is_enclosed[pieces])

    def grown(self, inside: np.ndarray, distance: float) -> np.ndarray:
        return grown(inside, distance, self.spacing, self._workers)

    def largest(self, inside: np.ndarray) -> np.ndarray:
        pieces = self._pieces(inside)
        sizes = np.bincount(pieces.ravel())
        sizes[0] = 0
        return (sizes > _LEAST_SHARE * sizes.max())[pieces]

    def filled(self, inside: np.ndarray) -> np.ndarray:
        """Fill the holes of each axial slice."""
        result = np.empty_like(inside)
        for index, section in enumerate(inside):
            outside = label(np.pad(~section, 1, constant_values=True), threads=1)
            result[index] = outside[1:-1, 1:-1] != outside[0, 0]
        return result

    def enlarged(self, inside: np.ndarray) -> np.ndarray:
        """Resample a mask to the scan's own grid, and smooth its steps away."""
        shades = inside.view(np.uint8) * np.uint8(255)
        for axis, (stride, length) in enumerate(zip(self._strides, self._shape, strict=True)):
            shades = shades.take(np.arange(length) // stride, axis, mode="clip")
        sigmas = [(stride - 1) / 2 for stride in self._strides]
        return smoothed(shades, sigmas, None, None, self._workers, np.uint8, 1) > 127

    def _pieces(self, inside: np.ndarray) -> np.ndarray:
        return label(inside, threads=self._workers.threads, cancel=self._workers.cancel)


def _body(coarse: _Coarse) -> np.ndarray:
    # A crop may cut a lung open, and then it is no hole.
    return coarse.filled(coarse.dense | coarse.grown(coarse.spongy, _SKIN_MM + _VESSEL_MM))


def _lungs(coarse: _Coarse) -> np.ndarray:
    # With room to grow, or a chest wall between the lung and the scan's edge would be closed like a vessel.
    room = 1 + int((_SKIN_MM + _VESSEL_MM) / max(min(coarse.spacing), _GRID_MM / 2))
    closed = coarse.filled(coarse.grown(np.pad(coarse.spongy, room), _SKIN_MM + _VESSEL_MM))
    lungs = coarse.grown(closed, -_VESSEL_MM - _PLEURA_MM)[room:-room, room:-room, room:-room]
    lungs[:, [0, -1]] = lungs[:, :, [0, -1]] = False  # a wall may begin between the last sample and the edge
    return lungs


ANATOMIES = {"body": Anatomy("Body, without the table", _body), "lungs": Anatomy("Lungs", _lungs)}
