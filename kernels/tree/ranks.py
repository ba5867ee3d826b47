"""A block's keys as ranks of at most 16 bits, so that a counting sort serves every dtype."""

import numpy as np

from napari_maxtree.kernels.jit import kernel

MOST_RANKS = 1 << 16

_IDENTITY = np.arange(MOST_RANKS, dtype=np.uint64)
_DIGIT_BITS = 11


def rank_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranks that compare as the keys do, and the key of each rank. Takes at most `MOST_RANKS` keys."""
    if keys.itemsize <= 2:
        return keys, _IDENTITY
    ranks, key_of_rank = _radix_rank(keys.astype(np.uint64, copy=False).ravel())
    return ranks.reshape(keys.shape), key_of_rank


@kernel
def _radix_rank(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order, spare = np.empty(keys.size, np.uint16), np.empty(keys.size, np.uint16)
    varying = np.uint64(0)
    for index in range(keys.size):
        order[index] = index
        varying |= keys[index] ^ keys[0]

    starts = np.empty(1 << _DIGIT_BITS, np.uint32)
    digit, shift = np.uint64(starts.size - 1), np.uint64(0)
    while varying:
        if not varying & np.uint64(1):  # a bit that all keys share needs no sorting
            varying >>= np.uint64(1)
            shift += np.uint64(1)
            continue
        starts[:] = 0
        for key in keys:
            starts[key >> shift & digit] += 1
        total = 0
        for bucket in range(starts.size):
            starts[bucket], total = total, total + starts[bucket]
        for element in order:
            place = keys[element] >> shift & digit
            spare[starts[place]] = element
            starts[place] += 1
        order, spare = spare, order
        varying >>= np.uint64(_DIGIT_BITS)
        shift += np.uint64(_DIGIT_BITS)

    ranks, key_of_rank = spare, np.empty(keys.size, np.uint64)
    rank, previous = np.uint32(0), keys[order[0]]
    for element in order:
        rank = np.uint32(rank + (keys[element] != previous))
        ranks[element] = rank
        key_of_rank[rank] = previous = keys[element]
    return ranks, key_of_rank
