"""Concurrent construction: flood the blocks, merge them pairwise up a binary tree, number the nodes."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.allocator import keep_scratch_memory
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree.blocks import build_blocks
from napari_maxtree.kernels.tree.boundary import Boundary
from napari_maxtree.kernels.tree.bundles import boxes_in_scan_order, bundle, layout_of
from napari_maxtree.kernels.tree.chains import Chains, may_have_chains
from napari_maxtree.kernels.tree.merge import Merges, merge, merge_all
from napari_maxtree.kernels.tree.numbering import Bundle, number_nodes
from napari_maxtree.kernels.tree.partition import CLOSED, Cuts, Region, even_cuts
from napari_maxtree.kernels.tree.ranks import MOST_RANKS
from napari_maxtree.kernels.tree.source import KeyReader
from napari_maxtree.kernels.tree.structure import Blocks, Tree

BLOCK_VERTICES = MOST_RANKS
"""The most that 16-bit numbers allow; a block's working arrays then fit a 1 MiB cache."""


class Built(NamedTuple):
    tree: Tree
    boundary: Boundary  # with an open side, its nodes are the tree's first


def build_tree(
    source: KeyReader,
    connectivity: int,
    threads: int,
    *,
    open_sides: Sequence[bool] = CLOSED,
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Built:
    """Build the tree of a volume, or of a chunk that has more volume beyond its ``open_sides``."""
    shape = source.image.shape
    if source.image.size == 1:  # no mask can change its tree, whose root would else be a leaf
        source = replace(source, mask=None)
    keep_scratch_memory()
    cuts = block_cuts(source)
    whole, boxes = bundle(cuts, source.image.itemsize, threads), boxes_in_scan_order(cuts)
    first_voxel = np.concatenate(([0], np.prod(boxes[:, 1] - boxes[:, 0], axis=1).cumsum()))
    local_nodes = np.empty(source.image.size, np.uint16)
    bundles: dict[Region, Bundle] = {}
    merger = _Merger(whole, connectivity)
    # A chunk's boundary tree must be whole.
    spares_chains = not any(open_sides) and may_have_chains(source.image.itemsize, len(boxes))
    chains = Chains(first_voxel * source.vertices_a_voxel * spares_chains, source.key_dtype)

    def flood_and_merge(region: Region) -> None:
        layout, keys = layout_of(region, cuts), source.keys(region.slices)
        indices, sides = (
            region.index + layout.indices,
            layout.inner_sides | region.open_sides(shape, open_sides),
        )
        live, own = build_blocks(keys, layout.boxes, sides, connectivity, local_nodes, first_voxel[indices])
        boundary, merges = merge_all(live, layout.merges, connectivity)
        bundles[region] = Bundle(indices, own, layout.merges, merges)
        merger.hand_in(region, chains.take_out(region.index, boundary) if spares_chains else boundary)

    parallel_map(flood_and_merge, whole.boxes(), threads, progress=progress, cancel=cancel)
    boundary = merger.boundaries[whole]
    parent, level, *links = number_nodes(whole, boundary, merger.merges, bundles, chains, source, threads)
    return Built(
        Tree(shape, parent, level, source.reverse, Blocks(boxes, local_nodes, first_voxel, *links)), boundary
    )


def block_cuts(source: KeyReader) -> Cuts:
    """Cut the volume into blocks by its shape alone, so node numbers do not depend on the threads."""
    return even_cuts(source.image.shape, max(1, BLOCK_VERTICES // source.vertices_a_voxel))


class _Merger:
    """Merges each region as soon as both its halves are finished.

    Every merge has a semaphore with one pass. The thread that finishes the first half takes it and
    leaves for the next bundle; the one that finds it taken does the merge and climbs on. No thread ever
    waits, so a failure or a cancel cannot leave one hanging, and any number of threads will do.
    """

    def __init__(self, whole: Region, connectivity: int) -> None:
        self.boundaries: dict[Region, Boundary] = {}
        self.merges: dict[Region, Merges] = {}
        self._connectivity = connectivity
        regions = whole.merges()
        self._enclosing = {half: region for region in regions for half in region.halves}
        self._may_leave = {region: threading.Lock() for region in regions}  # the fastest binary semaphore

    def hand_in(self, region: Region, boundary: Boundary) -> None:
        self.boundaries[region] = boundary
        while region in self._enclosing:
            region = self._enclosing[region]
            if self._may_leave[region].acquire(blocking=False):
                return
            self.merge(region)

    def merge(self, region: Region) -> None:
        low, high = map(self.boundaries.pop, region.halves)
        self.boundaries[region], self.merges[region] = merge(low, high, region.axis, self._connectivity)
