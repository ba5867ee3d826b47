"""Scores vessels in a 2-D picture: finds their axes at several scales, then the wall around each."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from napari_maxtree.kernels.mask import UNIT, ZERO
from napari_maxtree.kernels.mask.ridges import SCALE, STRENGTH, X, Y, axis_points, claim_pixels, curvatures
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.local_means import LocalMeans
from napari_maxtree.mask.significance import significant
from napari_maxtree.prepare.filters import smoothed

_SCALES = tuple(1.5**power for power in range(7))  # sigmas in pixels, for vessels 1 to 30 pixels wide
_RIM = 3  # pixels at the edge of a region, whose darkness or glare is no vessel
_NOISE_WIDTH, _NOISE_FACTOR = 40, 2.1  # the sigma in pixels over which noise is measured, and its weight
_CLEAR, _FEWEST_CLEAR = 4, 10  # times the noise: more than pure noise reaches, at so many points
_SHARE_OF_TYPICAL = 0.18  # the least strength of a vessel of the picture's usual width,
_WIDE_POWER = 1.2  # which grows with this power of the width
_FINE = 0.8  # below this share of the usual width, noise weighs more
_LINK = 3  # points this many pixels apart are one chain,
_LEAST_SUM, _LEAST_PEAK = 30, 1.0  # whose scores must reach these, in units
_WALL_SHIFT, _FAINT_WALL = 0.04, 0.3  # shares of a vessel's height
_REACH = 0.9  # of a point's claim, in scales


def ridge_scores(
    image: np.ndarray, usable: np.ndarray | None, dark: bool, wall: float, workers: Workers
) -> np.ndarray:
    """Pixels are taken to be square."""
    values, usable = _filled(image, usable)
    values = (values - np.median(values[::3, ::3])).astype(np.float32) * np.float32(-1 if dark else 1)
    points, noise = map(np.concatenate, zip(*_points_by_scale(values, usable, workers), strict=True))
    ratios = _over_detection_level(points, noise)
    points, ratios = points[ratios > 0.5], ratios[ratios > 0.5]

    # Judge each chain of points as a whole: a long, faint vessel stays, and a short one as faint is noise.
    places, axes = (
        (points[:, Y].astype(np.intp), points[:, X].astype(np.intp)),
        np.zeros(image.shape, np.uint8),
    )
    presence = np.minimum(ZERO + UNIT * np.log2(ratios), 255).astype(np.uint8)
    np.maximum.at(axes, places, presence)
    chains = significant(ndimage.maximum_filter(axes, _LINK), _LEAST_SUM, _LEAST_PEAK, workers)
    presence = np.minimum(presence, chains[places])

    # Noise widens a faint vessel, so its wall is set higher.
    walls = np.minimum(wall + _WALL_SHIFT + _FAINT_WALL / ratios, 0.95)
    return claim_pixels(points, presence, walls, smoothed(values, 0.7, None, None, workers), _REACH)


def _filled(image: np.ndarray, usable: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The image with the nearest value inside the region carried on outside it, and that region."""
    if usable is None:
        return image.astype(np.float64), np.ones(image.shape, bool)
    inner = ndimage.binary_erosion(usable, iterations=_RIM, border_value=1)
    inner = inner if inner.any() else usable
    nearest = ndimage.distance_transform_edt(~inner, return_distances=False, return_indices=True)
    return image[tuple(nearest)].astype(np.float64), inner


def _points_by_scale(
    values: np.ndarray, usable: np.ndarray, workers: Workers
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each scale's axis points, and the noise at them. A point far stronger at the next scale is left out."""
    means = LocalMeans(values.shape, (1, 1))
    used = usable[means.grid] if usable[means.grid].any() else ~usable[means.grid]

    def at_scale(scale: float) -> tuple[np.ndarray, np.ndarray]:
        smooth, curved = (
            smoothed(values, scale, None, None, workers),
            np.empty((5, *values.shape), np.float32),
        )
        curvatures(smooth, scale, curved)
        return smooth, curved

    finer, (smooth, curved) = np.float32(0), at_scale(_SCALES[0])
    for scale, next_scale in zip(_SCALES, (*_SCALES[1:], None), strict=True):
        coarser = at_scale(next_scale) if next_scale else (smooth, curved)
        # Along a vessel it is not curved, so the weaker curvature is noise and texture.
        first, second = curved[3][means.grid], curved[4][means.grid]
        weaker = np.minimum(np.abs(first), np.abs(second))
        weaker = np.minimum(weaker, 2 * np.percentile(np.abs(first + second)[used], 75))
        noise = _NOISE_FACTOR / scale**0.2 * means.at_slices(means.mean(weaker, used, _NOISE_WIDTH))(0)
        least = np.maximum(0.75 * np.maximum(finer, coarser[1][3]), 0.5 * noise)
        candidates = np.argwhere(usable & (curved[3] > least))
        sharp = smoothed(values, max(0.7, scale / 3), None, None, workers)
        find = partial(axis_points, curved, smooth, sharp, scale)
        points = np.concatenate(workers.map(find, np.array_split(np.ascontiguousarray(candidates), 8)))
        yield points, noise[points[:, Y].astype(np.intp), points[:, X].astype(np.intp)]
        finer, (smooth, curved) = curved[3], coarser


def _over_detection_level(points: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each point's strength, as a multiple of what it needs.

    It must stand out from the noise, the more so if it is much finer than the picture's vessels. And a wide
    vessel is a strong one: what is wide and faint is shading, or a lesion.
    """
    strengths, scales = points[:, STRENGTH], points[:, SCALE]
    is_clear = strengths > _CLEAR * scales**0.2 * noise
    if np.count_nonzero(is_clear) < _FEWEST_CLEAR:
        return np.zeros(len(points), np.float32)
    typical = np.percentile(strengths[is_clear], 75)
    weights = np.minimum(strengths[is_clear], typical)
    widths = scales / np.exp(np.average(np.log(scales[is_clear]), weights=weights))
    by_width = _SHARE_OF_TYPICAL * typical * widths.clip(0.3, 4) ** _WIDE_POWER
    return (strengths / np.hypot(noise * np.maximum(1, _FINE / widths), by_width)).astype(np.float32)
