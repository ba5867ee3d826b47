"""The cheapest way through an image of costs, by Dijkstra's search."""

import heapq
from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.grid import CONNECTIVITIES, as_volume, neighbours
from napari_maxtree.kernels.jit import kernel

_MOVES = {ndim: neighbours(choices[-1]) for ndim, choices in CONNECTIVITIES.items()}


def cheapest_way(
    costs: np.ndarray, spacing: Sequence[float], start: np.ndarray, goals: np.ndarray
) -> np.ndarray:
    """The voxels from ``start`` to the cheapest of the bool ``goals``, one a row; none if there is no way.

    A step costs its length times the mean of its two voxels' costs. An infinite cost bars a voxel.
    """
    moves = _MOVES[costs.ndim]
    way = _search(
        np.ravel(costs).astype(np.float32, copy=False),
        as_volume(costs).shape,
        moves,
        np.linalg.norm(moves * [1.0, *spacing][-3:], axis=1),
        int(np.ravel_multi_index(tuple(start), costs.shape)),
        np.ravel(goals),
    )
    return np.transpose(np.unravel_index(way[::-1], costs.shape))


@kernel
def _search(
    costs: np.ndarray,
    shape: tuple[int, int, int],
    moves: np.ndarray,
    lengths: np.ndarray,
    start: int,
    goals: np.ndarray,
) -> np.ndarray:
    depth, height, width = shape
    totals, came_from = np.full(len(costs), np.inf), np.empty(len(costs), np.int64)
    totals[start], heap, reached = 0, [(0.0, start)], -1
    while len(heap) and reached < 0:
        total, voxel = heapq.heappop(heap)
        if total > totals[voxel]:
            continue
        if goals[voxel]:
            reached = voxel
        row, x = divmod(voxel, width)
        z, y = divmod(row, height)
        for move in range(len(moves)):
            other_z, other_y, other_x = z + moves[move, 0], y + moves[move, 1], x + moves[move, 2]
            if 0 <= other_z < depth and 0 <= other_y < height and 0 <= other_x < width:
                other = (other_z * height + other_y) * width + other_x
                longer = total + lengths[move] * (costs[voxel] + costs[other]) / 2
                if longer < totals[other]:
                    totals[other], came_from[other] = longer, voxel
                    heapq.heappush(heap, (longer, other))
    way = [reached] if reached >= 0 else [start for _ in range(0)]
    while len(way) and way[-1] != start:
        way.append(came_from[way[-1]])
    return np.array(way)
