"""Attribute accumulation: in each block in parallel, then once over the shared nodes."""

import threading
from collections.abc import Callable

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.passes import accumulate, fold
from napari_maxtree.kernels.tree.statistics import Statistic, gather
from napari_maxtree.kernels.tree.structure import Blocks, Tree

Formula = Callable[[np.ndarray], np.ndarray]

# A task's rows should stay in the cache, yet its kernels run long enough to make a thread's wake-up small.
_ENTRIES_A_TASK = 1 << 16
_BLOCKS_A_TASK = 16
_ENTRIES_A_THREAD = 1 << 18  # fewer are done before another thread has started


def measure(tree: Tree, statistic: Statistic, formula: Formula, threads: int) -> np.ndarray:
    """One value a node: ``formula`` of the statistic's rows."""
    values, shared = measure_own(tree, statistic, formula, threads)
    accumulate(shared, tree.parent[: len(shared)], statistic.largest)

    def finish(nodes: tuple[int, int]) -> None:
        values[slice(*nodes)] = formula(shared[slice(*nodes)])

    parallel_map(finish, split(0, len(shared), shared.size // _ENTRIES_A_THREAD), threads)
    return values


def measure_own(
    tree: Tree, statistic: Statistic, formula: Formula, threads: int, origin: tuple[int, ...] = (0, 0, 0)
) -> tuple[np.ndarray, np.ndarray]:
    """The values of the blocks' own nodes, and a row for each shared node that lacks its shared children.

    Only the rows of the blocks under way are ever in memory, beside the shared ones.
    """
    blocks = tree.blocks
    shared, entering = np.empty((tree.num_shared, statistic.columns), np.int64), threading.Lock()
    # Touching fresh memory is slow, so it is done here by all threads and not later under the lock.
    parts = split(0, len(shared), min(threads, shared.size // _ENTRIES_A_THREAD))
    parallel_map(lambda part: shared[slice(*part)].fill(statistic.nothing), parts, threads)
    values = np.empty(tree.parent.size, formula(shared[:0]).dtype)
    origins = blocks.boxes[:, 0] + origin

    def measure_blocks(task: tuple[int, int]) -> None:
        first, last = task
        of_links, of_own = _measure_blocks(
            blocks, first, last, origins, tree.shape, statistic, statistic.nothing
        )
        values[blocks.first_node[first] : blocks.first_node[last]] = formula(of_own)
        with entering:
            _enter_links(blocks, first, last, of_links, shared, statistic)

    entries = (blocks.links.size + values.size - len(shared)) * statistic.columns
    tasks = split(0, len(origins), max(entries // _ENTRIES_A_TASK, len(origins) // _BLOCKS_A_TASK))
    parallel_map(measure_blocks, tasks, threads)
    return values, shared


def _enter_links(
    blocks: Blocks, first: int, last: int, rows: np.ndarray, shared: np.ndarray, statistic: Statistic
) -> None:
    fold(rows, blocks.links[blocks.first_link[first] : blocks.first_link[last]], shared, statistic.largest)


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
    """The rows of these blocks' links, and the finished rows of their own nodes."""
    first_link, first_node, columns = blocks.first_link, blocks.first_node, statistic.columns
    are_several = last - first > 1  # one block's rows need no copying together
    of_links = np.empty((are_several * (first_link[last] - first_link[first]), columns), np.int64)
    of_own = np.empty((are_several * (first_node[last] - first_node[first]), columns), np.int64)
    for block in range(first, last):
        num_links, num_own = (
            first_link[block + 1] - first_link[block],
            first_node[block + 1] - first_node[block],
        )
        rows = _blank_rows(num_links + num_own, columns, nothing)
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


@step
def _blank_rows(count: int, columns: int, nothing: int) -> np.ndarray:
    """They start on a cache line, so that a row of eight fills exactly one."""
    room = np.full(count * columns + 7, nothing, np.int64)
    start = -np.int64(room.ctypes.data) // 8 % 8
    return room[start : start + count * columns].reshape(count, columns)


@step
def _copy(rows: np.ndarray, into: np.ndarray) -> None:
    source, target = rows.ravel(), into.ravel()
    for index in range(source.size):
        target[index] = source[index]
