"""Attribute accumulation: in each block in parallel, then once over the shared nodes."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.passes import accumulate, fold, inherit_largest
from napari_maxtree.kernels.tree.statistics import COUNT, Statistic, gather, widest
from napari_maxtree.kernels.tree.structure import Blocks, Tree
from napari_maxtree.kernels.tree.values import Peak, Sums

AnyStatistic = Statistic | Peak | Sums

# A task's rows should stay in the cache, yet its kernels run long enough to make a thread's wake-up small.
_ENTRIES_A_TASK = 1 << 16
_BLOCKS_A_TASK = 16
_ENTRIES_A_THREAD = 1 << 18  # fewer are done before another thread has started
STRIPE_BITS, _MOST_STRIPES = 20, 8


class Measure(NamedTuple):
    """``formula`` gives a value for each of some nodes, from their rows, all levels, and their parents."""

    statistic: AnyStatistic
    formula: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def measure(tree: Tree, what: Measure, threads: int) -> np.ndarray:
    """Compute an attribute: one value for each node."""
    values, shared = measure_own(tree, what, threads)
    accumulate(shared, tree.parent[: len(shared)], what.statistic.largest)

    def finish(ends: tuple[int, int]) -> None:
        nodes = slice(*ends)
        values[nodes] = what.formula(shared[nodes], tree.level, tree.parent[nodes])

    parallel_map(finish, split(0, len(shared), shared.size // _ENTRIES_A_THREAD), threads)
    return values


def measure_own(
    tree: Tree, what: Measure, threads: int, origin: tuple[int, ...] = (0, 0, 0)
) -> tuple[np.ndarray, np.ndarray]:
    """The values of the blocks' own nodes, and a row for each shared node that lacks its shared children.

    Only the rows of the blocks under way are ever in memory, beside the shared ones.
    """
    blocks, (statistic, formula) = tree.blocks, what
    shared = _aligned(np.empty(tree.num_shared * statistic.columns + 7, np.int64), statistic.columns)
    values = np.empty(tree.parent.size, formula(shared[:0], tree.level, tree.parent[:0]).dtype)
    if statistic.columns * shared.itemsize == values.itemsize:  # each row can turn into its value in place
        shared = values[: len(shared)].view(np.int64).reshape(shared.shape)
    # Touching fresh memory is slow, so it is done here by all threads and not later under the lock.
    parts = split(0, len(shared), min(threads, shared.size // _ENTRIES_A_THREAD))
    parallel_map(lambda part: shared[slice(*part)].fill(statistic.nothing), parts, threads)
    origins, entrance = blocks.boxes[:, 0] + origin, _Entrance(shared, statistic.largest)

    def measure_blocks(task: tuple[int, int]) -> None:
        of_links, of_own = _rows_in_blocks(tree, *task, origins, statistic)
        own = blocks.own_nodes(*task)
        values[own] = formula(of_own, tree.level, tree.parent[own])
        entrance.enter(blocks.links_of(*task), of_links)

    entries = (blocks.links.size + values.size - len(shared)) * statistic.columns
    tasks = split(0, len(origins), max(entries // _ENTRIES_A_TASK, len(origins) // _BLOCKS_A_TASK))
    parallel_map(measure_blocks, tasks, threads)
    return values, shared


def measure_node(tree: Tree, node: int, measures: Sequence[Measure], threads: int) -> list[float]:
    """What `measure` gives one node, from only the blocks that hold some of its voxels."""
    blocks, origins = tree.blocks, tree.blocks.boxes[:, 0].copy()
    inside = np.zeros(tree.num_shared, np.uint8)
    if node < tree.num_shared:
        inside[node] = 1
        inherit_largest(tree.parent, inside, node + 1, tree.num_shared)
        holders = np.flatnonzero(np.maximum.reduceat(inside.take(blocks.links), blocks.first_link[:-1]))
    else:
        holders = blocks.first_node.searchsorted([node], "right") - 1

    def row_of(statistic: AnyStatistic) -> np.ndarray:
        def part_in(block: int) -> np.ndarray:
            of_links, of_own = _rows_in_blocks(tree, block, block + 1, origins, statistic)
            if node >= tree.num_shared:
                return of_own[node - blocks.first_node[block]]
            return _combined(of_links, inside.take(blocks.links_of(block, block + 1)), statistic)

        parts = np.array(parallel_map(part_in, holders.tolist(), threads))
        return _combined(parts, np.ones(len(parts), np.uint8), statistic)[np.newaxis]

    gathered = statistics_for(measures)
    rows = {statistic: row_of(statistic) for statistic in set(gathered)}
    return [
        each.formula(rows[statistic], tree.level, tree.parent[node : node + 1]).item()
        for each, statistic in zip(measures, gathered, strict=True)
    ]


def statistics_for(measures: Sequence[Measure]) -> list[AnyStatistic]:
    """For each measure a statistic whose rows it can read, with as few different ones as will do."""
    of_shape = [each.statistic for each in measures if isinstance(each.statistic, Statistic)]
    return [widest(own, of_shape) if isinstance(own, Statistic) else own for own, _ in measures]


def _combined(rows: np.ndarray, chosen: np.ndarray, statistic: AnyStatistic) -> np.ndarray:
    """Combine the chosen rows into one."""
    left_and_taken = np.full((2, statistic.columns), statistic.nothing, np.int64)
    fold(rows, chosen.astype(np.uint32), left_and_taken, statistic.largest)
    return left_and_taken[1]


class _Entrance:
    """Lets several threads add to the shared nodes' rows at once: each stripe of rows has a lock."""

    def __init__(self, shared: np.ndarray, largest: bool) -> None:
        self._shared, self._largest = shared, largest
        self._shift = max(STRIPE_BITS, (len(shared) // _MOST_STRIPES).bit_length())
        self._locks = [threading.Lock() for _ in range(1 + (len(shared) >> self._shift))]

    def enter(self, links: np.ndarray, rows: np.ndarray) -> None:
        """Add rows. Ascending links, as floats have, lock a stripe at a time; others take all locks."""
        if len(self._locks) > 1:
            stripes = links >> self._shift
            cuts = np.flatnonzero(stripes[1:] != stripes[:-1]) + 1
            if cuts.size < 4 * _MOST_STRIPES:
                for start, stop in pairwise([0, *cuts.tolist(), links.size]):
                    self.add([self._locks[stripes[start]]], links[start:stop], rows[start:stop])
                return
        self.add(self._locks, links, rows)

    def add(self, locks: list[threading.Lock], links: np.ndarray, rows: np.ndarray) -> None:
        with ExitStack() as held:
            for lock in locks:
                held.enter_context(lock)
            fold(rows, links, self._shared, self._largest)


def _rows_in_blocks(
    tree: Tree, first: int, last: int, origins: np.ndarray, statistic: AnyStatistic
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of these blocks' links, and the finished rows of their own nodes."""
    blocks = tree.blocks
    if isinstance(statistic, Statistic):
        return _measure_blocks(blocks, first, last, origins, tree.shape, statistic, statistic.nothing)
    # A node's own voxels all have its level.
    links, parent = blocks.links_of(first, last), _parents_among_rows(blocks, first, last)
    levels = np.concatenate((tree.level.take(links), tree.level[blocks.own_nodes(first, last)]))
    rows = statistic.rows_of(levels)
    if not statistic.largest:
        _times_own_voxels(rows, np.concatenate(_rows_in_blocks(tree, first, last, origins, COUNT)), parent)
    fold(rows[links.size :], parent, rows, statistic.largest)
    return rows[: links.size], rows[links.size :]


@kernel
def _parents_among_rows(blocks: Blocks, first: int, last: int) -> np.ndarray:
    """For these blocks' own nodes, where all their links come first and then all their own nodes."""
    first_link, first_node = blocks.first_link, blocks.first_node
    parent = np.empty(first_node[last] - first_node[first], np.uint32)
    for block in range(first, last):
        num_links, nodes_before = (
            first_link[block + 1] - first_link[block],
            first_node[block] - first_node[first],
        )
        link_shift = first_link[block] - first_link[first]
        own_shift = first_link[last] - first_link[first] + nodes_before - num_links
        local, shifted = blocks.local_parent[first_node[block] : first_node[block + 1]], parent[nodes_before:]
        for node in range(local.size):
            shifted[node] = local[node] + (link_shift if local[node] < num_links else own_shift)
    return parent


@kernel
def _times_own_voxels(rows: np.ndarray, areas: np.ndarray, parent: np.ndarray) -> None:
    """Multiply each row by its area less its children's. ``parent`` is for the last rows."""
    children = areas[len(areas) - parent.size :]
    for node in range(parent.size):  # parents come first, so each area is read before it changes
        areas[parent[node], 0] -= children[node, 0]
    for column in range(rows.shape[1]):
        for node in range(len(rows)):
            rows[node, column] *= areas[node, 0]


@kernel
def _measure_blocks(
    blocks: Blocks,
    first: int,
    last: int,
    origins: np.ndarray,
    shape: tuple[int, ...],
    statistic: Statistic,
    nothing: int,
) -> tuple[np.ndarray, np.ndarray]:
    """`_rows_in_blocks` for a statistic of the voxels' places."""
    first_link, first_node, columns = blocks.first_link, blocks.first_node, statistic.columns
    are_several = last - first > 1  # one block's rows need no copying together
    of_links = np.empty((are_several * (first_link[last] - first_link[first]), columns), np.int64)
    of_own = np.empty((are_several * (first_node[last] - first_node[first]), columns), np.int64)
    for block in range(first, last):
        num_links, num_own = (
            first_link[block + 1] - first_link[block],
            first_node[block + 1] - first_node[block],
        )
        rows = _aligned(np.full((num_links + num_own) * columns + 7, nothing, np.int64), columns)
        box, voxels = (
            blocks.boxes[block],
            blocks.local_nodes[blocks.first_voxel[block] : blocks.first_voxel[block + 1]],
        )
        extent = (box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2])
        gather(statistic, voxels.reshape(extent), origins[block], shape, rows)
        fold(
            rows[num_links:],
            blocks.local_parent[first_node[block] : first_node[block + 1]],
            rows,
            statistic.largest,
        )
        if not are_several:
            return rows[:num_links], rows[num_links:]
        _copy(rows[:num_links], of_links[first_link[block] - first_link[first] :])
        _copy(rows[num_links:], of_own[first_node[block] - first_node[first] :])
    return of_links, of_own


@kernel
def _aligned(room: np.ndarray, columns: int) -> np.ndarray:
    """All but seven entries, as rows that start on a cache line, so that a row of eight fills exactly one."""
    start = -np.int64(room.ctypes.data) // 8 % 8
    return room[start : start + room.size - 7].reshape(-1, columns)


@step
def _copy(rows: np.ndarray, into: np.ndarray) -> None:
    source, target = rows.ravel(), into.ravel()
    for index in range(source.size):
        target[index] = source[index]
