"""Pattern spectra in bins, and the logarithmic λ axis that they share with the slider and the sweep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal
from itertools import pairwise
from typing import Self

import numpy as np

from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.tree.maxtree import MaxTree

SPECTRUM_BINS = 64
MAP_BINS = 32

# An axis is logarithmic over this ratio at most; smaller values share the linear stretch around zero.
_WIDEST_RATIO = 1e10
# Beyond this a value counts as infinite, and below its inverse as zero, so that no step overflows.
_HUGE = 1e280
# Values are rounded, but never so far that two of this many even steps along the axis would meet.
_STEPS = 1000


def format_number(value: float) -> str:
    """Three significant digits in few characters: ``0.25``, ``12.3k``, ``4M``, ``1e-05``."""
    value = float(f"{value:.3g}") + 0.0
    for suffix, size in ("G", 1e9), ("M", 1e6), ("k", 1e3):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


@dataclass(frozen=True)
class LogAxis:
    """Maps attribute values from ``low`` to ``high`` onto positions from 0 to 1.

    It is logarithmic. If the values reach zero or below, it turns linear within ``knee`` of zero
    (an inverse hyperbolic sine).
    """

    low: float
    high: float
    knee: float = 0.0

    @classmethod
    def of(cls, tree: MaxTree, attribute: str) -> Self:
        """Make the axis for one attribute. The root always passes, so it is ignored unless it is alone."""
        values = tree.attribute(attribute)
        return cls.spanning(values[1:] if len(values) > 1 else values)

    @classmethod
    def spanning(cls, values: np.ndarray) -> Self:
        """An axis with round ends, at whose low end every finite value passes and at whose high end none."""
        values = values[np.abs(values) < np.float64(_HUGE)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        largest = max(-low, high)
        if high - low <= max(1e-9 * largest, 1 / _HUGE):
            low, high = low - largest / 2, high + (largest if largest > 1 / _HUGE else 1.0)
            largest = max(-low, high)
        if low < 0:
            knee = largest / 10
        elif low < high / _WIDEST_RATIO:
            knee = max(float(values[values > 0].min(initial=high)), high / _WIDEST_RATIO)
        else:
            knee = 0.0
        tight = cls(low, high, knee)
        first, last = tight._quantum(0), tight._quantum(1)
        return cls(
            float(Decimal(repr(low)).quantize(first, ROUND_FLOOR)),
            float(Decimal(repr(high)).quantize(last, ROUND_FLOOR) + last),
            knee,
        )

    def position(self, value: float) -> float:
        """Where a value lies. Those beyond an end lie at that end."""
        start, stop = self._stretch(self.low), self._stretch(self.high)
        return (self._stretch(min(max(value, self.low), self.high)) - start) / (stop - start)

    def value(self, position: float) -> float:
        """The inverse of ``position``."""
        if not 0 < position < 1:
            return self.high if position >= 1 else self.low
        stretched = (1 - position) * self._stretch(self.low) + position * self._stretch(self.high)
        return self.knee * math.sinh(stretched) if self.knee else math.exp(stretched)

    def rounded(self, position: float) -> float:
        """The value without the digits that a drag cannot resolve."""
        value = self.value(position)
        return float(Decimal(value).quantize(self._quantum(position))) + 0.0 if 0 < position < 1 else value

    def edges(self, bins: int) -> np.ndarray:
        """The ``bins + 1`` values that cut the axis into even parts."""
        if not 1 <= bins <= _STEPS:
            raise ValueError(f"the number of bins must be from 1 to {_STEPS}, not {bins}")
        return np.array([self.value(edge / bins) for edge in range(bins + 1)])

    def ticks(self, gap: float) -> dict[float, str]:
        """Round values and their labels, with positions at least ``gap`` apart."""
        best: list[float] = []
        for candidates in self._tick_series():
            series = [value for value in candidates if self.low <= value <= self.high]
            has_room = all(self.position(b) - self.position(a) >= gap for a, b in pairwise(series))
            if has_room and len(best) < min(len(series), 3):
                best = series
        exact = all(float(f"{value:.3g}") == value for value in best)
        return {value: format_number(value) if exact else f"{value:.12g}" for value in best}

    def _tick_series(self) -> Iterator[list[float]]:
        """Ways to place ticks, the best first: fine to coarse on a log scale, then evenly spaced values."""
        largest = max(-self.low, self.high)
        decades = range(math.floor(math.log10(self.knee or self.low)), math.ceil(math.log10(largest)) + 1)
        for digits, stride in ((1, 2, 5), 1), ((1, 3), 1), ((1,), 1), ((1,), 2), ((1,), 3), ((1,), 4):
            sizes = [
                float(f"{digit}e{power}") for power in decades if power % stride == 0 for digit in digits
            ]
            sizes = [size for size in sizes if size >= 2 * self.knee]
            yield [*(-size for size in reversed(sizes)), 0.0, *sizes]
        power = math.floor(math.log10(self.high - self.low)) - 1
        for step in 2, 5, 10, 20, 50:
            first = math.floor(self.low / (step * 10.0**power))
            yield [float(f"{step * index}e{power}") for index in range(first, first + 100 // step + 2)]

    def _stretch(self, value: float) -> float:
        return math.asinh(value / self.knee) if self.knee else math.log(value)

    def _quantum(self, position: float) -> Decimal:
        """The largest power of ten that is no more than one fine step of the axis, at this position."""
        start = min(position, 1 - 1 / _STEPS)
        return Decimal(1).scaleb(math.floor(math.log10(self.value(start + 1 / _STEPS) - self.value(start))))


def further_criteria(
    settings: FilterSettings, plotted: tuple[str, ...] | None = None
) -> FilterSettings | None:
    """Return the criteria other than the first, or other than those on the ``plotted`` attributes.

    None if there is nothing. The value changes only when the colours of a plot have to be measured again.
    """
    others = settings.criteria[1:]
    if plotted is not None:
        others = tuple(each for each in settings.criteria if each.attribute not in plotted)
    if not others and settings.peaks is None:
        return None
    return FilterSettings(criteria=others, peaks=settings.peaks, peaks_by=settings.peaks_by)


def _eligible_values(tree: MaxTree, attribute: str, further: FilterSettings) -> np.ndarray:
    """The attribute, with NaN, which reaches no threshold, for the nodes that fail the further criteria."""
    return np.where(further.select(tree), tree.attribute(attribute), np.nan)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """How much of the image lies in structures of each size or shape.

    ``sums[i]`` is the sum of the subtractive result at λ = ``edges[i]``, and ``mass[i]`` what that filter
    takes away (or, on a Min-tree, fills in) from there to the next edge. ``eligible`` is the part of the mass
    that meets the `further_criteria`, if there are any.
    """

    attribute: str
    axis: LogAxis
    sums: np.ndarray
    eligible: np.ndarray | None = None

    @classmethod
    def of(
        cls, tree: MaxTree, attribute: str, bins: int = SPECTRUM_BINS, further: FilterSettings | None = None
    ) -> Self:
        axis = LogAxis.of(tree, attribute)
        edges = axis.edges(bins)
        eligible = (
            _masses(tree.spectrum(_eligible_values(tree, attribute, further), edges)) if further else None
        )
        return cls(attribute, axis, tree.spectrum(attribute, edges), eligible)

    @property
    def mass(self) -> np.ndarray:
        return np.abs(np.diff(self.sums))

    @property
    def edges(self) -> np.ndarray:
        return self.axis.edges(len(self.sums) - 1)


@dataclass(frozen=True, eq=False)
class SizeShapeMap:
    """The spectrum over two attributes at once: ``mass[i, j]`` lies in size bin i and shape bin j."""

    size: str
    shape: str
    size_axis: LogAxis
    shape_axis: LogAxis
    mass: np.ndarray
    eligible: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        tree: MaxTree,
        size: str = "volume",
        shape: str = "non_compactness",
        bins: int = MAP_BINS,
        further: FilterSettings | None = None,
    ) -> Self:
        size_axis, shape_axis = LogAxis.of(tree, size), LogAxis.of(tree, shape)

        def masses(sizes: str | np.ndarray) -> np.ndarray:
            return _masses(tree.spectrum_2d(sizes, size_axis.edges(bins), shape, shape_axis.edges(bins)))

        eligible = masses(_eligible_values(tree, size, further)) if further else None
        return cls(size, shape, size_axis, shape_axis, masses(size), eligible)


def _masses(sums: np.ndarray) -> np.ndarray:
    """Convert sums at thresholds to the mass between neighbouring thresholds."""
    mass = sums
    for axis in range(sums.ndim):
        mass = np.diff(mass, axis=axis)
    mass = np.abs(mass)
    if mass.dtype.kind == "f":  # differences of large sums leave rounding errors in the empty bins
        mass[mass < 8 * np.spacing(np.abs(sums).max())] = 0
    return mass
