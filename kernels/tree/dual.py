"""What a dual-input tree adds: vertices above their voxel, and the removal of nodes that are no new set.

A node's *support* is 2 if it owns a counted vertex, plus 1 for each child that has any support. With
none it is empty, and with 1 it is the same set of voxels as its one child. Both kinds go.
"""

import numpy as np

from napari_maxtree.kernels.jit import kernel


@kernel
def hang_leaves(
    ranks: np.ndarray, key_of_rank: np.ndarray, nodes: np.ndarray, parent: np.ndarray, key: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in ``nodes[1]`` where the flooding did not: a vertex above its voxel is a leaf of its own."""
    voxel_ranks, ranks, voxel_nodes, nodes = (
        ranks[0].ravel(),
        ranks[1].ravel(),
        nodes[0].ravel(),
        nodes[1].ravel(),
    )
    count = np.uint32(parent.size)
    new_parent, new_key = (
        np.empty(count + ranks.size + 1, np.uint32),
        np.empty(count + ranks.size + 1, np.uint64),
    )
    for node in range(parent.size):
        new_parent[node], new_key[node] = parent[node], key[node]
    for index in range(ranks.size):
        above, below = ranks[index] > voxel_ranks[index], ranks[index] < voxel_ranks[index]
        new_parent[count], new_key[count] = voxel_nodes[index], key_of_rank[ranks[index]]
        nodes[index] = np.uint16(count) if above else nodes[index] if below else voxel_nodes[index]
        count = np.uint32(count + above)
    return new_parent[:count], new_key[:count]


@kernel
def support_of_owners(nodes: np.ndarray, number: np.ndarray, size: int) -> np.ndarray:
    support = np.zeros(size, np.uint32)
    for node in nodes:
        support[number[node]] = 2
    return support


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
    return new_parent[:count].copy(), new_key[:count].copy(), number
