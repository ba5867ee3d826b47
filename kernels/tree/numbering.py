"""Gives every settled node its number in the whole tree, going back down the tree of merges."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree import dual
from napari_maxtree.kernels.tree.blocks import OwnNodes
from napari_maxtree.kernels.tree.boundary import Boundary, Settled, copy_into, renumber
from napari_maxtree.kernels.tree.chains import Chains
from napari_maxtree.kernels.tree.merge import NO_MERGES, Merges
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.source import KeyReader

_TWO_HALVES = np.array([[0, 1, 0]])

_Branch = tuple[Region, np.ndarray]  # and the shared nodes that its live nodes became


class Bundle(NamedTuple):
    """What a bundle of blocks records for numbering the nodes afterwards."""

    indices: np.ndarray  # of its blocks
    own: OwnNodes
    order: np.ndarray  # of its merges
    merges: Merges


class _Links(NamedTuple):
    """The shared nodes that some boxes' live nodes became."""

    numbers: np.ndarray
    spans: np.ndarray  # (boxes, 2): where each box's start and stop

    def of(self, box: int) -> np.ndarray:
        return self.numbers[self.spans[box, 0] : self.spans[box, 1]]


def number_nodes(
    whole: Region,
    boundary: Boundary,
    merges: dict[Region, Merges],
    bundles: dict[Region, Bundle],
    chains: Chains,
    source: KeyReader,
    threads: int,
) -> tuple[np.ndarray, ...]:
    """The tree's ``parent`` and ``level``, then `Blocks`'s last four arrays. Uses up what it is given."""
    regions, key_dtype = whole.boxes(), source.key_dtype
    starts, num_merged = _first_nodes(whole, boundary.key.size, merges, bundles)
    scan_order = np.concatenate([bundles[each].indices for each in regions]).argsort()
    own_counts = np.concatenate([bundles[each].own.counts for each in regions])[scan_order]
    # Without chains, the nodes that were merged are all the shared ones, and the others can follow them.
    room = num_merged + (0 if chains.blocks else own_counts.sum())
    parent, keys = np.empty(room, np.uint32), np.empty(room, key_dtype)
    found = _number_merged(whole, boundary, merges, bundles, starts, Settled(parent, keys), threads)
    if chains.blocks:
        joints = [found.pop(regions[at]).of(0) for at in scan_order]  # these bundles are single blocks
        first_link = np.cumsum([0, *map(chains.count_links, range(len(joints)), joints)])
        room = first_link[-1] + own_counts.sum()  # the most that there can be: unwritten pages take no memory
        merged, parent, keys = Settled(parent, keys), np.empty(room, np.uint32), np.empty(room, key_dtype)
        links, num_shared = chains.put_back(merged, joints, first_link, Settled(parent, keys), threads)
        del merged
    else:
        link_counts = np.diff(np.concatenate([found[each].spans for each in regions]))[scan_order, 0]
        first_link = np.concatenate(([0], link_counts.cumsum()))
        links, num_shared = np.empty(first_link[-1], np.uint32), num_merged
        parallel_map(
            lambda each: _gather(*found.pop(each), first_link[bundles[each].indices], links), regions, threads
        )
    if source.mask is not None:
        supports = [support for each in regions for support in bundles[each].own.supports]
        support = np.concatenate([supports[at] for at in scan_order])
        links, num_shared = _prune_shared(parent[:num_shared], keys[:num_shared], links, support)

    first_node = np.concatenate(([num_shared], own_counts)).cumsum()
    parent, keys = parent[: first_node[-1]], keys[: first_node[-1]]
    local_parent = np.empty(first_node[-1], np.uint16)

    def number_blocks(region: Region) -> None:
        indices, own, *_ = bundles.pop(region)
        _place_blocks(
            own.settled, indices, links, first_link, first_node, Settled(parent, keys), local_parent
        )

    parallel_map(number_blocks, regions, threads)
    return parent, source.levels(keys, threads), links, first_link, first_node, local_parent


def _first_nodes(
    whole: Region, count: int, merges: dict[Region, Merges], bundles: dict[Region, Bundle]
) -> tuple[dict[Region, int], int]:
    """Where each region's merges put the nodes that they settled, after ``count`` others; and the total.

    A node's parent settles in the same merge or a later one, so a merge's nodes come before its halves'.
    """
    first, waiting = {}, [whole]
    while waiting:
        region = waiting.pop()
        first[region] = count
        count += (merges[region] if region.halves else bundles[region].merges).settled.key.size
        waiting += region.halves
    return first, count


