"""A parallel radix sort of voxels by level."""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.segment.workers import Workers, pieces

_Pair = tuple[np.ndarray, np.ndarray]  # keys and voxels
_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS


def sort_by_key(keys: np.ndarray, voxels: np.ndarray, workers: Workers) -> _Pair:
    """Both arrays in the stable order of the unsigned ``keys``. The arguments are overwritten."""
    parts = pieces(len(keys))

    def sort_digit(source: _Pair, target: _Pair, shift: int) -> None:
        counts = np.array(workers.map(lambda part: _count_digits(source[0][slice(*part)], shift), parts))
        slots = counts.T.cumsum().reshape(_DIGITS, -1).T - counts
        workers.map(
            lambda n: _scatter(*source, *target, shift, slots[n].copy(), *parts[n]), range(len(parts))
        )

    current, spare = (keys, voxels), (np.empty_like(keys), np.empty_like(voxels))
    for shift in range(0, int(keys.max(initial=0)).bit_length(), _DIGIT_BITS):
        sort_digit(current, spare, shift)
        current, spare = spare, current
    return current


@kernel
def _count_digits(keys: np.ndarray, shift: int) -> np.ndarray:
    counts = np.zeros(_DIGITS, np.int64)
    for key in keys:
        counts[np.uint64(key) >> np.uint64(shift) & np.uint64(_DIGITS - 1)] += 1
    return counts


@kernel
def _scatter(
    keys: np.ndarray,
    voxels: np.ndarray,
    sorted_keys: np.ndarray,
    sorted_voxels: np.ndarray,
    shift: int,
    slots: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for index in range(start, stop):
        digit = np.uint64(keys[index]) >> np.uint64(shift) & np.uint64(_DIGITS - 1)
        sorted_keys[slots[digit]], sorted_voxels[slots[digit]] = keys[index], voxels[index]
        slots[digit] += 1
