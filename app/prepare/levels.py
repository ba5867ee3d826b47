"""Samples and rounds grey levels. A tree builds many times faster when there are only a few thousand."""

import math
from typing import Any

import numpy as np

_FLOAT_LEVELS = 4096
_SAMPLE = 1 << 18


def dtype_range(dtype: np.dtype) -> tuple[Any, Any]:
    if dtype.kind == "f":
        return -np.inf, np.inf
    return (False, True) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def sample(image: np.ndarray, inside: np.ndarray | None = None) -> np.ndarray:
    """Finite values from an even grid over the region, as float64. There is at least one."""
    voxels = image.size if inside is None else np.count_nonzero(inside)
    grid = (slice(None, None, sample_stride(int(voxels), image.ndim)),) * image.ndim
    return finite_values(image[grid] if inside is None else image[grid][inside[grid]])


def sample_stride(voxels: int, ndim: int) -> int:
    return max(1, int((voxels / _SAMPLE) ** (1 / ndim)))


def finite_values(values: np.ndarray) -> np.ndarray:
    values = values.astype(np.float64).ravel()
    values = values[np.isfinite(values)]
    return values if values.size else np.zeros(1)


def level_step(image: np.ndarray, inside: np.ndarray | None) -> float:
    """What a prepared image is rounded to: 1 for integers, and for floats `step_for` their sample."""
    return step_for(sample(image, inside)) if image.dtype.kind == "f" else 1.0


def step_for(floats: np.ndarray) -> float:
    """A power of two that leaves at least 4,096 levels among these values, ignoring a few outliers."""
    values = finite_values(floats)
    span = float(np.ptp(np.quantile(values, [0.001, 0.999])) or np.ptp(values))
    return 2.0 ** math.floor(math.log2(span / _FLOAT_LEVELS)) if 1e-30 < span < 1e30 else 0.0


def as_levels(values: np.ndarray, dtype: np.dtype, step: float) -> np.ndarray:
    """Round float32 values in place to multiples of ``step``, if not 0, that ``dtype`` can hold."""
    if step == 1:
        np.rint(values, out=values)
    elif step:
        np.multiply(np.rint(np.divide(values, step, out=values), out=values), step, out=values)
    if dtype.kind != "f":
        low, high = dtype_range(dtype)
        top = np.float32(high) if high < 2**24 else np.nextafter(np.float32(high), np.float32(0))
        np.clip(values, np.float32(low), top, out=values)
    return values


def nearest_level(value: float, dtype: np.dtype) -> Any:
    """The value of ``dtype`` that is nearest."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    low, high = dtype_range(dtype)
    return dtype.type(low if value <= low else high if value >= high else round(value))


def extremes(image: np.ndarray, inside: np.ndarray | None) -> tuple[Any, Any]:
    """The lowest and highest value in the region, ignoring NaN."""
    values = image if inside is None else image[inside]
    return np.fmin.reduce(values, None), np.fmax.reduce(values, None)
