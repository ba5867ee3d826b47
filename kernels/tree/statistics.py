"""Integer sums and extremes over each node's voxels: exact, and so the same however they are gathered."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.passes import accumulate, fold
from napari_maxtree.kernels.tree.structure import Tree

_ROWS_A_TASK = 1 << 16


class Statistic(NamedTuple):
    """A row of int64 for each node. ``gather(nodes, origin, rows)`` enters a block's voxels."""

    gather: Callable[[np.ndarray, np.ndarray, np.ndarray], None]
    columns: int
    largest: bool = False  # rows combine by keeping the larger entry, not by adding

    def blank(self, count: int) -> np.ndarray:
        if self.largest:
            return np.full((count, self.columns), np.iinfo(np.int64).min)
        return np.zeros((count, self.columns), np.int64)


def measure(
    tree: Tree, statistic: Statistic, formula: Callable[[np.ndarray], np.ndarray], threads: int
) -> np.ndarray:
    """One value a node: ``formula`` of the statistic's rows."""
    values, shared = measure_own(tree, statistic, formula, threads)
    accumulate(shared, tree.parent[: len(shared)], statistic.largest)

    def finish(nodes: tuple[int, int]) -> None:
        values[slice(*nodes)] = formula(shared[slice(*nodes)])

    parallel_map(finish, split(0, len(shared), -(-len(shared) // _ROWS_A_TASK)), threads)
    return values


def measure_own(
    tree: Tree,
    statistic: Statistic,
    formula: Callable[[np.ndarray], np.ndarray],
    threads: int,
    origin: tuple[int, ...] = (0, 0, 0),
) -> tuple[np.ndarray, np.ndarray]:
    """The values of the blocks' own nodes, and a row for each shared node that lacks its shared children.

    Only the rows of the blocks under way are ever in memory, beside the shared ones.
    """
    blocks = tree.blocks
    values = np.empty(tree.parent.size, formula(statistic.blank(0)).dtype)
    shared, entering = statistic.blank(tree.num_shared), threading.Lock()
    first_link, first_node = blocks.first_link.tolist(), blocks.first_node.tolist()
    origins = blocks.boxes[:, 0] + origin

    def measure_block(block: int) -> None:
        links, own = (
            blocks.links[first_link[block] : first_link[block + 1]],
            slice(*first_node[block : block + 2]),
        )
        rows = statistic.blank(links.size + own.stop - own.start)
        statistic.gather(blocks.voxels(block), origins[block], rows)
        fold(rows[links.size :], blocks.local_parent[own], rows, statistic.largest)
        values[own] = formula(rows[links.size :])
        with entering:
            fold(rows, links, shared, statistic.largest)

    parallel_map(measure_block, range(len(origins)), threads)
    return values, shared


@kernel
def _count(nodes: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    flat, counts = nodes.ravel(), rows.ravel()
    for start in range(0, flat.size, 64):
        run, differs = flat[start : start + 64], np.uint16(0)
        for index in range(run.size):
            differs |= run[index] ^ run[0]
        if differs:
            for index in range(run.size):
                counts[run[index]] += 1
        else:  # a plateau, on which each addition would wait for the one before
            counts[run[0]] += run.size


@kernel
def _moments(nodes: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    """Count, Σz, Σy, Σx, Σz², Σy², Σx² and, if there are ten columns, Σzy, Σzx, Σyx."""
    for k in range(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            z, y = origin[0] + k, origin[1] + j
            for i in range(nodes.shape[2]):
                node, x = nodes[k, j, i], origin[2] + i
                for column, term in enumerate((1, z, y, x, z * z, y * y, x * x)):
                    rows[node, column] += term
                if rows.shape[1] == 10:
                    rows[node, 7] += z * y
                    rows[node, 8] += z * x
                    rows[node, 9] += y * x


@kernel
def _bounds(nodes: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    """The largest z, y, x, -z, -y and -x."""
    for k in range(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            for i in range(nodes.shape[2]):
                node, z, y, x = nodes[k, j, i], origin[0] + k, origin[1] + j, origin[2] + i
                for column, term in enumerate((z, y, x, -z, -y, -x)):
                    rows[node, column] = max(rows[node, column], term)


COUNT = Statistic(_count, 1)
MOMENTS = Statistic(_moments, 7)
TENSOR = Statistic(_moments, 10)
BOUNDS = Statistic(_bounds, 6, largest=True)


def first_voxel(shape: tuple[int, ...]) -> Statistic:
    """Minus the place in scan order of each node's first voxel."""
    strides = np.array([shape[1] * shape[2], shape[2]])
    return Statistic(lambda nodes, origin, rows: _first_voxel(nodes, origin, strides, rows), 1, largest=True)


@kernel
def _first_voxel(nodes: np.ndarray, origin: np.ndarray, strides: np.ndarray, rows: np.ndarray) -> None:
    for k in range(nodes.shape[0] - 1, -1, -1):
        for j in range(nodes.shape[1] - 1, -1, -1):
            start = (origin[0] + k) * strides[0] + (origin[1] + j) * strides[1] + origin[2]
            for i in range(nodes.shape[2] - 1, -1, -1):
                rows[nodes[k, j, i], 0] = -(start + i)