def _number_merged(
    whole: Region,
    boundary: Boundary,
    merges: dict[Region, Merges],
    bundles: dict[Region, Bundle],
    first: dict[Region, int],
    shared: Settled,
    threads: int,
) -> dict[Region, _Links]:
    """Write the whole's live nodes and those that merges settled. Returns each bundle's links."""
    shared.parent[: boundary.key.size], shared.key[: boundary.key.size] = boundary.parent, boundary.key
    found: dict[Region, _Links] = {}

    def descend(branch: _Branch) -> list[_Branch]:
        region, live = branch
        order, done = (_TWO_HALVES, merges.pop(region)) if region.halves else bundles[region][2:]
        links = _Links(done.numbers if len(order) else live, np.array([[0, live.size]] * (len(order) + 1)))
        if len(order):
            shared.key[first[region] :][: done.settled.key.size] = done.settled.key
            _place_merges(done, order, live, first[region], shared.parent, links.spans)
        if not region.halves:
            found[region], bundles[region] = links, bundles[region]._replace(merges=NO_MERGES)  # free them
        return [(half, links.of(box)) for box, half in enumerate(region.halves)]

    def descend_fully(branch: _Branch) -> None:
        waiting = [branch]
        while waiting:
            waiting += descend(waiting.pop())

    branches: list[_Branch] = [(whole, np.arange(boundary.key.size, dtype=np.uint32))]
    while 0 < len(branches) < 2 * threads:
        branches = [half for halves in parallel_map(descend, branches, threads) for half in halves]
    parallel_map(descend_fully, branches, threads)
    return found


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
def _gather(numbers: np.ndarray, spans: np.ndarray, first_links: np.ndarray, links: np.ndarray) -> None:
    for block in range(len(spans)):
        copy_into(numbers[spans[block, 0] : spans[block, 1]], links[first_links[block] :])


@kernel
def _place_blocks(
    own: Settled,
    indices: np.ndarray,
    links: np.ndarray,
    first_link: np.ndarray,
    first_node: np.ndarray,
    tree: Settled,
    local_parent: np.ndarray,
) -> None:
    start = 0
    for block in indices:
        first, stop = first_node[block], start + first_node[block + 1] - first_node[block]
        live = links[first_link[block] : first_link[block + 1]]
        renumber(own.parent[start:stop], _in_tree(live, first, stop - start), tree.parent[first:])
        copy_into(own.key[start:stop], tree.key[first:])
        copy_into(own.parent[start:stop], local_parent[first:])
        start = stop


@kernel
def _place_merges(
    merges: Merges,
    order: np.ndarray,
    live: np.ndarray,
    first: int,
    tree_parent: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Write the parents of some `Merges`, given the tree's numbers for the last one's ``live`` nodes.

    It turns their ``numbers`` into the tree's, and writes the ``spans`` of `_Links`.
    """
    parent, numbers, counts = merges.settled.parent, merges.numbers, merges.counts
    start, stop = 0, numbers.size
    for at in range(len(order) - 1, -1, -1):
        low, high, size = order[at, 0], order[at, 1], counts[at, 0]
        if at < len(order) - 1:
            live = numbers[spans[low, 0] : spans[low, 1]]
        in_tree = _in_tree(live, first + start, size)
        renumber(parent[start : start + size], in_tree, tree_parent[first + start :])
        spans[high, 1], spans[high, 0] = stop, stop - counts[at, 2]
        spans[low, 1], spans[low, 0] = spans[high, 0], spans[high, 0] - counts[at, 1]
        halves = numbers[spans[low, 0] : stop]
        renumber(halves, in_tree, halves)
        start, stop = start + size, spans[low, 0]


@step
def _in_tree(live: np.ndarray, first: int, count: int) -> np.ndarray:
    """The tree's number for each of a box's nodes: the live, then ``count`` settled from ``first`` on."""
    in_tree = np.empty(live.size + count, np.uint32)
    copy_into(live, in_tree)
    settled = in_tree[live.size :]
    for node in range(count):
        settled[node] = first + node
    return in_tree
