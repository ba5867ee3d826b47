"""Estimates a scan's background, its noise, and the height at which structures stand out locally."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.mask.local_means import LocalMeans

# Sigmas, in voxels.
_BACKGROUND_WIDTH, _LEVEL_WIDTH = 32, 64
_ROUNDS = 4


class Background(NamedTuple):
    """Both are at the knots of a `LocalMeans`."""

    level: np.ndarray
    noise: np.ndarray


def fit_background(values: np.ndarray, usable: np.ndarray, means: LocalMeans) -> Background:
    """A smooth surface through the samples that lie within twice the noise of it.

    Samples far below count as little as those far above: an organ's dark rim is no background. The noise is
    measured below the surface, where there are no structures.
    """
    start = values
    if (axis := means.slice_axis) is not None:
        slices = zip(np.moveaxis(values, axis, 0), np.moveaxis(usable, axis, 0), strict=True)
        typical = np.array(
            [np.percentile(each[used], 35) if used.any() else 0 for each, used in slices], "f4"
        )
        start = values - np.expand_dims(typical, [other for other in range(3) if other != axis])
    is_background, rounding = usable, 1e-5 * np.ptp(values[usable])
    for _ in range(_ROUNDS):  # on a slope, middling values alone would be one band across the scan
        flat = start - means.at_samples(means.plane(start, is_background))
        low, high = np.percentile(flat[usable], [15, 60])
        is_background = _or_else(usable & (low <= flat) & (flat <= high), usable)
    for _ in range(_ROUNDS):
        plane = means.plane(start, is_background)  # a local mean alone would flatten it at the scan's edges
        level = plane + means.mean(values - means.at_samples(plane), is_background, _BACKGROUND_WIDTH)
        depths = means.at_samples(level) - values
        noise = 1.3 * means.mean(depths, usable & (depths > 0), _LEVEL_WIDTH, prior=0.01) + rounding
        is_background = _or_else(usable & (np.abs(depths) <= 2 * means.at_samples(noise)), usable)
    return Background(level, noise)


def local_li_level(heights: np.ndarray, usable: np.ndarray, means: LocalMeans) -> np.ndarray:
    """Li's minimum cross-entropy threshold near each knot, so that it follows dim and hazy parts."""
    heights = np.maximum(heights, 0)
    values = heights[usable]
    values = values[:: len(values) // 50_000 + 1]
    level = np.asarray(values.mean())
    for _ in range(30):
        if (is_high := values > level).any():
            level = _logarithmic_mean(values[is_high].mean(), values[~is_high].mean())
    for _ in range(3):
        is_high = heights > (means.at_samples(level) if level.ndim else level)
        high, low = (means.mean(heights, usable & side, _LEVEL_WIDTH, 0.003) for side in (is_high, ~is_high))
        level = _logarithmic_mean(high, low)
    return level


def _or_else(chosen: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return chosen if chosen.any() else usable


def _logarithmic_mean(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    low = np.maximum(low, 1e-4 * high) + np.float32(1e-20)
    high = np.maximum(high, 1.01 * low)
    return (high - low) / np.log(high / low)
