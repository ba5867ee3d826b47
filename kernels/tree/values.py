"""Statistics of the voxels' grey values. Like those of their places they are integers, and so exact.

Floats could not be summed as they are: the rounding would depend on how the volume was cut up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_maxtree.kernels.jit import kernel, pasted
from napari_maxtree.kernels.keys import from_keys, to_keys

_DIGIT_BITS = 22
_DIGIT = (1 << _DIGIT_BITS) - 1
_SIGN = np.uint64(1 << 63)

MOST_SUMMED = 1 << (62 - _DIGIT_BITS)
"""With fewer voxels, no sum of differences between digits overflows."""


@dataclass(frozen=True)
class Peak:
    """The value that lies furthest from the root."""

    reverse: bool

    columns, largest, nothing = 1, True, np.iinfo(np.int64).min

    def rows_of(self, values: np.ndarray) -> np.ndarray:
        """The row of one voxel of each value."""
        return (to_keys(values, self.reverse) ^ _SIGN).view(np.int64)[:, np.newaxis]

    def values(self, rows: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return from_keys(rows[:, 0].view(np.uint64) ^ _SIGN, dtype, self.reverse)


@dataclass(frozen=True)
class Sums:
    """The count of voxels, the sums of their values' digits, and perhaps the counts of +∞ and of −∞."""

    places: range  # the power of two that each digit stands for
    has_infinities: bool = False

    largest, nothing = False, 0

    @classmethod
    def for_values(cls, values: np.ndarray) -> Self:
        """Sums with enough digits for each of these values. Their `landmarks` give the same."""
        if values.dtype.kind != "f":
            return cls(range(0, 8 * values.itemsize, _DIGIT_BITS))
        marks, limits = landmarks(values), np.finfo(values.dtype)
        _, exponents = np.frexp(marks[np.isfinite(marks) & (marks != 0)].astype(np.float64))
        low, high = (int(exponents.min()), int(exponents.max())) if exponents.size else (1, 1)
        last_bit = max(low - 1, limits.minexp) - limits.nmant
        return cls(range(last_bit, high, _DIGIT_BITS), bool(np.isinf(marks).any()))

    @property
    def columns(self) -> int:
        return 1 + len(self.places) + 2 * self.has_infinities

    def rows_of(self, values: np.ndarray) -> np.ndarray:
        """The row of one voxel of each value."""
        rows = np.empty((values.size, self.columns), np.int64)
        rows[:, 0] = 1
        if self.has_infinities:
            rows[:, -2], rows[:, -1] = values == np.inf, values == -np.inf
            values = np.where(np.isinf(values), 0, values)
        if values.dtype.kind == "f":
            _write_digits(values.astype(np.float64), self._weights(), rows)
        else:
            for column, place in enumerate(self.places[:-1], 1):
                rows[:, column] = values >> place & _DIGIT
            rows[:, len(self.places)] = values >> self.places[-1]
        return rows

    def total(self, rows: np.ndarray, less: np.ndarray | None = None) -> np.ndarray:
        """Each row's sum of values, or of their distances from ``less``, on one side of which all lie."""
        if less is not None:
            rows = _less_each(rows, self.rows_of(less))
        is_one_digit = self.places == range(0, 1, _DIGIT_BITS)
        totals = rows[:, 1].astype(float) if is_one_digit else _totals(rows, self._weights())
        if self.has_infinities:
            above, below = rows[:, -2] != 0, rows[:, -1] != 0
            totals[above], totals[below] = np.inf, -np.inf
            totals[above & below] = np.nan if less is None else np.inf
        return totals if less is None else np.abs(totals, out=totals)

    def _weights(self) -> np.ndarray:
        return np.array([2.0**place for place in self.places])


def landmarks(values: np.ndarray) -> np.ndarray:
    """The lowest and highest float, and the extreme magnitudes other than 0 and ∞. NaN for none."""
    sizes = np.abs(values)
    sizes[(sizes == 0) | (sizes == np.inf)] = np.nan
    return np.array([end.reduce(each, None) for each in (values, sizes) for end in (np.fmin, np.fmax)])


@kernel
def _write_digits(values: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    """Write the values' signed digits. The weights are powers of two, so nothing is rounded."""
    for node in range(values.size):
        rest = values[node]
        for place in range(weights.size - 1, -1, -1):
            rows[node, 1 + place] = digit = np.int64(rest / weights[place])
            rest -= digit * weights[place]


@kernel
def _less_each(rows: np.ndarray, of_one: np.ndarray) -> np.ndarray:
    """The rows with ``of_one`` taken away for each of their voxels, written over ``of_one``."""
    for node in range(len(rows)):
        for column in range(1, rows.shape[1]):
            of_one[node, column] = rows[node, column] - rows[node, 0] * of_one[node, column]
    return of_one


@kernel
def _totals(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    totals = np.empty(len(rows))
    for node in range(len(rows)):
        total = _carried(rows, node, 1, weights)
        totals[node] = total if total >= 0 else -_carried(rows, node, -1, weights)
    return totals


@pasted
def _carried(rows: np.ndarray, node: int, sign: int, weights: np.ndarray) -> float:
    """``sign`` times a row's sum, or -1 if that is negative.

    After carrying, no digit is negative. So nothing cancels, and a larger sum never rounds to less.
    """
    total, carry = 0.0, 0
    for place in range(weights.size - 1):
        digit = sign * rows[node, 1 + place] + carry
        total, carry = total + (digit & _DIGIT) * weights[place], digit >> _DIGIT_BITS
    first = sign * rows[node, weights.size] + carry
    return total + first * weights[-1] if first >= 0 else -1.0
