"""How far each spur stands out from its parent, so that pruning at any length is a threshold."""

import heapq

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.network.links import Links
from napari_maxtree.kernels.network.vectors import apart, row

# A ragged or flat vessel's wall reaches this many inscribed radii from its axis.
_WALL = 1.5


def protrusions(links: Links, positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """For each voxel, the length of its spur that lies outside the walls of all greater paths.

    Loops, what joins them, and the greatest path of each tree are no spurs, and get infinity. A spur stands
    out at least as far as those that it carries, so any threshold leaves each piece connected.
    """
    count = len(radii)
    # A spur is identified by its tip. Voxels of no spur have the number after all voxels.
    tip_of, strides = np.full(count, count), np.zeros(count)
    roots, ranks = np.full(count + 1, count), np.zeros(count + 1, np.int64)
    _eat_tips(*links, positions, radii, np.diff(links.first), tip_of, strides, roots, ranks)
    tip_of[roots[tip_of] == count] = count
    # Within a path the thickest go first, which leaves the others little to bury.
    order = np.argsort(ranks[tip_of] - radii / (2 * radii.max(initial=1)))
    lengths = np.zeros(count + 1)
    _measure_spurs(*links, positions, radii, order, tip_of, strides, roots, lengths)
    lengths[count] = np.inf
    return lengths[tip_of]


@kernel
def _eat_tips(
    first: np.ndarray,
    others: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    degrees: np.ndarray,
    tip_of: np.ndarray,
    strides: np.ndarray,
    roots: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """All tips move inwards, each summing radius × length. At a junction the greatest sum goes on.

    The others end there as spurs: they get that voxel as root, and a rank above that of any greater spur.
    """
    count = rank = len(radii)
    arrivals = [(0.0, tip, tip) for tip in range(count) if degrees[tip] == 1]  # sorted, and so a heap
    while len(arrivals):
        size, voxel, tip = heapq.heappop(arrivals)
        if degrees[voxel] > 2:
            degrees[voxel] -= 1
            roots[tip], ranks[tip], rank = voxel, rank, rank - 1
            continue
        while tip_of[voxel] == count:
            tip_of[voxel], onward = tip, voxel
            for link in range(first[voxel], first[voxel + 1]):
                if tip_of[others[link]] == count:
                    onward = others[link]
            strides[voxel] = apart(row(positions, voxel), row(positions, onward))
            size, voxel = size + radii[voxel] * strides[voxel], onward
            if degrees[voxel] > 2:
                heapq.heappush(arrivals, (size, voxel, tip))
                break


@kernel
def _measure_spurs(
    first: np.ndarray,
    others: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    order: np.ndarray,
    tip_of: np.ndarray,
    strides: np.ndarray,
    roots: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """In ``order``, measure what is still bare of each path, and then bury what lies within its wall.

    A wall buries only what the skeleton leads to within it, and so spares a vessel that passes close by.
    """
    count = len(radii)
    depths, stack = np.zeros(count), np.zeros(count, np.int64)
    start = 0
    while start < count:
        tip, stop = tip_of[order[start]], start
        while stop < count and tip_of[order[stop]] == tip:
            voxel, stop = order[stop], stop + 1
            if depths[voxel] == 0:
                lengths[tip] += radii[voxel] if voxel == tip else strides[voxel]
        for index in range(start, stop):
            ball = order[index]
            wall, size = _WALL * radii[ball], 0
            if wall > depths[ball]:
                depths[ball], stack[0], size = wall, ball, 1
            while size:
                size -= 1
                voxel = stack[size]
                for link in range(first[voxel], first[voxel + 1]):
                    other = others[link]
                    depth = wall - apart(row(positions, other), row(positions, ball))
                    if depth > depths[other]:
                        depths[other], stack[size] = depth, other
                        size += 1
        start = stop
    for index in range(count):
        tip = tip_of[order[count - 1 - index]]
        if tip < count:
            parent = tip_of[roots[tip]]
            lengths[parent] = max(lengths[parent], lengths[tip])
