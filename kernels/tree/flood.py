"""The Max-tree of one block, by union-find from the highest level down.

A block lies in a flat array with a border of rank 0, so that no neighbour needs a bounds test. The
block's lowest level becomes rank 0 too, and is never visited: it is the root, whatever its shape.
"""

from typing import Any

import numpy as np

from napari_maxtree.kernels.intrinsics import RUN, is_even_run, lowest_bit
from napari_maxtree.kernels.jit import light_step, pasted, step
from napari_maxtree.kernels.tree.edges import Neighbourhood, mark_edges
from napari_maxtree.kernels.tree.ranks import MOST_RANKS
from napari_maxtree.kernels.unionfind import find


@pasted
def flood_block(
    ranks: np.ndarray, key_of_rank: np.ndarray, around: Neighbourhood, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``parent`` and ``key`` of draft nodes, lowest first, and put each vertex's in ``nodes``.

    ``ranks[0]`` is the block. For a dual-input tree that is the mask, and ``ranks[1]`` has one more
    vertex hung on each voxel; only those below their voxel are flooded, and the rest get their voxel's
    node. A draft node may have its parent's key, and is then part of it.
    """
    layers, depth, height, width = ranks.shape
    row, plane = width + 1, (width + 1) * (height + 1)
    offsets = np.empty(len(around.moves) + 1, np.int64)
    margin: Any = np.int64(0)  # not a literal, for which numba would compile the steps once more
    for move in range(len(around.moves)):
        offsets[move] = around.moves[move, 0] * plane + around.moves[move, 1] * row + around.moves[move, 2]
        margin = max(margin, offsets[move] + RUN)
    layer = depth * plane + 2 * margin
    offsets[-1] = -layer
    layout = (margin, layer, plane, row)

    padded = np.zeros(layers * layer, np.uint16)
    lowest, highest = _extremes(ranks.ravel())
    for z in range(layers * depth):
        for y in range(height):
            source = ranks[z // depth, z % depth, y]
            target = padded[_row_start(layout, z // depth, z % depth, y) :]
            for x in range(width):
                target[x] = source[x] - lowest

    cells = np.zeros(padded.size, np.uint32)
    mark_edges(padded, margin, layer - margin, offsets[:-1], around, cells)
    if layers == 2:
        _hang_below(padded[:layer], padded[layer:], cells[layer:], np.uint32(1 << len(around.moves)))
    order, ends = _sort_downwards(padded, int(highest - lowest))
    parent, key, root = _join(order, ends, key_of_rank[lowest:], offsets, cells)

    for z in range(layers * depth):
        for y in range(height):
            flooded = cells[_row_start(layout, z // depth, z % depth, y) :]
            target = nodes[z // depth, z % depth, y]
            for x in range(width):
                target[x] = max(np.uint16(flooded[x] >> 16), root) - root
    if layers == 2:
        _share_nodes(ranks[0].ravel(), ranks[1].ravel(), nodes[0].ravel(), nodes[1].ravel())
    return parent, key


@light_step
def _row_start(layout: tuple[int, ...], which: int, z: int, y: int) -> int:
    """Where a row of the mask's layer, or of the extra vertices', starts in the flat array."""
    margin, layer, plane, row = layout
    return margin + which * layer + z * plane + y * row


@light_step
def _extremes(ranks: np.ndarray) -> tuple[np.uint16, np.uint16]:
    lowest = highest = ranks[0]
    for index in range(ranks.size):
        lowest, highest = min(lowest, ranks[index]), max(highest, ranks[index])
    return lowest, highest


@light_step
def _hang_below(voxels: np.ndarray, extras: np.ndarray, edges: np.ndarray, edge: np.uint32) -> None:
    for index in range(voxels.size):
        extras[index] = extras[index] if extras[index] < voxels[index] else np.uint16(0)
        edges[index] = edge if extras[index] else np.uint32(0)


@light_step
def _share_nodes(voxels: np.ndarray, extras: np.ndarray, voxel_nodes: np.ndarray, nodes: np.ndarray) -> None:
    for index in range(voxels.size):
        own, shared = nodes[index], voxel_nodes[index]
        nodes[index] = own if extras[index] < voxels[index] else shared


@step
def _sort_downwards(ranks: np.ndarray, highest: int) -> tuple[np.ndarray, np.ndarray]:
    """Counting sort of the vertices above rank 0, highest first, and where each rank ends."""
    ends = np.zeros(highest + 1, np.uint32)
    present = np.empty(ranks.size, np.uint32)
    count = np.uint32(0)
    for start in range(0, ranks.size, RUN):
        if ranks[start] or not is_even_run(ranks, start):
            for index in range(np.uint64(start), np.uint64(min(start + RUN, ranks.size))):
                present[count] = index
                count = np.uint32(count + (ranks[index] != 0))
    for vertex in present[:count]:
        ends[ranks[vertex]] += 1
    total = 0
    for rank in range(highest, 0, -1):
        ends[rank], total = total, total + ends[rank]
    order = np.empty(count, np.uint32)
    for vertex in present[:count]:
        order[ends[ranks[vertex]]] = vertex
        ends[ranks[vertex]] += 1
    return order, ends


@step
def _join(
    order: np.ndarray, ends: np.ndarray, key_of_rank: np.ndarray, offsets: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.uint16]:
    """Flood the vertices. A cell holds its vertex's edges before, and ``node << 16 | peak`` after.

    The sets are sets of peaks, far fewer than voxels, and the oldest peak stays the root, so paths are
    short. ``top[root]`` is the set's newest node. Nodes are numbered downwards: parents come out first.
    """
    parent, key = np.empty(MOST_RANKS, np.uint32), np.empty(MOST_RANKS, np.uint64)
    towards, top = np.empty(MOST_RANKS, np.uint16), np.empty(MOST_RANKS, np.uint16)
    free, peaks, done = np.uint32(MOST_RANKS - 1), np.uint32(0), np.uint32(0)

    for rank in range(ends.size - 1, 0, -1):
        first_of_level, level = free, key_of_rank[rank]
        for place in range(done, ends[rank]):
            vertex = order[place]
            edges = cells[vertex]
            if edges == 0:
                peak, node = peaks, free
                towards[peak], key[node] = peak, level
                peaks, free = np.uint32(peaks + 1), np.uint32(free - 1)
            else:
                peak = find(towards, np.uint16(cells[np.uint32(vertex + offsets[lowest_bit(edges)])]))
                node = np.uint32(top[peak])
                if node > first_of_level:
                    parent[node], key[free] = free, level
                    node, free = free, np.uint32(free - 1)
                edges = np.uint32(edges & edges - 1)
                while edges:
                    other = find(towards, np.uint16(cells[np.uint32(vertex + offsets[lowest_bit(edges)])]))
                    edges = np.uint32(edges & edges - 1)
                    if other != peak:
                        other_node = np.uint32(top[other])
                        parent[max(node, other_node)] = min(node, other_node)
                        towards[max(peak, other)] = min(peak, other)
                        node, peak = min(node, other_node), min(peak, other)
            top[peak] = node
            cells[vertex] = node << 16 | peak
        done = ends[rank]

    root = free
    parent[root], key[root] = root, key_of_rank[0]
    for each in range(peaks):
        if towards[each] == each:
            parent[top[each]] = root
    drafts = parent[root:]
    for draft in range(drafts.size):
        drafts[draft] -= root
    return drafts, key[root:], np.uint16(root)
