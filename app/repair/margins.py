"""Adds a margin to a part of the mask, so that what is done to it outlasts a more generous level."""

from collections.abc import Sequence

import numpy as np

MARGIN = 3  # steps of the finest axis


def margin_steps(spacing: Sequence[float]) -> list[int]:
    return [max(round(MARGIN * min(spacing) / step), 1) for step in spacing]


def with_margin(part: np.ndarray, binary: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """A part of a bool mask, and the background near it that does not touch the rest of the mask."""
    own, whole = np.packbits(part, axis=-1), np.packbits(binary, axis=-1)
    near = _dilated(own, margin_steps(spacing)) & ~_dilated(whole & ~own, [1] * part.ndim)
    return np.unpackbits(near | own, axis=-1, count=part.shape[-1]).view(bool)


def _dilated(packed: np.ndarray, steps: Sequence[int]) -> np.ndarray:
    """Dilate with a box. The last axis has eight voxels in a byte, the first highest."""
    for axis, count in enumerate(steps):
        for _ in range(count):
            before, packed = np.moveaxis(packed, axis, 0), packed.copy()
            after = np.moveaxis(packed, axis, 0)
            if axis < packed.ndim - 1:
                after[1:] |= before[:-1]
                after[:-1] |= before[1:]
            else:
                after |= (before >> 1) | (before << 1)
                after[1:] |= before[:-1] << 7
                after[:-1] |= before[1:] >> 7
    return packed
