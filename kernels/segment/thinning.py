"""The topological watershed: lower every voxel that can be lowered without joining or making a basin.

The image is held as one number of `forks` a voxel. Neighbours' nodes always lie on one root path, so the
lower of two neighbours is the one with the larger number, and no grey level is needed.

A first sweep lowers each voxel once, as a rising flood would meet it. That depends only on the voxel's
downhill neighbours, so threads share it with no rounds, however a plateau winds. A voxel that ends in a leaf,
or at a fork between its neighbours, is final. The others are loose: they were reached only through lines.
A few parallel passes settle most of them, and a priority queue lowers each of the rest once more at most.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.segment.descent import UNKNOWN, follow_arrows, go_down
from napari_maxtree.kernels.segment.forks import common_ancestor, is_leaf
from napari_maxtree.kernels.segment.relief import Grid, downhill_arrows, lower_distances
from napari_maxtree.kernels.segment.workers import pieces

_PASSES = 4
_END = 1  # ends a bucket's list, where 0 is "in no list": both are voxels of the padding


class _Thinning(NamedTuple):
    offsets: np.ndarray
    paths: np.ndarray
    numbers: np.ndarray
    loose: np.ndarray


def thin(grid: Grid, levels: np.ndarray, paths: np.ndarray, numbers: np.ndarray) -> None:
    """Fill in ``numbers``, which holds only the minima's leaves so far."""
    state = _Thinning(grid.offsets, paths, numbers, np.zeros(grid.size, bool))
    arrows = downhill_arrows(grid, levels, lower_distances(grid, levels), steepest=False)
    follow_arrows(grid, lambda *piece: _sweep(state, arrows, *piece))

    slabs = grid.voxel_ranges()
    loose = grid.workers.map(lambda slab: np.flatnonzero(state.loose[slice(*slab)]) + slab[0], slabs)
    for _ in range(_PASSES):
        for apart in (slice(0, None, 2), slice(1, None, 2)):  # slabs that do not touch
            loose[apart] = grid.workers.map(lambda voxels: _lower_each(state, voxels), loose[apart])
        loose = [voxels[::-1].copy() for voxels in loose]

    buckets, links = np.full(len(paths), _END, np.uint32), np.zeros(grid.size, np.uint32)
    for voxels in loose:
        _fill_buckets(state, buckets, links, voxels)
    stack = np.empty(grid.size, np.uint32)
    for piece in reversed(pieces(len(buckets))):
        grid.workers.stop_if_cancelled()
        _empty_buckets(state, buckets, links, stack, *piece)


@step
def _lowest_allowed(state: _Thinning, voxel: int, lower: int) -> tuple[int, bool]:
    """The node that a voxel can sink to, and whether it is loose there. ``lower`` has its neighbours' bits.

    That is the highest fork between their nodes, or the deepest node if all lie on one root path.
    """
    deepest, left = 0, np.int64(lower)
    while left:
        neighbour = np.uint32(voxel + state.offsets[np.uint32(lowest_bit(left))])
        deepest = max(deepest, state.numbers[neighbour])
        left &= left - 1
    allowed, left = deepest, np.int64(lower)
    while left:
        number = state.numbers[np.uint32(voxel + state.offsets[np.uint32(lowest_bit(left))])]
        if number < allowed:
            ancestor = common_ancestor(state.paths, number, deepest)
            if ancestor != number:
                allowed = ancestor
        left &= left - 1
    return allowed, allowed == deepest and not is_leaf(state.paths, deepest)


@step
def _target(state: _Thinning, voxel: int) -> tuple[int, bool]:
    """`_lowest_allowed` as things stand. The voxel is W-destructible if that is not its own node."""
    own, lower = state.numbers[np.uint32(voxel)], 0
    for bit in range(len(state.offsets)):
        lower |= (state.numbers[np.uint32(voxel + state.offsets[bit])] > own) << bit
    return _lowest_allowed(state, voxel, lower) if lower else (own, True)


@kernel
def _sweep(state: _Thinning, arrows: np.ndarray, stack: np.ndarray, start: int, stop: int) -> bool:
    offsets, _, numbers, loose = state
    for origin in range(start, stop):
        if numbers[np.uint32(origin)] != UNKNOWN or arrows[np.uint32(origin)] == 0:
            continue
        stack[0], top = origin, 0
        while top >= 0:
            top = go_down(offsets, arrows, numbers, stack, top)
            if top < 0:
                return False
            voxel = stack[np.uint32(top)]
            numbers[voxel], loose[voxel] = _lowest_allowed(state, voxel, arrows[voxel])
            top -= 1
    return True


@kernel
def _lower_each(state: _Thinning, voxels: np.ndarray) -> np.ndarray:
    """Lower the voxels in turn, and return those that are still loose."""
    count = 0
    for voxel in voxels:
        state.numbers[voxel], state.loose[voxel] = _target(state, voxel)
        voxels[count] = voxel
        count += state.loose[voxel]
    return voxels[:count]


@step
def _judge(state: _Thinning, buckets: np.ndarray, links: np.ndarray, voxel: int, node: int) -> bool:
    """Lower a voxel to ``node`` if it can go there. If it can go elsewhere, see that it waits in a bucket."""
    if not state.loose[voxel] or state.numbers[voxel] == node:
        return False
    target, _ = _target(state, voxel)
    if target == node:
        state.numbers[voxel] = node
    elif target != state.numbers[voxel] and links[voxel] == 0:
        links[voxel], buckets[target] = buckets[target], voxel
    return target == node


@kernel
def _fill_buckets(state: _Thinning, buckets: np.ndarray, links: np.ndarray, voxels: np.ndarray) -> None:
    for voxel in voxels:
        _judge(state, buckets, links, voxel, UNKNOWN)


@kernel
def _empty_buckets(
    state: _Thinning, buckets: np.ndarray, links: np.ndarray, stack: np.ndarray, start: int, stop: int
) -> None:
    """Grow each node as far as it goes, descendants first.

    Lowering a voxel to a node changes a neighbour's target only to that node or to an ancestor of its old
    one. So a voxel can wait in the bucket that it is in, and be judged again when that bucket's turn comes.
    """
    for node in range(stop - 1, start - 1, -1):
        while buckets[node] != _END:
            first = buckets[node]
            buckets[node], links[first] = links[first], 0
            stack[0], depth = first, int(_judge(state, buckets, links, first, node))
            while depth:
                depth -= 1
                lowered = stack[depth]
                for offset in state.offsets:
                    stack[depth] = lowered + offset
                    depth += _judge(state, buckets, links, lowered + offset, node)
