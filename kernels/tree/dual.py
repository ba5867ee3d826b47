"""What a dual-input tree adds: vertices above their voxel, and the removal of nodes that are no new set.

A node's *support* is 2 if it owns a counted vertex, plus 1 for each child that has any support. With
none it is empty, and with 1 it is the same set of voxels as its one child. Both kinds go.
"""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.tree.boundary import Settled, renumber


def finish_block(
    keys: np.ndarray,
    drafts: np.ndarray,
    number: np.ndarray,
    num_live: int,
    settled: Settled,
    local_nodes: np.ndarray,
) -> tuple[Settled, np.ndarray]:
    """Prune a block's settled nodes, add its leaves and write its local numbers.

    ``keys`` are the mask's and the image's, flat. Also returns the support of the live nodes.
    """
    support = _support(keys, drafts, number, num_live + settled.key.size)
    parent, key, pruned = prune(settled.parent, settled.key, support)
    renumber(number, pruned, number)
    return Settled(*_add_leaves(keys, drafts, number, num_live, parent, key, local_nodes)), support[
        :num_live
    ].copy()


@kernel
def _support(keys: np.ndarray, drafts: np.ndarray, number: np.ndarray, size: int) -> np.ndarray:
    """A vertex above its voxel will be a child of the node that it has now; any other is that node's own."""
    of_drafts, support = np.zeros(number.size, np.uint32), np.zeros(size, np.uint32)
    for index in range(drafts.size):
        of_drafts[drafts[index]] += 2 - (keys[1, index] > keys[0, index])
    for draft in range(number.size):
        support[number[draft]] += of_drafts[draft]
    return np.minimum(support, np.uint32(2))


@kernel
def _add_leaves(
    keys: np.ndarray,
    drafts: np.ndarray,
    number: np.ndarray,
    num_live: int,
    parent: np.ndarray,
    key: np.ndarray,
    local_nodes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A vertex above its voxel is a leaf of its own. There may be one a voxel, so the arrays are narrow."""
    leaves = 0
    for index in range(drafts.size):
        leaves += keys[1, index] > keys[0, index]
    new_parent, new_key = (
        np.empty(key.size + leaves + 1, np.uint16),
        np.empty(key.size + leaves + 1, keys.dtype),
    )
    for node in range(key.size):
        new_parent[node], new_key[node] = parent[node], key[node]
    count = np.uint32(key.size)
    if leaves:
        for index in range(drafts.size):
            node, is_leaf = number[drafts[index]], np.int64(keys[1, index] > keys[0, index])
            new_parent[count], new_key[count] = node, keys[1, index]
            local_nodes[index] = node + (num_live + count - node) * is_leaf
            count = np.uint32(count + is_leaf)
    else:
        renumber(drafts, number, local_nodes)
    return new_parent[:count], new_key[:count]


@kernel
def prune(
    parent: np.ndarray, key: np.ndarray, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prune the last ``parent.size`` of the nodes that ``support`` covers, and pass their support down.

    Returns what is left of ``parent`` and ``key``, and for every node its nearest remaining ancestor.
    """
    fixed = support.size - parent.size
    own = support[fixed:]
    for node in range(parent.size - 1, -1 if fixed else 0, -1):
        support[parent[np.uint32(node)]] += own[np.uint32(node)] > 0

    number = np.zeros(support.size, np.uint32)
    for node in range(fixed):
        number[node] = node
    new_parent, new_key = np.empty_like(parent), np.empty_like(key)
    count, numbered = np.uint32(0), number[fixed:]
    for node in range(parent.size):
        above, stays = number[parent[node]], own[node] > 1
        new_parent[count], new_key[count] = above, key[node]
        numbered[node] = fixed + count if stays else above
        count = np.uint32(count + stays)
    return new_parent[:count], new_key[:count], number
