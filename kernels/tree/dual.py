"""What a dual-input tree adds: vertices above their voxel, and the removal of nodes that are no new set.

A node's *support* is 2 if it owns a counted vertex, plus 1 for each child that has any support. With
none it is empty, and with 1 it is the same set of voxels as its one child. Both kinds go.
"""

import numpy as np

from napari_maxtree.kernels.intrinsics import RUN, is_even_run
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.tree.boundary import Settled, renumber


@kernel
def finish_block(
    keys: np.ndarray,
    drafts: np.ndarray,
    number: np.ndarray,
    num_live: int,
    settled: Settled,
    local_nodes: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Prune a block's settled nodes, add its leaves and write its local numbers.

    ``keys`` are the mask's and the image's, flat. Returns the settled parents and keys, and the live
    nodes' support.
    """
    is_leaf, masks, values = np.empty(drafts.size, np.uint8), keys[0], keys[1]
    for index in range(drafts.size):
        is_leaf[index] = values[index] > masks[index]
    support = _support(is_leaf, drafts, number, num_live + settled.key.size)
    parent, key, pruned = prune(settled.parent, settled.key, support)
    renumber(number, pruned, number)
    renumber(drafts, number, local_nodes)
    new_parent, new_key = _add_leaves(is_leaf, values, num_live, parent, key, local_nodes)
    return new_parent, new_key, support[:num_live].copy()


@step
def _support(is_leaf: np.ndarray, drafts: np.ndarray, number: np.ndarray, size: int) -> np.ndarray:
    """Count the support. A vertex above its voxel will be a child of its node; any other belongs to it."""
    of_drafts, support = np.zeros(number.size, np.uint32), np.zeros(size, np.uint32)
    for start in range(0, drafts.size, RUN):
        length = 2 if is_even_run(drafts, start) else RUN  # two voxels give all the support that counts
        for index in range(np.uint64(start), np.uint64(min(start + length, drafts.size))):
            of_drafts[drafts[index]] += 2 - is_leaf[index]
    for draft in range(number.size):
        support[number[draft]] += of_drafts[draft]
    return np.minimum(support, np.uint32(2))


@step
def _add_leaves(
    is_leaf: np.ndarray,
    values: np.ndarray,
    num_live: int,
    parent: np.ndarray,
    key: np.ndarray,
    local_nodes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add a leaf for each vertex above its voxel. There may be one per voxel, so the arrays are narrow."""
    size = key.size
    for index in range(is_leaf.size):
        size += is_leaf[index]
    new_parent, new_key = np.empty(size + 1, np.uint16), np.empty(size + 1, values.dtype)
    for node in range(key.size):
        new_parent[node], new_key[node] = parent[node], key[node]
    count = np.uint32(key.size)
    for start in range(0, is_leaf.size, RUN):
        if not is_leaf[start] and is_even_run(is_leaf, start):
            continue
        for index in range(np.uint64(start), np.uint64(min(start + RUN, is_leaf.size))):
            node = local_nodes[index]
            new_parent[count], new_key[count] = node, values[index]
            local_nodes[index] = node + (num_live + count - node) * is_leaf[index]
            count = np.uint32(count + is_leaf[index])
    return new_parent[:size], new_key[:size]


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
