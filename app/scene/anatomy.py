"""The unfiltered scan, prepared to be drawn as glass around a result, and on the face of a cut."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.base.thresholds import otsu_threshold
from napari_maxtree.prepare.levels import sample
from napari_maxtree.scene.bricks import Boxes, Cell, cubic_cell, reduce_cells

STEEPEST = 0.4  # the slope, in shades a texel, that fills the texture's range
FIRM = 0.12  # the slope from which an edge counts in full
LEAST = 0.02  # no dimmer shade is drawn
TISSUE = (0.04, 0.3)  # the shades between which air turns into tissue

_SIDE = 128  # texels along the longest edge: glass needs no more
_SIGMA, _BRICK = 0.9, 3  # in texels
_CT_SKIN, _CT_BONE = (-600.0, 800.0), (130.0, 600.0)


class Anatomy(NamedTuple):
    texture: np.ndarray  # RGBA: the slopes along x, y and z about 128, and the shade
    texel: Cell
    boxes: Boxes  # of its skin: all between a ray's first and last is drawn


class CutFace(NamedTuple):
    texture: np.ndarray  # uint16, at full resolution
    span: tuple[float, float]  # the grey values that its range stands for
    air: float  # a cut shows nothing below this grey value


def anatomy_of(image: np.ndarray, spacing: Sequence[float], is_ct: bool, bone: bool) -> Anatomy:
    texel = cubic_cell(image.shape, spacing, _SIDE)
    low, high = (_CT_BONE if bone else _CT_SKIN) if is_ct else _tissue_window(image)
    shades = ndimage.gaussian_filter(_mean_shades(image, texel, low, high), _SIGMA)
    texture = np.full((*shades.shape, 4), 128, np.uint8)
    texture[..., 3] = np.rint(255 * shades)
    for axis in np.flatnonzero(np.array(shades.shape) > 1):
        slopes = np.gradient(shades, axis=axis).clip(-STEEPEST, STEEPEST)
        texture[..., 2 - axis] = np.rint(128 + 127 / STEEPEST * slopes)
    is_full = reduce_cells(texture[..., 3], (_BRICK,) * 3) >= int(255 * LEAST)
    places = np.argwhere(is_full & ~ndimage.binary_erosion(is_full))
    side = tuple(_BRICK * each for each in texel)
    return Anatomy(texture, texel, Boxes(np.ascontiguousarray(places[:, ::-1], np.int32), side, texel))


def cut_face_of(image: np.ndarray, is_ct: bool) -> CutFace:
    low, high = finite_range(image)
    texture = np.empty(image.shape, np.uint16)
    for out, plane in zip(texture, image, strict=True):
        out[:] = np.rint(65535 * _shades(plane, low, high))
    return CutFace(texture, (low, high), _CT_SKIN[0] if is_ct else _tissue_window(image)[0])


def _tissue_window(image: np.ndarray) -> tuple[float, float]:
    """From just above the noise of the dark surroundings to the tissue's bright end."""
    values = sample(image)
    level = otsu_threshold(values)
    dark, bright = values[values <= level], values[values > level]
    if not (dark.size and bright.size):
        return level, level + max(1, abs(level))
    floor = float(np.median(dark))
    return floor + 0.3 * (float(bright.min()) - floor), float(np.quantile(bright, 0.95))


def _shades(values: np.ndarray, low: float, high: float) -> np.ndarray:
    shades = (values.astype(np.promote_types(values.dtype, np.float32)) - low) / (high - low)
    return np.fmin(np.fmax(shades, 0), 1)


def _mean_shades(image: np.ndarray, texel: Cell, low: float, high: float) -> np.ndarray:
    layers = []
    for z in range(0, len(image), texel[0]):
        means = _shades(image[z : z + texel[0]], low, high).mean(axis=0)
        for axis, side in enumerate(texel[1:]):
            starts = np.arange(0, means.shape[axis], side)
            counts = np.diff(starts, append=means.shape[axis])
            means = np.add.reduceat(means, starts, axis) / np.expand_dims(counts, 1 - axis)
        layers.append(means.astype(np.float32))
    return np.array(layers)
