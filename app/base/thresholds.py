"""Thresholds between structures and their background, and exact comparisons with them."""

import math

import numpy as np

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
    values = image if inside is None else image[inside]
    threshold = otsu_threshold(values)
    if dark and (brighter := values[above(values, threshold)]).size:
        return float(brighter.min())
    return threshold


def otsu_threshold(image: np.ndarray) -> float:
    """Find the image value that splits its histogram into the two most distinct classes (Otsu's method)."""
    values = image[np.isfinite(image)] if image.dtype.kind == "f" else image
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if low == high:
        return low
    counts = np.zeros(_BINS)
    for part in np.array_split(values.ravel(), 1 + values.size // 2**20):
        counts += np.histogram((part.astype(float) - low) / (high - low), _BINS, (0, 1))[0]
    below, mass = counts.cumsum()[:-1], (counts * np.arange(_BINS)).cumsum()
    spread = (mass[-1] * below - mass[:-1] * values.size) ** 2 / (below * (values.size - below))
    edge = np.float64(low + (high - low) * (spread.argmax() + 1) / _BINS)
    return float(values.max(where=values < edge, initial=values.min()))
