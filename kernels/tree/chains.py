"""Chains of live nodes are left out of the merges, and put back afterwards by one sort.

Where nearly all values differ, most of a block's nodes lie on chains between its *joints*: the nodes that
hold a voxel of an open side, or that branch. They fuse with no other block's, so they would go through every
merge. Yet only the joints decide what is connected, and the merges make a *skeleton* of those alone.

The skeleton is then cut into paths. A node on a chain belongs to the path that passes its level on the way
down from the joint above it, and along a path each node's parent is simply the next lower one.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.allocator import return_freed_memory
from napari_maxtree.kernels.intrinsics import prefetch, select
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.radix import radix_order
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree.boundary import Boundary, Settled

Job = Callable[[], Any]

LEAST_BLOCKS = 16  # in fewer merges, chains cost less than putting them back

_NONE = np.uint32(0xFFFFFFFF)
_LINKS_A_BAND = 1 << 15  # a band of levels is sorted in the cache
_LINKS_WORTH_FREEING = 1 << 23  # with fewer, it costs more to touch the pages again than they are worth
_AHEAD = 32
_RUN = 64  # the least links that a block has in a band, on average


class _Live(NamedTuple):
    """All of a block's live nodes, by rising key."""

    parent: np.ndarray
    key: np.ndarray
    is_joint: np.ndarray


class _Skeleton(NamedTuple):
    parent: np.ndarray
    key: np.ndarray
    path: np.ndarray  # each node's, known by its lowest node


class _Band(NamedTuple):
    """The links within some levels, by rising key."""

    key: np.ndarray
    path: np.ndarray
    place: np.ndarray  # among all links
    joint: np.ndarray  # the node of the skeleton that each is, or else a spare number after those


def may_have_chains(itemsize: int, blocks: int) -> bool:
    """Whether chains are worth taking out. Levels of 16 bits recur in other blocks, and soon fuse."""
    return itemsize > 2 and blocks >= LEAST_BLOCKS


def has_long_chains(boundary: Boundary, vertices: int) -> bool:
    return boundary.key.size > vertices // 3


def only_joints(boundary: Boundary, is_joint: np.ndarray) -> Boundary:
    """A boundary tree reduced to its joints and the nodes marked in ``is_joint``. It changes both."""
    count = _keep_joints(boundary.parent, boundary.key, boundary.faces, is_joint)
    return boundary._replace(parent=boundary.parent[:count].copy(), key=boundary.key[:count].copy())


class Chains:
    """The chains of the blocks that start at these vertices. Threads may work on different blocks."""

    def __init__(self, first_vertex: np.ndarray, key_dtype: str) -> None:
        self._first_key, self._keys = first_vertex, np.empty(first_vertex[-1], key_dtype)
        # One array for all blocks, as the allocator keeps many small ones after they are freed.
        self._parents, self._is_joint = np.empty(self._keys.size, np.uint16), np.zeros(self._keys.size, bool)
        self.blocks: dict[int, _Live] = {}

    def take_out(self, block: int, boundary: Boundary) -> Boundary:
        """The boundary tree to merge in place of this one, which may be overwritten."""
        if not has_long_chains(boundary, self._first_key[block + 1] - self._first_key[block]):
            return boundary
        own = slice(self._first_key[block], self._first_key[block] + boundary.key.size)
        live = self.blocks[block] = _Live(self._parents[own], self._keys[own], self._is_joint[own])
        live.parent[:], live.key[:] = boundary.parent, boundary.key
        return only_joints(boundary, live.is_joint)

    def count_links(self, block: int, joints: np.ndarray) -> int:
        return (self.blocks[block].key if block in self.blocks else joints).size

    def put_back(
        self, merged: Settled, joints: list[np.ndarray], first_link: np.ndarray, out: Settled, threads: int
    ) -> tuple[np.ndarray, int]:
        """Write all shared nodes to ``out``, by rising key. Returns the links, and the number of nodes.

        ``joints`` are what each block's merged nodes became. It uses them up.
        """
        if is_large := first_link[-1] >= _LINKS_WORTH_FREEING:
            return_freed_memory()  # of the merges
        skeleton, links = _Skeleton(*merged, _paths(merged.parent)), np.empty(first_link[-1], np.uint32)

        def anchor(block: int) -> np.ndarray:
            """For now each link names a node of the skeleton on its path: a joint names its own."""
            own = links[first_link[block] : first_link[block + 1]]
            keys = self._keys_of(block, own.size)
            if block in self.blocks:
                _find_paths(self.blocks.pop(block), joints[block], skeleton, own)
            else:
                own[:], keys[:] = joints[block], merged.key[joints[block]]
            return keys

        cuts = _bands(parallel_map(anchor, range(len(joints)), threads))
        sort = partial(_sort_band, self._keys, self._first_key, links, first_link, skeleton)
        sorts: list[Job] = [partial(sort, *ends) for ends in pairwise(cuts)]
        del self._keys, self._parents, self._is_joint, joints[:]
        if is_large:
            return_freed_memory()
        return links, _number_bands(sorts, skeleton, out, links, threads)

    def _keys_of(self, block: int, count: int) -> np.ndarray:
        return self._keys[self._first_key[block] :][:count]


