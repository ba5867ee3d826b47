"""The topological watershed: lower every voxel that can be lowered without joining or making a basin.

The image is held as one number of `forks` a voxel. Neighbours' nodes always lie on one root path, so the
lower of two neighbours is the one with the larger number, and no grey level is needed.

A first sweep lowers each voxel once, as a rising flood would meet it. That depends only on the voxel's
downhill neighbours, so threads share it with no tiles and no rounds, however a plateau winds. It leaves the
few voxels that were reached only through lines; a priority queue then lowers each of those once more at most.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.descent import UNKNOWN, follow_arrows
from napari_maxtree.kernels.segment.forks import common_ancestor
from napari_maxtree.kernels.segment.relief import Grid, downhill_arrows, lower_distances
from napari_maxtree.kernels.segment.workers import pieces

_END = 1  # ends a bucket's list, where 0 is "in no list": both are voxels of the padding


def thin(grid: Grid, levels: np.ndarray, paths: np.ndarray, numbers: np.ndarray) -> None:
    """Fill in ``numbers``, which holds only the minima's leaves so far."""
    offsets = grid.offsets
    arrows = downhill_arrows(grid, levels, lower_distances(grid, levels), steepest=False)
    follow_arrows(grid, lambda *piece: _sweep(offsets, arrows, paths, numbers, *piece))
    buckets, links = np.full(len(paths), _END, np.uint32), np.zeros(grid.size, np.uint32)
    for found in grid.share_voxels(lambda *piece: _find_destructible(offsets, paths, numbers, *piece)):
        _enqueue_all(buckets, links, found)
    stack = np.empty(grid.size, np.uint32)
    for piece in reversed(pieces(len(buckets), 8)):
        grid.workers.stop_if_cancelled()
        _empty_buckets(offsets, paths, numbers, buckets, links, stack, *piece)


@step
def _lowest_allowed(
    offsets: np.ndarray, paths: np.ndarray, numbers: np.ndarray, voxel: int, lower: int
) -> int:
    """The node that a voxel can sink to, given one bit for each of its lower neighbours.

    That is the highest fork between their nodes, or the deepest node if all lie on one root path.
    """
    deepest, left = 0, lower
    while left:
        deepest = max(deepest, numbers[np.uint32(voxel + offsets[np.uint32(trailing_zeros(left))])])
        left &= left - 1
    allowed, left = deepest, lower
    while left:
        number = numbers[np.uint32(voxel + offsets[np.uint32(trailing_zeros(left))])]
        if number < allowed:
            ancestor = common_ancestor(paths, number, deepest)
            if ancestor != number:
                allowed = ancestor
        left &= left - 1
    return allowed


@step
def _target(offsets: np.ndarray, paths: np.ndarray, numbers: np.ndarray, voxel: int) -> int:
    """The node that a W-destructible voxel can sink to now, or 0 for any other voxel."""
    own, lower = numbers[np.uint32(voxel)], 0
    for bit in range(len(offsets)):
        lower |= np.int64(numbers[np.uint32(voxel + offsets[bit])] > own) << bit
    allowed = _lowest_allowed(offsets, paths, numbers, voxel, lower) if lower else 0
    return allowed if allowed > own else 0


@kernel
def _sweep(
    offsets: np.ndarray,
    arrows: np.ndarray,
    paths: np.ndarray,
    numbers: np.ndarray,
    stack: np.ndarray,
    start: int,
    stop: int,
) -> bool:
    for origin in range(start, stop):
        if numbers[np.uint32(origin)] != UNKNOWN or arrows[np.uint32(origin)] == 0:
            continue
        stack[0], depth = origin, 1
        while depth:
            voxel = np.int64(stack[np.uint32(depth - 1)])
            lower = left = np.int64(arrows[np.uint32(voxel)])
            while left:
                below = np.uint32(voxel + offsets[np.uint32(trailing_zeros(left))])
                if numbers[below] == UNKNOWN:
                    break
                left &= left - 1
            if not left:
                numbers[np.uint32(voxel)] = _lowest_allowed(offsets, paths, numbers, voxel, lower)
                depth -= 1
            elif depth == len(stack):
                return False
            else:
                stack[np.uint32(depth)] = below
                depth += 1
    return True


@kernel
def _find_destructible(
    offsets: np.ndarray, paths: np.ndarray, numbers: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Rows of (voxel, target)."""
    found, count = np.empty((stop - start, 2), np.uint32), 0
    for voxel in range(start, stop):
        if numbers[np.uint32(voxel)] != UNKNOWN:
            target = _target(offsets, paths, numbers, voxel)
            if target:
                found[count, 0], found[count, 1] = voxel, target
                count += 1
    return found[:count].copy()


@step
def _enqueue(buckets: np.ndarray, links: np.ndarray, voxel: int, target: int) -> None:
    if links[voxel] == 0:
        links[voxel], buckets[target] = buckets[target], voxel


@kernel
def _enqueue_all(buckets: np.ndarray, links: np.ndarray, found: np.ndarray) -> None:
    for row in range(len(found)):
        _enqueue(buckets, links, np.int64(found[row, 0]), np.int64(found[row, 1]))


@kernel
def _empty_buckets(
    offsets: np.ndarray,
    paths: np.ndarray,
    numbers: np.ndarray,
    buckets: np.ndarray,
    links: np.ndarray,
    stack: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Grow each node as far as it goes, descendants first.

    Lowering a voxel to a node changes a neighbour's target only to that node or to an ancestor of its old
    one. So a voxel can wait in the bucket that it is in, and be judged again when that bucket's turn comes.
    """

    def judge(voxel: int, node: int, depth: int) -> int:
        target = _target(offsets, paths, numbers, voxel) if UNKNOWN < numbers[voxel] < node else 0
        if target == node:
            numbers[voxel], stack[depth] = node, voxel
        elif target:
            _enqueue(buckets, links, voxel, target)
        return depth + (target == node)

    for node in range(stop - 1, max(start, 1) - 1, -1):
        while buckets[node] != _END:
            first = np.int64(buckets[node])
            buckets[node], links[first] = links[first], 0
            depth = judge(first, node, 0)
            while depth:
                depth -= 1
                lowered = np.int64(stack[depth])
                for offset in offsets:
                    depth = judge(lowered + offset, node, depth)
