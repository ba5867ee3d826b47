"""Gaussian smoothing, one slice at a time so that all three passes work in the cache.

The image is mirrored at its border. Voxels outside a region have no weight, and the rest is scaled up to
compensate (normalised convolution).
"""

from collections.abc import Callable, Sequence

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step, step
from napari_maxtree.kernels.prepare.tiles import Box, Tile, tiles
from napari_maxtree.kernels.segment.workers import Workers

_REACH = 4.0  # in sigmas, as in SciPy

Weights = tuple[np.ndarray, ...]


def reach_of(sigma: float) -> int:
    return int(_REACH * sigma + 0.5)


def half_bells(sigmas: Sequence[float], shape: Sequence[int]) -> Weights:
    """Half a Gaussian kernel for each axis, from the centre outwards. Sigmas are in voxels."""

    def half_bell(sigma: float) -> np.ndarray:
        distances = np.arange(reach_of(sigma) + 1)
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
    """Call ``store`` with each smoothed float32 tile, except those wholly outside the region."""
    weights = half_bells(sigmas, image.shape)

    def smooth(tile: Tile) -> None:
        if inside is None or inside[tile.own].any():
            store(tile.own, smooth_tile(image, tile, weights, inside))

    workers.map(smooth, tiles(image.shape, reaches(weights)))


def smooth_tile(image: np.ndarray, tile: Tile, weights: Weights, inside: np.ndarray | None) -> np.ndarray:
    """Smooth one tile. Values extend outside the region as far as the kernel reaches, and then are 0."""
    with np.errstate(over="ignore"):
        values = np.array(image[tile.read], np.float32, order="C")
    if inside is None or inside[tile.read].all():
        return _blurred(values, tile, weights)
    values[~inside[tile.read]] = 0
    total = _blurred(values, tile, weights)
    weight = _blurred(np.array(inside[tile.read], np.float32, order="C"), tile, weights)
    # Far from the region's edge the weights' sum is 1 only to rounding: dividing would show the tiles.
    voxel = (slice(0, 1), slice(0, 1))
    needs_scaling = (weight > 0) & (
        weight != _blurred(np.ones((1, 1, 1), np.float32), Tile(voxel, voxel), weights)
    )
    return np.divide(total, weight, out=total, where=needs_scaling)


def _blurred(values: np.ndarray, tile: Tile, weights: Weights) -> np.ndarray:
    z, y = tile.within(tile.read)
    out = np.empty((z.stop - z.start, y.stop - y.start, values.shape[2]), np.float32)
    _blur(values, z.start, y.start, weights, out)
    return out


@kernel
def _blur(values: np.ndarray, first_z: int, first_y: int, weights: Weights, out: np.ndarray) -> None:
    """Convolve, on flat arrays: making a view of each row would cost as much as its sums."""
    along_z, along_y, along_x = weights
    depth, height, width = values.shape
    source, target, reach = values.reshape(-1), out.reshape(-1), len(along_x) - 1
    plane, row = np.empty(height * width, np.float32), np.empty(width + 2 * reach, np.float32)
    starts = np.empty((max(len(along_z), len(along_y), len(along_x)), 2), np.uint64)
    for z in range(out.shape[0]):
        for y in range(height):
            _find_pairs(starts, len(along_z), first_z + z, depth, height * width, y * width)
            _weigh(plane, y * width, width, source, starts, along_z)
        for y in range(out.shape[1]):
            _find_pairs(starts, len(along_y), first_y + y, height, width, 0)
            _weigh(row, reach, width, plane, starts, along_y)
            for k in range(1, reach + 1):
                row[reach - k] = row[reach + _mirrored(-k, width)]
                row[reach + width - 1 + k] = row[reach + _mirrored(width - 1 + k, width)]
            _find_pairs(starts, len(along_x), reach, len(row), 1, 0)
            _weigh(target, (z * out.shape[1] + y) * width, width, row, starts, along_x)


@light_step
def _find_pairs(starts: np.ndarray, count: int, index: int, length: int, stride: int, offset: int) -> None:
    """Where the rows begin that lie 0, 1, ... steps before and after this one."""
    for k in range(count):
        starts[k, 0] = offset + stride * _mirrored(index - k, length)
        starts[k, 1] = offset + stride * _mirrored(index + k, length)


@light_step
def _weigh(
    target: np.ndarray, start: int, width: int, source: np.ndarray, starts: np.ndarray, weights: np.ndarray
) -> None:
    """One row's weighted sum, two pairs at a time. Unsigned indices let the loops be vectorised."""
    at, middle, weight = np.uint64(start), starts[0, 0], weights[0]
    for x in range(np.uint64(width)):
        target[at + x] = weight * source[middle + x]
    for k in range(1, len(weights), 2):
        far = min(k + 1, len(weights) - 1)
        weight, far_weight = weights[k], weights[far] if far > k else np.float32(0)
        a, b, c, d = starts[k, 0], starts[k, 1], starts[far, 0], starts[far, 1]
        for x in range(np.uint64(width)):
            near_sum, far_sum = source[a + x] + source[b + x], source[c + x] + source[d + x]
            target[at + x] += weight * near_sum + far_weight * far_sum


@step
def _mirrored(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    index %= 2 * length
    return index if index < length else 2 * length - 1 - index
