"""Gives every settled node its number in the whole tree, going back down the tree of merges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree import dual
from napari_maxtree.kernels.tree.boundary import Boundary, Settled, renumber
from napari_maxtree.kernels.tree.chains import Chains
from napari_maxtree.kernels.tree.merge import Merge
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.source import KeyReader

_BUNDLE = 16  # blocks or merges in one call of a kernel, since the Python between calls is serial


class Block(NamedTuple):
    """What a flooded block records for numbering the nodes afterwards."""

    settled: Settled
    support: np.ndarray | None  # of its live nodes, in a dual-input tree


def number_nodes(
    whole: Region,
    boundary: Boundary,
    merges: dict[Region, Merge],
    blocks: dict[int, Block],
    chains: Chains,
    source: KeyReader,
    threads: int,
) -> tuple[np.ndarray, ...]:
    """The tree's ``parent`` and ``level``, then `Blocks`'s last four arrays. Uses up what it is given."""
    key_dtype = source.key_dtype
    merged, links_by_block = _number_shared(whole, boundary, merges, key_dtype, threads)
    indices = range(len(blocks))
    joints = [links_by_block.pop(index) for index in indices]
    first_link = np.cumsum([0, *map(chains.count_links, indices, joints)])
    own_counts = [blocks[index].settled.key.size for index in indices]

    # Room for the most nodes that there can be. What is never written takes no memory.
    most = (first_link[-1] if chains.blocks else merged.key.size) + sum(own_counts)
    parent, keys = np.empty(most, np.uint32), np.empty(most, key_dtype)
    if chains.blocks:
        links, num_shared = chains.put_back(merged, joints, first_link, Settled(parent, keys), threads)
    else:
        links, num_shared = np.concatenate(joints), merged.key.size
        parent[:num_shared], keys[:num_shared] = merged
    del merged, joints
    if source.mask is not None:
        support = np.concatenate([blocks[index].support for index in indices])
        links, num_shared = _prune_shared(parent[:num_shared], keys[:num_shared], links, support)

    first_node = np.cumsum([num_shared, *own_counts])
    parent, keys = parent[: first_node[-1]], keys[: first_node[-1]]
    local_parent = np.empty(first_node[-1], np.uint16)

    def number_blocks(first: int) -> None:
        group = [blocks.pop(index).settled for index in indices[first : first + _BUNDLE]]
        at = slice(first, first + len(group) + 1)
        parents, block_keys = _bundled(group)
        _place_blocks(parents, block_keys, links, first_link[at], first_node[at], parent, keys, local_parent)

    parallel_map(number_blocks, indices[::_BUNDLE], threads)
    return parent, source.levels(keys, threads), links, first_link, first_node, local_parent


def _number_shared(
    whole: Region, boundary: Boundary, merges: dict[Region, Merge], key_dtype: str, threads: int
) -> tuple[Settled, dict[int, np.ndarray]]:
    """The nodes that merges settled, after the whole's live ones; and what each block's live nodes became.

    A node's parent settles in the same merge or a later one, so the last merge's nodes come first.
    """
    generations = [[region for region in each if region.halves] for each in whole.generations()]
    first, count = {}, boundary.key.size
    for region in (region for generation in generations for region in generation):
        first[region], count = count, count + merges[region].settled.key.size
    shared = Settled(np.empty(count, np.uint32), np.empty(count, key_dtype))
    shared.parent[: boundary.key.size], shared.key[: boundary.key.size] = boundary.parent, boundary.key
    live = {whole: np.arange(boundary.key.size, dtype=np.uint32)}

    def number_merges(regions: list[Region]) -> None:
        group = [merges.pop(region) for region in regions]
        arrays = [
            (*each.settled, live.pop(region), each.numbers)
            for region, each in zip(regions, group, strict=True)
        ]
        (parents, keys, lives, renumbered), starts = (
            _bundled(arrays),
            np.array([first[each] for each in regions]),
        )
        _place_merges(parents, keys, lives, renumbered, starts, *shared)
        for region, (_, numbers, num_low) in zip(regions, group, strict=True):
            live[region.halves[0]], live[region.halves[1]] = numbers[:num_low], numbers[num_low:]

    for generation in generations:
        bundles = [generation[at : at + _BUNDLE] for at in range(0, len(generation), _BUNDLE)]
        parallel_map(number_merges, bundles, threads)
    return shared, {region.index: nodes for region, nodes in live.items()}


def _bundled(rows: Sequence[tuple[np.ndarray, ...]]) -> list[tuple[np.ndarray, ...]]:
    """The columns, padded to one length: a tuple's length is part of its type."""
    return list(zip(*rows, *[rows[0]] * (_BUNDLE - len(rows)), strict=True))


def _prune_shared(
    parent: np.ndarray, key: np.ndarray, links: np.ndarray, link_support: np.ndarray
) -> tuple[np.ndarray, int]:
    """Prune the shared nodes in place. Returns the new links, and how many nodes are left."""
    support = np.zeros(key.size, np.uint32)
    np.add.at(support, links, link_support)
    new_parent, new_key, number = dual.prune(parent, key, support)
    parent[: new_key.size], key[: new_key.size] = new_parent, new_key
    return number[links], new_key.size


@kernel
def _place_blocks(
    parents: tuple[np.ndarray, ...],
    keys: tuple[np.ndarray, ...],
    links: np.ndarray,
    first_link: np.ndarray,
    first_node: np.ndarray,
    tree_parent: np.ndarray,
    tree_key: np.ndarray,
    local_parent: np.ndarray,
) -> None:
    for block in range(first_node.size - 1):
        parent, live = parents[block], links[first_link[block] : first_link[block + 1]]
        _place(parent, keys[block], live, first_node[block], tree_parent, tree_key)
        local = local_parent[first_node[block] :]
        for node in range(parent.size):
            local[node] = parent[node]


@kernel
def _place_merges(
    parents: tuple[np.ndarray, ...],
    keys: tuple[np.ndarray, ...],
    live: tuple[np.ndarray, ...],
    numbers: tuple[np.ndarray, ...],
    first_node: np.ndarray,
    tree_parent: np.ndarray,
    tree_key: np.ndarray,
) -> None:
    """`_place`, and turn ``numbers`` from each box's into the tree's."""
    for at in range(first_node.size):
        in_tree = _place(parents[at], keys[at], live[at], first_node[at], tree_parent, tree_key)
        renumber(numbers[at], in_tree, numbers[at])


@step
def _place(
    parent: np.ndarray,
    key: np.ndarray,
    live: np.ndarray,
    first: int,
    tree_parent: np.ndarray,
    tree_key: np.ndarray,
) -> np.ndarray:
    """Copy a box's settled nodes into the tree from ``first`` on, given the numbers there of its live ones.

    Returns the tree's number for each of the box's nodes.
    """
    in_tree = np.empty(live.size + key.size, np.uint32)
    for node in range(live.size):
        in_tree[node] = live[node]
    settled, parents, keys = in_tree[live.size :], tree_parent[first:], tree_key[first:]
    for node in range(key.size):
        settled[node], keys[node] = first + node, key[node]
    for node in range(key.size):
        parents[node] = in_tree[parent[node]]
    return in_tree
