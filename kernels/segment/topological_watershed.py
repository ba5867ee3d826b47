"""The topological watershed: lower every voxel that can be lowered without joining or making a basin.

The image is held as one number of `forks` a voxel. Neighbours' nodes always lie on one root path, so the
lower of two neighbours is the one with the larger number, and no grey level is needed.

A first sweep lowers each voxel once, as a rising flood would meet it. That depends only on the voxel's
downhill neighbours, so threads share it with no rounds, however a plateau winds. A voxel that ends in a leaf,
or at a fork between its neighbours, is final. The others are loose: they were reached only through lines.
A few parallel passes settle most of them, and a priority queue lowers each of the rest once more at most.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, light_step, pasted
from napari_maxtree.kernels.segment.descent import UNKNOWN, follow_arrows
from napari_maxtree.kernels.segment.forks import common_ancestor, is_leaf
from napari_maxtree.kernels.segment.relief import Grid, downhill_arrows, lower_distances
from napari_maxtree.kernels.segment.workers import pieces

_Span = tuple[Any, Any]  # of uint32

_PASSES = 4
_NO_NUMBER = np.uint32(2**31)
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


@pasted
def _span_from(offsets: np.ndarray, numbers: np.ndarray, voxel: int, lower: int, floor: int) -> _Span:
    """The least number from ``floor`` up, and the greatest, of the neighbours whose bits ``lower`` has."""
    least, greatest, left = _NO_NUMBER, np.uint32(0), np.uint32(lower)
    while left:
        number = np.uint32(numbers[np.uint32(voxel + offsets[lowest_bit(left)])])
        above_floor = np.uint32(number - floor)  # huge for a number below it, which so is never the least
        least, greatest = min(least, above_floor), max(greatest, number)
        left = np.uint32(left & left - 1)
    return np.uint32(least + floor), greatest


@pasted
def _lowest_allowed(state: _Thinning, voxel: int, lower: int, span: _Span) -> tuple[int, bool]:
    """The node that a voxel can sink to, and whether it is loose there. ``lower`` has its neighbours' bits.

    That is the highest fork between their nodes, or the deepest node if all lie on one root path.
    """
    first, deepest = span
    allowed = deepest
    while first < allowed:
        fork = np.uint32(common_ancestor(state.paths, first, deepest))
        if fork != first:  # in preorder, it is above all the numbers in between too
            allowed = fork
        else:
            first, _ = _span_from(state.offsets, state.numbers, voxel, lower, first + 1)
    return allowed, (allowed == deepest) & (not is_leaf(state.paths, deepest))


@light_step
def _target(state: _Thinning, voxel: int) -> tuple[Any, bool]:
    """`_lowest_allowed` for the current state. A voxel is W-destructible if that is not its own node."""
    own, lower = state.numbers[np.uint32(voxel)], 0
    for bit in range(len(state.offsets)):
        lower |= (state.numbers[np.uint32(voxel + state.offsets[bit])] > own) << bit
    if not lower:
        return np.uint32(own), True
    return _lowest_allowed(state, voxel, lower, _span_from(state.offsets, state.numbers, voxel, lower, 0))


@kernel
def _sweep(state: _Thinning, arrows: np.ndarray, stack: np.ndarray, start: int, stop: int) -> bool:
    """Lower voxels depth first along the arrows. The search for an unnumbered neighbour gives the span."""
    offsets, _, numbers, loose = state
    for origin in range(np.uint64(start), np.uint64(stop)):
        stack[0], depth = origin, np.uint64((numbers[origin] == UNKNOWN) & (arrows[origin] != 0))
        while depth:
            depth -= np.uint64(1)
            voxel = stack[depth]
            left, least, greatest = arrows[voxel], _NO_NUMBER, np.uint32(0)
            while left:
                below = np.uint32(voxel + offsets[lowest_bit(left)])
                number, left = np.uint32(numbers[below]), np.uint32(left & left - 1)
                least, greatest = min(least, number), max(greatest, number)
                if number == UNKNOWN:
                    depth += np.uint64(1)
                    if depth == len(stack):
                        return False
                    stack[depth] = voxel = below
                    left, least, greatest = arrows[voxel], _NO_NUMBER, np.uint32(0)
            numbers[voxel], loose[voxel] = _lowest_allowed(state, voxel, arrows[voxel], (least, greatest))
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


@light_step
def _judge(state: _Thinning, buckets: np.ndarray, links: np.ndarray, voxel: int, node: int) -> bool:
    """Lower a voxel to ``node`` if it can go there. If it can go elsewhere, queue it in a bucket."""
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
