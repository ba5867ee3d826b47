"""Thresholds between structures and their background, and exact comparisons with them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

EachPart = Callable[[Callable[[np.ndarray], np.ndarray]], list[np.ndarray]]
"""Applies a function to each part of some values."""

_BINS = 256


def above(image: np.ndarray, threshold: float) -> np.ndarray:
    """``image > threshold``, with the threshold not rounded to the image's type."""
    if math.isnan(threshold):
        raise ValueError("the threshold must be a number, not NaN")
    if image.dtype.kind in "iu" and math.isfinite(threshold):
        return image > math.floor(threshold)
    return image > np.float64(threshold)


def below(image: np.ndarray, threshold: float) -> np.ndarray:
    """``image < threshold``, as exactly as `above`."""
    if math.isnan(threshold):
        raise ValueError("the threshold must be a number, not NaN")
    if image.dtype.kind in "iu" and math.isfinite(threshold):
        return image < math.ceil(threshold)
    return image < np.float64(threshold)


def chosen_threshold(image: np.ndarray, dark: bool = False, inside: np.ndarray | None = None) -> float:
    """Otsu's threshold within a region: the background's highest value, or with ``dark`` its lowest."""
    return threshold_over_parts(_parts_of(image if inside is None else image[inside]), dark)


def otsu_threshold(image: np.ndarray) -> float:
    """Find the image value that splits its histogram into the two most distinct classes (Otsu's method)."""
    return chosen_threshold(image)


def threshold_over_parts(each_part: EachPart, dark: bool) -> float:
    """`chosen_threshold` of values that are seen a part at a time."""
    ends = np.concatenate(each_part(partial(_extremes_within, -math.inf, math.inf)))
    threshold, high = (float(ends.min()), float(ends.max())) if ends.size else (0.0, 0.0)
    if (low := threshold) != high:
        counts = np.sum(each_part(partial(_histogram, low, high)), axis=0, dtype=float)
        below, mass, size = counts.cumsum()[:-1], (counts * np.arange(_BINS)).cumsum(), counts.sum()
        spread = (mass[-1] * below - mass[:-1] * size) ** 2 / (below * (size - below))
        edge = low + (high - low) * (spread.argmax() + 1) / _BINS
        threshold = float(
            np.concatenate(each_part(partial(_extremes_within, -math.inf, edge))).max(initial=low)
        )
    if dark and (brighter := np.concatenate(each_part(partial(_lowest_above, threshold)))).size:
        return float(brighter.min())
    return threshold


def _parts_of(values: np.ndarray) -> EachPart:
    parts = np.array_split(values.ravel(), 1 + values.size // 2**20)
    return lambda summary: list(map(summary, parts))


def _extremes_within(low: float, high: float, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" or high < math.inf:
        values = values[above(values, low) & below(values, high)]
    return np.array([values.min(), values.max()] if values.size else [], float)


def _lowest_above(level: float, values: np.ndarray) -> np.ndarray:
    brighter = values[above(values, level)]
    return np.array([brighter.min()] if brighter.size else [], float)


def _histogram(low: float, high: float, values: np.ndarray) -> np.ndarray:
    parts = np.array_split(
        values[np.isfinite(values)] if values.dtype.kind == "f" else values, 1 + values.size // 2**20
    )
    return sum(np.histogram((part.astype(float) - low) / (high - low), _BINS, (0, 1))[0] for part in parts)  # type: ignore[return-value]
