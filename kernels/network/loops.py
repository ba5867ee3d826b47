"""Opens the loops that go round no real gap: of a ragged wall, a hole in a vessel, or a chance contact."""

import heapq
import math

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step, step
from napari_maxtree.kernels.network.links import CUT, Links, find_link, without_cuts
from napari_maxtree.kernels.network.sections import Lumen, length_outside
from napari_maxtree.kernels.network.vectors import apart, row
from napari_maxtree.kernels.unionfind import find

# A loop is false if it is shorter than a circle round its vessel and a gap of this share and so many voxels.
_GAP_SHARE, _GAP_VOXELS = 0.4, 0.7
# So is one of up to this many times that length, if its gap is nowhere wider than about the same circle.
_LONGEST = 4.0
# And one that closes where two vessels only touch: through a neck of this share of their radii.
_NECK, _LONGEST_RUNG = 0.55, 1.3
_MOST_SEEN = 600  # voxels in one search, which in noise would take long


def open_false_loops(
    lumen: Lumen, links: Links, voxels: np.ndarray, positions: np.ndarray, radii: np.ndarray
) -> tuple[Links, np.ndarray]:
    """Cut each false loop where it is thinnest. Also returns a number for each voxel's connected piece."""
    owners = np.repeat(np.arange(len(radii)), np.diff(links.first))
    once = np.flatnonzero(owners < links.others)
    ones, twos = owners[once], links.others[once]
    order = np.argsort(-np.minimum(radii[ones], radii[twos]).astype(np.float32), kind="stable")
    others, pieces = np.full(len(owners), CUT), np.arange(len(radii))
    _join(lumen, *links, others, ones[order], twos[order], voxels, positions, radii, pieces)
    return without_cuts(links.first, others), pieces


@kernel
def _join(
    lumen: Lumen,
    first: np.ndarray,
    all_others: np.ndarray,
    others: np.ndarray,
    ones: np.ndarray,
    twos: np.ndarray,
    voxels: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    pieces: np.ndarray,
) -> None:
    """Put the links into ``others`` one by one, but none that would close a false loop."""
    girths = 2 * math.pi * ((1 + _GAP_SHARE) * radii + _GAP_VOXELS * max(lumen.spacing))
    costs, previous, loop = np.full(len(pieces), _LONGEST), np.zeros_like(pieces), np.zeros_like(pieces)
    for pair in range(len(ones)):
        one, two = ones[pair], twos[pair]
        piece, other_piece = np.int64(find(pieces, np.uint32(one))), np.int64(find(pieces, np.uint32(two)))
        if piece != other_piece:
            pieces[max(piece, other_piece)] = min(piece, other_piece)
        elif _is_contact(first, all_others, one, two, positions, radii, max(lumen.spacing)):
            continue
        else:
            cost = _search(first, others, one, two, positions, girths, costs, previous, loop)
            if cost < 1:
                continue
            if cost < _LONGEST:
                loop[0], count = two, 1
                while loop[count - 1] != one:
                    loop[count] = previous[loop[count - 1]]
                    count += 1
                if _is_narrow(lumen, loop[:count], voxels[one], positions, radii):
                    continue
        others[find_link(first, all_others, one, two)] = two
        others[find_link(first, all_others, two, one)] = one
    for voxel in range(len(pieces)):
        pieces[voxel] = find(pieces, np.uint32(voxel))


@light_step
def _is_contact(
    first: np.ndarray,
    others: np.ndarray,
    one: int,
    two: int,
    positions: np.ndarray,
    radii: np.ndarray,
    voxel_side: float,
) -> bool:
    """Whether a link is in a neck, on a rung between two axes that lies wholly within their vessels."""
    neck, width, rung = min(radii[one], radii[two]), 0.0, apart(row(positions, one), row(positions, two))
    for before, voxel in (one, two), (two, one):
        start = row(positions, voxel)
        for _ in range(_MOST_SEEN):
            if first[voxel + 1] - first[voxel] != 2:
                break
            before, voxel = voxel, others[first[voxel]] + others[first[voxel] + 1] - before
        if first[voxel + 1] - first[voxel] < 3 or neck > _NECK * radii[voxel]:
            return False
        width, rung = width + radii[voxel], rung + apart(start, row(positions, voxel))
    return rung < _LONGEST_RUNG * width + 2 * voxel_side


@step
def _search(
    first: np.ndarray,
    others: np.ndarray,
    start: int,
    goal: int,
    positions: np.ndarray,
    girths: np.ndarray,
    costs: np.ndarray,
    previous: np.ndarray,
    seen: np.ndarray,
) -> float:
    """Dijkstra's search, in which each step costs its share of the girth there. It restores ``costs``."""
    costs[start], seen[0], count = _cost(positions, girths, start, goal), start, 1
    heap = [(costs[start], start)]
    while len(heap) and heap[0][1] != goal and count < _MOST_SEEN:
        cost, voxel = heapq.heappop(heap)
        for link in range(first[voxel], first[voxel + 1]):
            other = others[link]
            total = _LONGEST if other == CUT else cost + _cost(positions, girths, voxel, other)
            if total < costs[other]:
                if costs[other] == _LONGEST:
                    seen[count] = other
                    count += 1
                costs[other], previous[other] = total, voxel
                heapq.heappush(heap, (total, other))
    found = costs[goal]
    for index in range(count):
        costs[seen[index]] = _LONGEST
    return found


@light_step
def _cost(positions: np.ndarray, girths: np.ndarray, one: int, two: int) -> float:
    return 2 * apart(row(positions, one), row(positions, two)) / (girths[one] + girths[two])


@light_step
def _is_narrow(lumen: Lumen, loop: np.ndarray, like: int, positions: np.ndarray, radii: np.ndarray) -> bool:
    """Zip a loop shut from its two ends, always by the shorter chord. Whether none crosses a wide gap."""
    radius = 0.0
    for voxel in loop:
        radius += radii[voxel] / len(loop)
    widest = max(2 * _GAP_SHARE * radius, 2.3 * min(lumen.spacing), 1.2 * max(lumen.spacing))
    low, high = 0, len(loop) - 1
    while high - low > 1:
        near, far = row(positions, loop[low]), row(positions, loop[high])
        if apart(row(positions, loop[low + 1]), far) < apart(near, row(positions, loop[high - 1])):
            low += 1
        else:
            high -= 1
        if length_outside(lumen, near, far, like) > widest:
            return False
    return True
