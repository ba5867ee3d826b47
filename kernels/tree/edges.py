"""Which neighbours a voxel has to join when the flooding reaches it.

Only neighbours flooded earlier matter, and of those only one from each group that is joined already
through other earlier voxels close by. Deciding that takes no branch, so it runs in vector registers,
and leaves the union-find one or two edges a voxel at any connectivity.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import neighbours
from napari_maxtree.kernels.jit import step

_TILE = 2048  # voxels whose masks stay in the first-level cache through all passes


class Neighbourhood(NamedTuple):
    """Bit ``i`` of a mask stands for ``moves[i]``."""

    moves: np.ndarray  # (dz, dy, dx) of the neighbours, then of other voxels that the rules look at
    joinable: int  # the bits of the neighbours
    rules: np.ndarray  # (bit, any, all): drop the bit if any of the second and all of the third are earlier


@cache
def neighbourhood(connectivity: int) -> Neighbourhood:
    moves = sorted(map(tuple, neighbours(connectivity).tolist()), key=np.count_nonzero)
    joinable, rules = (1 << len(moves)) - 1, []
    # An edge only ever yields to one that comes before it in `moves`, so one of each group survives.
    if connectivity in (4, 6):
        for first, second in combinations(range(connectivity), 2):
            corner = tuple(np.add(moves[first], moves[second]).tolist())
            if any(corner):
                rules.append((1 << second, 1 << first, 1 << len(moves)))
                moves.append(corner)
    else:
        for bit, move in enumerate(moves):
            touching = [other for other in range(bit) if tuple(np.subtract(move, moves[other])) in moves]
            if touching:
                rules.append((1 << bit, sum(1 << other for other in touching), 0))
    return Neighbourhood(np.array(moves, np.int64), joinable, np.array(rules, np.uint32))


@step
def mark_edges(
    ranks: np.ndarray, start: int, stop: int, offsets: np.ndarray, around: Neighbourhood, edges: np.ndarray
) -> None:
    """Set the masks of the edges to join in ``edges[start:stop]``, which holds zeros. Rank 0 gets none.

    Flooding goes from high ranks to low and, within a rank, in scan order.
    """
    earlier = np.empty(_TILE, np.uint32)
    for low in range(start, stop, _TILE):
        high = min(low + _TILE, stop)
        here, masks = ranks[low:high], edges[low:high]
        highest = np.uint16(0)
        for index in range(here.size):
            highest = max(highest, here[index])
            earlier[index] = 0
        if highest == 0:
            continue

        for move in range(offsets.size):
            there, bit = ranks[low + offsets[move] : high + offsets[move]], np.uint32(1 << move)
            wins_ties = np.uint16(offsets[move] < 0)
            for index in range(here.size):
                earlier[index] |= bit if there[index] > np.uint16(here[index] - wins_ties) else np.uint32(0)

        joinable = np.uint32(around.joinable)
        for index in range(here.size):
            masks[index] = earlier[index] & joinable if here[index] else np.uint32(0)

        for rule in range(len(around.rules)):
            bit, any_of, all_of = around.rules[rule, 0], around.rules[rule, 1], around.rules[rule, 2]
            for index in range(here.size):
                joined = (earlier[index] & any_of != 0) & (earlier[index] & all_of == all_of)
                masks[index] &= ~bit if joined else ~np.uint32(0)
