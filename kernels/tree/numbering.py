"""Back down the tree of merges: every settled node gets its number in the whole tree."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree import dual
from napari_maxtree.kernels.tree.boundary import Boundary, Settled
from napari_maxtree.kernels.tree.merge import Merge
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.source import Source


class Block(NamedTuple):
    """What a flooded block leaves behind for the way back down."""

    settled: Settled
    support: np.ndarray | None  # of its live nodes, in a dual-input tree


def number_nodes(
    whole: Region,
    boundary: Boundary,
    merges: dict[Region, Merge],
    blocks: dict[int, Block],
    source: Source,
    threads: int,
) -> tuple[np.ndarray, ...]:
    """The tree's ``parent`` and ``level``, then `Blocks`'s last four arrays. Uses up both dictionaries."""
    shared, links_by_block = _number_shared(whole, boundary, merges, threads)
    indices = range(len(blocks))
    first_link = np.cumsum([0, *(links_by_block[index].size for index in indices)])
    links = np.concatenate([links_by_block.pop(index) for index in indices])
    if source.mask is not None:
        shared, links = _prune_shared(
            shared, links, np.concatenate([blocks[index].support for index in indices])
        )

    first_node = np.cumsum([shared.key.size, *(blocks[index].settled.key.size for index in indices)])
    parent, local_parent = np.empty(first_node[-1], np.uint32), np.empty(first_node[-1], np.uint16)
    keys = np.empty(first_node[-1], f"u{source.image.itemsize}")
    parent[: first_node[0]], keys[: first_node[0]] = shared

    def number_block(index: int) -> None:
        settled, own = blocks.pop(index).settled, slice(first_node[index], first_node[index + 1])
        _translate(settled.parent, links[first_link[index] : first_link[index + 1]], own.start, parent[own])
        local_parent[own], keys[own] = settled

    parallel_map(number_block, indices, threads)
    return parent, source.levels(keys), links, first_link, first_node, local_parent


def _number_shared(
    whole: Region, boundary: Boundary, merges: dict[Region, Merge], threads: int
) -> tuple[Settled, dict[int, np.ndarray]]:
    """The nodes that merges settled, after the whole's live ones; and what each block's live nodes became.

    A node's parent settles in the same merge or a later one, so the last merge's nodes come first.
    """
    generations = [[region for region in each if region.halves] for each in whole.generations()]
    first, count = {}, boundary.key.size
    for region in (region for generation in generations for region in generation):
        first[region], count = count, count + merges[region].settled.key.size
    shared = Settled(np.empty(count, np.uint32), np.empty(count, np.uint64))
    shared.parent[: boundary.key.size], shared.key[: boundary.key.size] = boundary.parent, boundary.key
    live = {whole: np.arange(boundary.key.size, dtype=np.uint32)}

    def number_merge(region: Region) -> None:
        (settled, numbers), above = merges.pop(region), live.pop(region)
        own = slice(first[region], first[region] + settled.key.size)
        _translate(settled.parent, above, own.start, shared.parent[own])
        shared.key[own] = settled.key
        for half, nodes in zip(region.halves, numbers, strict=True):
            _translate(nodes, above, own.start, nodes)
            live[half] = nodes

    for generation in generations:
        parallel_map(number_merge, generation, threads)
    return shared, {region.index: nodes for region, nodes in live.items()}


def _prune_shared(shared: Settled, links: np.ndarray, link_support: np.ndarray) -> tuple[Settled, np.ndarray]:
    support = np.bincount(links, link_support, shared.key.size).astype(np.uint32)
    parent, key, number = dual.prune(shared.parent, shared.key, support)
    return Settled(parent, key), number[links]


@kernel
def _translate(nodes: np.ndarray, live: np.ndarray, first_settled: int, out: np.ndarray) -> None:
    """From a box's numbers to the tree's, given the tree's number for each of its live nodes."""
    last_live = np.uint32(live.size - 1)
    for index in range(nodes.size):
        node = nodes[index]
        if_live = live[min(node, last_live)]
        out[index] = if_live if node <= last_live else node + first_settled - live.size
