"""A block's keys as ranks of at most 16 bits, so that a counting sort serves every dtype."""

import numpy as np

from napari_maxtree.kernels.jit import kernel, pasted

MOST_RANKS = 1 << 16

_IDENTITY = np.arange(MOST_RANKS, dtype=np.uint64)
_DIGIT_BITS = 11


def rank_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranks that compare as the keys do, and the key of each rank. Takes at most `MOST_RANKS` keys."""
    if keys.itemsize <= 2:
        return keys, _IDENTITY
    if keys.itemsize == 8:
        ranks, key_of_rank = _radix_rank(keys.ravel())
    elif keys.min() == keys.max():
        ranks, key_of_rank = np.zeros(keys.size, np.uint16), keys.ravel()[:1].astype(np.uint64)
    else:  # there is room for the index beside the key, and numpy sorts such numbers with vectors
        labelled = _with_indices(keys.ravel())
        labelled.sort()
        ranks, key_of_rank = _rank_sorted(labelled)
    return ranks.reshape(keys.shape), key_of_rank


@kernel
def _with_indices(keys: np.ndarray) -> np.ndarray:
    labelled = np.empty(keys.size, np.uint64)
    for index in range(keys.size):
        labelled[index] = np.int64(keys[index]) * MOST_RANKS + index
    return labelled


@kernel
def _rank_sorted(labelled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys of the ranks are written over ``labelled``."""
    ranks, room = np.empty(labelled.size, np.uint16), np.uint64(MOST_RANKS)
    rank, previous = np.uint32(0), labelled[0] // room
    for each in labelled:
        rank = np.uint32(rank + (each // room != previous))
        ranks[each % room] = rank
        labelled[rank] = previous = each // room
    return ranks, labelled


@kernel
def _radix_rank(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = radix_order(keys, np.empty(keys.size, np.uint16))
    ranks, key_of_rank = np.empty(keys.size, np.uint16), np.empty(keys.size, np.uint64)
    rank, previous = np.uint32(0), keys[order[0]]
    for element in order:
        rank = np.uint32(rank + (keys[element] != previous))
        ranks[element] = rank
        key_of_rank[rank] = previous = keys[element]
    return ranks, key_of_rank


@pasted
def radix_order(keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The indices that sort the keys, stably. ``order`` is scratch of their type."""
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
        total = 0
        for bucket in range(starts.size):
            starts[bucket], total = total, total + starts[bucket]
        for element in order:
            place = keys[element] - lowest >> shift & digit
            spare[starts[place]] = element
            starts[place] += 1
        order, spare = spare, order
        varying >>= np.uint64(_DIGIT_BITS)
        shift += np.uint64(_DIGIT_BITS)
    return order
