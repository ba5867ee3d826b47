"""Bricks of voxels with the extreme value of each, by which rays skip empty space."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Cell = tuple[int, ...]

_BRICKS_ACROSS = 64
_MOST_TEXELS = 600_000  # that are worth a look for each frame


class Boxes(NamedTuple):
    """Equal boxes, outside which a ray meets nothing. ``places`` are (x, y, z) on a grid of ``side``."""

    places: np.ndarray
    side: Cell  # in voxels
    texel: Cell  # interpolation carries a value this far


class Bricks(NamedTuple):
    """``values`` has the highest value, or with ``darkest`` the lowest, of each brick of a texture."""

    values: np.ndarray
    texture: np.ndarray
    texel: Cell = (1, 1, 1)  # in voxels
    darkest: bool = False

    @classmethod
    def of(cls, texture: np.ndarray, texel: Cell = (1, 1, 1), darkest: bool = False) -> "Bricks":
        """By a pass over the texture."""
        return cls(reduce_cells(texture, brick_side(texture.shape), darkest), texture, texel, darkest)

    def boxes(self, numbers: np.ndarray) -> Boxes:
        """The bricks with these flat indices."""
        side = np.multiply(brick_side(self.texture.shape), self.texel)
        return Boxes(_places(numbers, self.values.shape), tuple(side.tolist()), self.texel)

    def beyond(self, level: float) -> Boxes:
        """Where the texture passes a level: its single texels if they are few, and else whole bricks."""
        passes = np.less if self.darkest else np.greater
        numbers, shape = np.flatnonzero(passes(self.values, level)), self.texture.shape
        side = brick_side(shape)
        if len(numbers) * math.prod(side) > _MOST_TEXELS or not self.texture.flags.c_contiguous:
            return self.boxes(numbers)
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        firsts = np.multiply(side, strides) @ np.unravel_index(numbers, self.values.shape)
        # A brick that is cut short reads some other texels too, which does no harm.
        texels = np.minimum(
            firsts[:, None] + strides @ np.indices(side).reshape(3, -1), self.texture.size - 1
        )
        return Boxes(_places(texels[passes(self.texture.take(texels), level)], shape), self.texel, self.texel)


def _places(numbers: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    places, rest = np.empty((len(numbers), 3), np.int32), numbers.astype(np.uint32)
    rest, places[:, 0] = np.divmod(rest, np.uint32(shape[2]))
    places[:, 2], places[:, 1] = np.divmod(rest, np.uint32(shape[1]))
    return places


def brick_side(shape: Sequence[int]) -> Cell:
    return tuple(max(2, -(-size // _BRICKS_ACROSS)) for size in shape)


def cubic_cell(shape: Sequence[int], spacing: Sequence[float], side: int) -> Cell:
    """The shape of a nearly cubic cell, of which about ``side`` span the volume's longest edge."""
    length = max(np.multiply(shape, spacing)) / side
    return tuple(min(size, max(1, round(length / step))) for size, step in zip(shape, spacing, strict=True))


def reduce_cells(volume: np.ndarray, cell: Sequence[int], darkest: bool = False) -> np.ndarray:
    """Each cell's brightest value, or its darkest. The last cells may be cut short."""
    choose: np.ufunc = np.fmin if darkest else np.fmax
    if volume.dtype.kind != "f":  # with no NaN to pass over, these are several times as fast
        choose = np.minimum if darkest else np.maximum
    for axis, side in enumerate(cell):
        if side > 1:
            rows = np.moveaxis(volume, axis, 0)
            reduced = rows[::side].copy("K")
            for offset in range(1, side):
                part = rows[offset::side]
                choose(reduced[: len(part)], part, out=reduced[: len(part)])
            volume = np.moveaxis(reduced, 0, axis)
    return volume
