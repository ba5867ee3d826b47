"""Stable radix sorts on one thread. numpy's sort takes several times as long on AMD's Zen 4 processors."""

import numpy as np

from napari_maxtree.kernels.jit import kernel, pasted

_DIGIT_BITS = 11
_CACHED_BYTES = 1 << 19


@kernel
def sort_by_top(values: np.ndarray) -> np.ndarray:
    """Sort unsigned numbers by their top 32 bits. The argument is overwritten."""
    # Beyond the cache, writing to many places at once costs more than another pass.
    bits = _DIGIT_BITS if values.nbytes <= _CACHED_BYTES else 8
    spare, starts = np.empty_like(values), np.empty(1 << bits, np.uint32)
    digit = np.uint64(starts.size - 1)
    for place in range(8 * values.itemsize - 32, 8 * values.itemsize, bits):
        shift = np.uint64(place)
        starts[:] = 0
        for value in values:
            starts[value >> shift & digit] += 1
        if starts.max() < values.size:
            _counts_to_starts(starts)
            for value in values:
                spare[starts[value >> shift & digit]] = value
                starts[value >> shift & digit] += 1
            values, spare = spare, values
    return values


@pasted
def radix_order(keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The indices that sort the keys. ``order`` is scratch of their type."""
    spare, lowest, varying = np.empty_like(order), np.uint64(0xFFFFFFFFFFFFFFFF), np.uint64(0)
    for index in range(keys.size):
        order[index], lowest = index, min(lowest, keys[index])
    for index in range(keys.size):
        varying |= keys[index] - lowest

    starts = np.empty(1 << _DIGIT_BITS, np.uint32)
    digit, shift = np.uint64(starts.size - 1), np.uint64(0)
    while varying:
        if not varying & np.uint64(1):  # a bit that all keys share needs no sorting
            varying >>= np.uint64(1)
            shift += np.uint64(1)
            continue
        starts[:] = 0
        for key in keys:
            starts[key - lowest >> shift & digit] += 1
        _counts_to_starts(starts)
        for element in order:
            place = keys[element] - lowest >> shift & digit
            spare[starts[place]] = element
            starts[place] += 1
        order, spare = spare, order
        varying >>= np.uint64(_DIGIT_BITS)
        shift += np.uint64(_DIGIT_BITS)
    return order


@pasted
def _counts_to_starts(counts: np.ndarray) -> None:
    total = 0
    for bucket in range(counts.size):
        counts[bucket], total = total, total + counts[bucket]
