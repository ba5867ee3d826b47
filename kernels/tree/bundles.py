"""Neighbouring blocks are flooded, merged and numbered in bundles, since Python between kernels is serial.

A bundle is a branch of the tree of merges, so how the blocks are bundled changes nothing in the result.
"""

from bisect import bisect_left
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.tree.partition import Cuts, Region, partition

_MOST_BLOCKS = 16


class Layout(NamedTuple):
    """A bundle's blocks, and the order in which they merge."""

    boxes: np.ndarray  # (blocks, 2, 3): start and stop within the bundle
    indices: np.ndarray  # each block's place in the volume's scan order, less the first block's
    inner_sides: np.ndarray  # (blocks, 6): whether another block of the bundle lies there
    merges: np.ndarray  # (blocks - 1, 3): low, high and axis. A merged box goes by its first block


def bundle(cuts: Cuts, itemsize: int, threads: int) -> Region:
    """The tree of merges down to the bundles. The last ones are small, so that all threads end together."""
    most_blocks = _MOST_BLOCKS if itemsize <= 2 else 1  # wider keys are ranked block by block
    left = prod(len(along) - 1 for along in cuts)

    def stays_whole(blocks: int) -> bool:
        nonlocal left
        fits = blocks <= min(most_blocks, max(1, left // (2 * threads)))
        left -= blocks * fits
        return fits

    return partition(cuts, stays_whole)


def layout_of(region: Region, cuts: Cuts) -> Layout:
    within = tuple(
        tuple(cut - start for cut in along[bisect_left(along, start) : bisect_left(along, stop) + 1])
        for along, start, stop in zip(cuts, region.start, region.stop, strict=True)
    )
    return _layout(within, len(cuts[1]) - 1, len(cuts[2]) - 1)


@lru_cache(256)
def _layout(cuts: Cuts, rows: int, columns: int) -> Layout:
    whole = partition(cuts)
    blocks = whole.boxes()
    slots = {block.start: slot for slot, block in enumerate(blocks)}
    z, y, x = np.unravel_index([block.index for block in blocks], [len(along) - 1 for along in cuts])
    merges = [(slots[each.start], slots[each.halves[1].start], each.axis) for each in whole.merges()]
    return Layout(
        np.array([(block.start, block.stop) for block in blocks], np.int64),
        (z * rows + y) * columns + x,
        np.array([block.open_sides(whole.stop) for block in blocks]),
        np.array(merges, np.int64).reshape(-1, 3),
    )


def boxes_in_scan_order(cuts: Cuts) -> np.ndarray:
    """The start and stop of every block, as (blocks, 2, 3)."""
    corners = np.stack(np.meshgrid(*cuts, indexing="ij"), axis=-1).astype(np.int64)
    return np.stack([corners[:-1, :-1, :-1], corners[1:, 1:, 1:]], axis=-2).reshape(-1, 2, 3)
