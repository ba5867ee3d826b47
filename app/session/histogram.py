"""The histogram of a scan's grey values."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_maxtree.prepare.anatomy import looks_like_ct
from napari_maxtree.prepare.levels import sample

_BINS = 128
_OUTLIERS = 1e-4  # at either end, left out so that they do not squeeze the rest
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class GreyHistogram:
    """A histogram of a sample of the voxels, on a linear axis whose positions go from 0 to 1."""

    counts: np.ndarray
    low: float
    high: float
    is_whole: bool  # whether the values are integers

    @classmethod
    def of(cls, image: np.ndarray, inside: np.ndarray | None = None) -> Self:
        values, is_whole = sample(image, inside).clip(-_HUGE, _HUGE), image.dtype.kind != "f"
        low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS], method="nearest").tolist()
        if low == high:
            low, high = float(values.min()), max(float(values.max()), low + max(1, abs(low) * 1e-6))
        bins = _BINS
        if is_whole:  # as many levels in each bin, or the bars would be a comb
            levels = math.ceil((high - low + 1) / _BINS)
            bins = math.ceil((high - low + 1) / levels)
            low, high = low - 0.5, low - 0.5 + bins * levels
        places = ((values - low) / (high - low) * bins).clip(0, bins - 1).astype(np.intp)
        return cls(np.bincount(places, minlength=bins), low, high, is_whole)

    def position(self, level: float) -> float:
        return min(max((level - self.low) / (self.high - self.low), 0), 1)

    def level(self, position: float) -> float:
        """The grey level at a position, rounded to the digits that the mouse can resolve."""
        level = self.low + min(max(position, 0), 1) * (self.high - self.low)
        digits = 2 - math.floor(math.log10((self.high - self.low) / 2))
        return round(level, min(digits, 0) if self.is_whole else digits) + 0.0

    def ticks(self) -> list[float]:
        """Up to six round values."""
        least = (self.high - self.low) / 6
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(each * decade for each in (1, 2, 5, 10, 20) if each * decade >= least)
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def is_ct(image: np.ndarray, modality: str | None) -> bool:
    return modality == "CT" or (modality is None and looks_like_ct(image))
