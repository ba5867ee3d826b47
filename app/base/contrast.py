"""Contrast limits."""

import numpy as np


def finite_range(values: np.ndarray) -> tuple[float, float]:
    """The lowest and highest finite value, moved apart if they are equal."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        finite = np.isfinite(values)
        low = float(values.min(where=finite, initial=np.inf))
        high = float(values.max(where=finite, initial=-np.inf))
    if low > high:
        return 0.0, 1.0
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))
