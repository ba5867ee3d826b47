"""Concurrent construction: flood the blocks, merge them pairwise up a binary tree, number the nodes."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree import dual
from napari_maxtree.kernels.tree.boundary import Boundary, Settled, cut_faces, renumber, settle
from napari_maxtree.kernels.tree.chains import Chains, may_have_chains
from napari_maxtree.kernels.tree.edges import Neighbourhood, neighbourhood
from napari_maxtree.kernels.tree.flood import flood_block
from napari_maxtree.kernels.tree.merge import Merge, merge
from napari_maxtree.kernels.tree.numbering import Block, number_nodes
from napari_maxtree.kernels.tree.partition import CLOSED, Region, even_cuts, partition
from napari_maxtree.kernels.tree.ranks import MOST_RANKS, rank_keys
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
    _keep_scratch_memory()
    whole = plan_blocks(source)
    regions = whole.boxes()
    boxes = np.array([(each.start, each.stop) for each in sorted(regions, key=lambda each: each.index)])
    first_voxel = np.cumsum([0, *np.prod(boxes[:, 1] - boxes[:, 0], axis=1)])
    local_nodes = np.empty(source.image.size, np.uint16)
    blocks: dict[int, Block] = {}
    merger = _Merger(whole, connectivity)
    # A chunk's boundary tree must be whole.
    spares_chains = not any(open_sides) and may_have_chains(source.image.itemsize, len(regions))
    chains = Chains(first_voxel * source.vertices_a_voxel * spares_chains, source.key_dtype)

    def flood_and_merge(region: Region) -> None:
        out = local_nodes[first_voxel[region.index] : first_voxel[region.index + 1]]
        sides = region.open_sides(shape, open_sides)
        boundary, blocks[region.index] = build_block(source.keys(region.slices), connectivity, sides, out)
        merger.hand_in(region, chains.take_out(region.index, boundary) if spares_chains else boundary)

    parallel_map(flood_and_merge, regions, threads, progress=progress, cancel=cancel)
    boundary = merger.boundaries[whole]
    parent, level, *links = number_nodes(whole, boundary, merger.merges, blocks, chains, source, threads)
    return Built(
        Tree(shape, parent, level, source.reverse, Blocks(boxes, local_nodes, first_voxel, *links)), boundary
    )


def _keep_scratch_memory() -> None:
    """Free one large allocation, so that glibc stops returning each block's scratch to the system."""
    np.empty(8 << 20, np.uint8)


def plan_blocks(source: KeyReader) -> Region:
    """Cut the volume into blocks by its shape alone, so node numbers do not depend on the threads."""
    return partition(even_cuts(source.image.shape, max(1, BLOCK_VERTICES // source.vertices_a_voxel)))


def build_block(
    keys: np.ndarray, connectivity: int, open_sides: tuple[bool, ...], local_nodes: np.ndarray
) -> tuple[Boundary, Block]:
    """Build one block's tree, and write its voxels' local numbers."""
    drafts = np.empty(keys.shape, np.uint16)
    number, *arrays = _flood_and_settle(
        *rank_keys(keys), neighbourhood(connectivity), open_sides, drafts, local_nodes
    )
    boundary, settled = Boundary(*arrays[:4]), Settled(*arrays[4:])
    if len(keys) == 1:
        return boundary, Block(settled, None)
    flat, num_live = keys.reshape(2, -1), boundary.key.size
    parent, key, support = dual.finish_block(flat, drafts[1].ravel(), number, num_live, settled, local_nodes)
    return boundary, Block(Settled(parent, key), support)


@kernel
def _flood_and_settle(
    ranks: np.ndarray,
    key_of_rank: np.ndarray,
    around: Neighbourhood,
    open_sides: tuple[bool, ...],
    drafts: np.ndarray,
    local_nodes: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Flood and settle in one call, because each return to Python may have to wait for the GIL."""
    parent, key = flood_block(ranks, key_of_rank, around, drafts)
    faces, face_shapes = cut_faces(drafts[0], open_sides)
    # Pinning a voxel's node keeps the set of all voxels among the shared nodes, where a root must be.
    number, parent, key, settled_parent, settled_key = settle(
        parent, key, faces, np.int64(drafts[-1, 0, 0, 0])
    )
    if len(drafts) == 1:
        renumber(drafts.ravel(), number, local_nodes)
    return number, parent, key, faces, face_shapes, settled_parent, settled_key


class _Merger:
    """Merges each region as soon as both its halves are finished.

    Every merge has a semaphore with one pass. The thread that finishes the first half takes it and
    leaves for the next block; the one that finds it taken does the merge and climbs on. No thread ever
    waits, so a failure or a cancel cannot leave one hanging, and any number of threads will do.
    """

    def __init__(self, whole: Region, connectivity: int) -> None:
        self.boundaries: dict[Region, Boundary] = {}
        self.merges: dict[Region, Merge] = {}
        self._connectivity = connectivity
        regions = [region for generation in whole.generations() for region in generation if region.halves]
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
