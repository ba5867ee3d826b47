"""Which neighbours a voxel has to join when the flooding reaches it.

Only neighbours flooded earlier matter, and of those only one from each group that is joined already
through other earlier voxels close by. Deciding that takes a few operations on words of bits,
and leaves the union-find one or two edges a voxel at any connectivity.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import neighbours
from napari_maxtree.kernels.intrinsics import RUN, larger_in_run, set_bit_in_run, zeros_in_run
from napari_maxtree.kernels.jit import step

_WORDS = 32  # of a bit for each voxel: so many voxels stay in the first-level cache through all passes


class Neighbourhood(NamedTuple):
    """Bit ``i`` of a mask stands for ``moves[i]``."""

    moves: np.ndarray  # (dz, dy, dx) of the neighbours, then of other voxels that the rules look at
    joinable: int  # how many of them are neighbours
    rules: np.ndarray  # rows of three moves: drop the first if both the others are earlier


@cache
def neighbourhood(connectivity: int) -> Neighbourhood:
    moves = sorted(map(tuple, neighbours(connectivity).tolist()), key=np.count_nonzero)
    joinable, rules = len(moves), []
    # An edge only ever yields to one that comes before it in `moves`, so one of each group survives.
    if connectivity in (4, 6):
        for first, second in combinations(range(connectivity), 2):
            corner = tuple(np.add(moves[first], moves[second]).tolist())
            if any(corner):
                rules.append((second, first, len(moves)))
                moves.append(corner)
    else:
        for bit, move in enumerate(moves):
            touching = [other for other in range(bit) if tuple(np.subtract(move, moves[other])) in moves]
            rules += [(bit, other, other) for other in touching]
    return Neighbourhood(np.array(moves, np.int64), joinable, np.array(rules, np.uint8))


@step
def mark_edges(
    ranks: np.ndarray, start: int, stop: int, offsets: np.ndarray, around: Neighbourhood, edges: np.ndarray
) -> None:
    """Set the masks of the edges to join in ``edges[start:stop]``, which holds zeros. Rank 0 gets none.

    Flooding goes from high ranks to low and, within a rank, in scan order. Rank 0 must go on for a
    `RUN` beyond ``stop`` and the offsets.
    """
    earlier, kept = (
        np.empty((offsets.size, _WORDS), np.uint64),
        np.empty((around.joinable, _WORDS), np.uint64),
    )
    present = np.empty(_WORDS, np.uint64)
    for low in range(start, stop, _WORDS * RUN):
        words, anywhere = min(_WORDS, (stop - low + RUN - 1) // RUN), np.uint64(0)
        for word in range(words):
            present[word] = ~zeros_in_run(ranks, low + word * RUN)
            anywhere |= present[word]
        if not anywhere:
            continue

        for move in range(offsets.size):
            offset = offsets[move]
            for word in range(words):
                here = low + word * RUN
                if offset < 0:  # it wins a tie
                    earlier[move, word] = ~larger_in_run(ranks, here, here + offset)
                else:
                    earlier[move, word] = larger_in_run(ranks, here + offset, here)

        for move in range(around.joinable):
            for word in range(_WORDS):
                kept[move, word] = earlier[move, word] & present[word]
        for rule in range(len(around.rules)):
            move, first, second = around.rules[rule, 0], around.rules[rule, 1], around.rules[rule, 2]
            for word in range(_WORDS):
                kept[move, word] &= ~(earlier[first, word] & earlier[second, word])

        for word in range(words):
            if present[word]:
                for move in range(around.joinable):
                    set_bit_in_run(edges, low + word * RUN, kept[move, word], move)