def _bands(keys: list[np.ndarray]) -> np.ndarray:
    """For each band of levels, and for the end, where it starts in each block's sorted keys."""
    stride = max(_LINKS_A_BAND // _RUN, len(keys))
    lowest = np.unique(np.sort(np.concatenate([each[::_RUN] for each in keys]))[stride::stride])
    cuts = np.zeros((lowest.size + 2, len(keys)), np.int64)
    for block, each in enumerate(keys):
        cuts[1:-1, block], cuts[-1, block] = each.searchsorted(lowest), each.size
    return cuts


def _number_bands(
    sorts: list[Job], skeleton: _Skeleton, out: Settled, links: np.ndarray, threads: int
) -> int:
    """One thread numbers the sorted bands in order. The others sort the next, and write out the last."""
    last, number = np.full(skeleton.key.size, _NONE), np.zeros(skeleton.key.size + 1, np.uint32)
    count, wave = 0, 4 * threads

    def go_on(bands: list[_Band]) -> list[Job]:
        nonlocal count
        writes: list[Job] = []
        for band in bands:
            nodes, parents = _number_band(band, skeleton, last, number, count)
            writes.append(partial(_write_band, band.key, band.place, nodes, parents, count, out, links))
            count += parents.size
        return writes

    waiting, writes = list[_Band](), list[Job]()
    for first in range(0, len(sorts) + 2 * wave, wave):
        jobs: list[Job] = [partial(go_on, waiting), *writes, *sorts[first : first + wave]]
        writes, *done = parallel_map(lambda job: job(), jobs, threads)
        waiting = [_Band(*each) for each in done if each is not None]
    return count


@kernel
def _keep_joints(parent: np.ndarray, key: np.ndarray, faces: np.ndarray, is_joint: np.ndarray) -> int:
    """Move the joints to the front, and renumber ``faces``. The root and the leaves count as joints."""
    children = np.zeros(parent.size, np.uint32)
    for node in range(1, parent.size):
        children[parent[node]] += 1
    for node in range(parent.size):
        is_joint[node] |= children[node] != 1
    is_joint[0] = True
    for node in faces:
        is_joint[node] = True

    nearest, count = children, np.uint32(0)  # the joint at or below each node
    nearest[0] = 0
    for node in range(parent.size):
        below = nearest[parent[node]]
        parent[count], key[count] = below, key[node]
        nearest[node] = count if is_joint[node] else below
        count = np.uint32(count + is_joint[node])
    for place in range(faces.size):
        faces[place] = nearest[faces[place]]
    return int(count)


@kernel
def _paths(parent: np.ndarray) -> np.ndarray:
    """A path goes on into a child with over half of its nodes, so the way to the root crosses few paths."""
    size, path = np.ones(parent.size, np.uint32), np.zeros(parent.size, np.uint32)
    for index in range(parent.size - 1, 0, -1):
        size[parent[np.uint32(index)]] += size[np.uint32(index)]
    for node in range(1, parent.size):
        path[node] = path[parent[node]] if 2 * size[node] > size[parent[node]] else node
    return path


@kernel
def _find_paths(live: _Live, joints: np.ndarray, skeleton: _Skeleton, anchors: np.ndarray) -> None:
    """Children first: a node on a chain has only one, whose path it takes unless that ends above it."""
    # Look-ups in the skeleton miss the cache. In loops of their own, many are under way at once.
    own_joints, paths = np.flatnonzero(live.is_joint), np.empty(anchors.size, np.uint32)
    floors = np.empty(anchors.size, skeleton.key.dtype)  # the key at which each node's path branches off
    for place in range(own_joints.size):
        anchors[own_joints[place]], paths[own_joints[place]] = joints[place], skeleton.path[joints[place]]
    for joint in own_joints:
        floors[joint] = skeleton.key[skeleton.parent[paths[joint]]]
    for index in range(anchors.size - 1, 0, -1):
        node = np.uint32(index)
        parent, path, floor = live.parent[node], paths[node], floors[node]
        if not live.is_joint[parent]:
            while path and floor >= live.key[parent]:
                path = skeleton.path[skeleton.parent[path]]
                floor = skeleton.key[skeleton.parent[path]]
            anchors[parent], paths[parent], floors[parent] = path, path, floor


@kernel
def _sort_band(
    keys: np.ndarray,
    first_key: np.ndarray,
    anchors: np.ndarray,
    first_link: np.ndarray,
    skeleton: _Skeleton,
    starts: np.ndarray,
    stops: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Sort one `_Band`. This does all the look-ups that need no lower band, and runs on any thread."""
    size = (stops - starts).sum()
    key, anchor, place = np.empty(size, keys.dtype), np.empty(size, np.uint32), np.empty(size, np.uint64)
    count = np.uint32(0)
    for block in range(starts.size):
        for local in range(starts[block], stops[block]):
            place[count] = first_link[block] + local
            key[count], anchor[count] = keys[np.uint64(first_key[block] + local)], anchors[place[count]]
            count = np.uint32(count + 1)
    band = _Band(np.empty_like(key), np.empty_like(anchor), np.empty_like(place), np.empty_like(anchor))
    for rank, link in enumerate(radix_order(key, np.empty(size, np.uint32))):
        node = anchor[link]
        band.key[rank], band.path[rank], band.place[rank] = key[link], skeleton.path[node], place[link]
        band.joint[rank] = select(key[link] == skeleton.key[node], node, skeleton.key.size)
    return band.key, band.path, band.place, band.joint


@kernel
def _number_band(
    band: _Band, skeleton: _Skeleton, last: np.ndarray, number: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Go on up the paths, and return each link's node and each new node's parent.

    ``last`` is each path's highest node so far, and ``number`` is what the skeleton's nodes became.
    """
    nodes, parents = np.empty_like(band.path), np.empty_like(band.path)
    count = first_of_level = np.uint64(first)
    for link in range(nodes.size):
        ahead, before = np.uint32(min(link + _AHEAD, nodes.size - 1)), np.uint32(max(link - 1, 0))
        prefetch(last, band.path[ahead])
        prefetch(number, band.joint[ahead])
        first_of_level = select(band.key[link] != band.key[before], count, first_of_level)
        path = band.path[link]
        below = last[path] if last[path] != _NONE else number[skeleton.parent[path]]
        is_new = (last[path] == _NONE) | (below < first_of_level)
        nodes[link] = last[path] = number[band.joint[link]] = select(is_new, count, below)
        parents[count - np.uint64(first)] = below
        count += np.uint64(is_new)
    return nodes, parents[: count - np.uint64(first)]


@kernel
def _write_band(
    keys: np.ndarray,
    places: np.ndarray,
    nodes: np.ndarray,
    parents: np.ndarray,
    first: int,
    out: Settled,
    links: np.ndarray,
) -> None:
    for link in range(nodes.size):
        links[places[link]], out.key[nodes[link]] = nodes[link], keys[link]
    for node in range(parents.size):
        out.parent[first + node] = parents[node]
