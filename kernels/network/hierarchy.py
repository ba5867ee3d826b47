"""Each branch's place in the tree of shortest ways from the roots."""

import heapq

import numpy as np

from napari_maxtree.kernels.jit import kernel


def rank_branches(ends: np.ndarray, lengths: np.ndarray, preferred: np.ndarray) -> dict[str, np.ndarray]:
    """The generation, Strahler order and distance from the root, a piece's first ``preferred`` node.

    A branch that closes a loop leaves its nearer node, and counts as a tip.
    """
    count, at = len(preferred), ends.ravel()
    starts = np.append(0, np.bincount(at, minlength=count).cumsum())
    distances, generations = np.full(count, np.inf), np.zeros(count, np.int64)
    orders = np.ones(len(ends), np.int64)
    _walk_from_roots(
        at, np.argsort(at, kind="stable"), starts, lengths, preferred, distances, generations, orders
    )
    nearer = ends[np.arange(len(ends)), (distances[ends[:, 1]] < distances[ends[:, 0]]).astype(int)]
    return {"generation": generations[nearer], "strahler_order": orders, "root_distance": distances[nearer]}


@kernel
def _walk_from_roots(
    at: np.ndarray,
    by_node: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    preferred: np.ndarray,
    distances: np.ndarray,
    generations: np.ndarray,
    orders: np.ndarray,
) -> None:
    """Dijkstra's search, then back from the tips. An end is 2 × branch + side, at the node ``at[end]``."""
    arrived_by, ranks, reached = np.full(len(distances), -1), np.full(len(distances), -1), 0
    in_order = np.zeros(len(distances), np.int64)
    for root in preferred:
        if ranks[root] >= 0:
            continue
        distances[root], heap = 0, [(0.0, root)]
        while len(heap):
            distance, node = heapq.heappop(heap)
            if ranks[node] >= 0:
                continue
            ranks[node], in_order[reached] = reached, node
            reached += 1
            for end in by_node[starts[node] : starts[node + 1]]:
                other, total = at[end ^ 1], distance + lengths[end // 2]
                if total < distances[other]:
                    distances[other], arrived_by[other], generations[other] = (
                        total,
                        end // 2,
                        generations[node] + 1,
                    )
                    heapq.heappush(heap, (total, other))
    for node in in_order[::-1]:
        highest, count = 1, 0
        for end in by_node[starts[node] : starts[node + 1]]:
            if ranks[at[end ^ 1]] > ranks[node]:
                count = 1 if orders[end // 2] > highest else count + (orders[end // 2] == highest)
                highest = max(highest, orders[end // 2])
        if arrived_by[node] >= 0:
            orders[arrived_by[node]] = highest + (count > 1)
