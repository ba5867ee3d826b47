"""A block's keys as ranks of at most 16 bits, so that a counting sort serves every dtype."""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.radix import radix_order

MOST_RANKS = 1 << 16

_IDENTITY = np.arange(MOST_RANKS, dtype=np.uint64)


def rank_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """16-bit ranks in the keys' order, and the key of each rank. Of wider keys it takes `MOST_RANKS`."""
    if keys.itemsize <= 2:
        return keys.astype(np.uint16, copy=False), _IDENTITY
    ranks, key_of_rank = _rank(keys.ravel())
    return ranks.reshape(keys.shape), key_of_rank


@kernel
def _rank(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = radix_order(keys, np.empty(keys.size, np.uint16))
    ranks, key_of_rank = np.empty(keys.size, np.uint16), np.empty(keys.size, np.uint64)
    rank, previous = np.uint32(0), keys[order[0]]
    for element in order:
        rank = np.uint32(rank + (keys[element] != previous))
        ranks[element] = rank
        key_of_rank[rank] = previous = keys[element]
    return ranks, key_of_rank
