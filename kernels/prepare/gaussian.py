"""Gaussian smoothing, one slice at a time so that all three passes work in the cache.

The image is mirrored at its border. Voxels outside a region have no weight, and the rest is scaled up to
make good for them (normalised convolution).
"""

from collections.abc import Callable, Sequence

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.prepare.tiles import Box, Tile, tiles
from napari_maxtree.kernels.segment.workers import Workers

_REACH = 4.0  # in sigmas, as in SciPy

Weights = tuple[np.ndarray, ...]


def half_bells(sigmas: Sequence[float], shape: Sequence[int]) -> Weights:
    """For each axis, the weight of the voxel itself and of those 1, 2, ... away. Sigmas are in voxels."""

    def half_bell(sigma: float) -> np.ndarray:
        distances = np.arange(int(_REACH * sigma + 0.5) + 1)
        weights = np.exp(-0.5 * (distances / (sigma or 1)) ** 2)
        return (weights / (2 * weights.sum() - 1)).astype(np.float32)

    return tuple(half_bell(sigma if length > 1 else 0) for sigma, length in zip(sigmas, shape, strict=True))


def reaches(weights: Weights) -> list[int]:
    return [len(each) - 1 for each in weights]


def gaussian(
    image: np.ndarray,
    sigmas: Sequence[float],
    inside: np.ndarray | None,
    workers: Workers,
    store: Callable[[Box, np.ndarray], object],
) -> None:
    """Hand ``store`` each tile of the smoothed volume as float32, but for those with nothing inside."""
    weights = half_bells(sigmas, image.shape)

    def smooth(tile: Tile) -> None:
        if inside is None or inside[tile.own].any():
            store(tile.own, smooth_tile(image, tile, weights, inside))

    workers.map(smooth, tiles(image.shape, reaches(weights)))


def smooth_tile(image: np.ndarray, tile: Tile, weights: Weights, inside: np.ndarray | None) -> np.ndarray:
    """Outside the region the values carry on as far as the weights reach, and beyond that they are 0."""
    with np.errstate(over="ignore"):
        values = np.array(image[tile.read], np.float32, order="C")
    if inside is None or inside[tile.read].all():
        return _blurred(values, tile, weights)
    values[~inside[tile.read]] = 0
    total = _blurred(values, tile, weights)
    weight = _blurred(np.array(inside[tile.read], np.float32, order="C"), tile, weights)
    return np.divide(total, weight, out=total, where=weight > 0)


def _blurred(values: np.ndarray, tile: Tile, weights: Weights) -> np.ndarray:
    z, y = tile.within(tile.read)
    out = np.empty((z.stop - z.start, y.stop - y.start, values.shape[2]), np.float32)
    _blur(values, z.start, y.start, weights, out)
    return out


@kernel
def _blur(values: np.ndarray, first_z: int, first_y: int, weights: Weights, out: np.ndarray) -> None:
    along_z, along_y, along_x = weights
    depth, height, width = values.shape
    reach = len(along_x) - 1
    plane, padded = np.empty((height, width), np.float32), np.empty(width + 2 * reach, np.float32)
    row = padded[reach : reach + width]
    for z in range(first_z, first_z + out.shape[0]):
        for y in range(height):
            _scale(plane[y], along_z[0], values[z, y])
            for k in range(1, len(along_z)):
                before, after = _mirrored(z - k, depth), _mirrored(z + k, depth)
                _add_pair(plane[y], along_z[k], values[before, y], values[after, y])
        for y in range(first_y, first_y + out.shape[1]):
            _scale(row, along_y[0], plane[y])
            for k in range(1, len(along_y)):
                _add_pair(row, along_y[k], plane[_mirrored(y - k, height)], plane[_mirrored(y + k, height)])
            for k in range(1, reach + 1):
                padded[reach - k] = row[_mirrored(-k, width)]
                padded[reach + width - 1 + k] = row[_mirrored(width - 1 + k, width)]
            target = out[z - first_z, y - first_y]
            _scale(target, along_x[0], row)
            for k in range(1, reach + 1):
                _add_pair(target, along_x[k], padded[reach - k :], padded[reach + k :])


@step
def _scale(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for x in range(len(target)):
        target[x] = weight * source[x]


@step
def _add_pair(target: np.ndarray, weight: float, before: np.ndarray, after: np.ndarray) -> None:
    for x in range(len(target)):
        target[x] += weight * (before[x] + after[x])


@step
def _mirrored(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    index %= 2 * length
    return index if index < length else 2 * length - 1 - index
