"""Builds the trees of a bundle's blocks, and splits each into its boundary tree and its settled nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.tree import dual
from napari_maxtree.kernels.tree.boundary import (
    Boundaries,
    Settled,
    copy_into,
    cut_faces,
    extended,
    renumber,
    settle,
)
from napari_maxtree.kernels.tree.edges import Neighbourhood, neighbourhood
from napari_maxtree.kernels.tree.flood import flood_block
from napari_maxtree.kernels.tree.ranks import MOST_RANKS, rank_keys


class OwnNodes(NamedTuple):
    """What flooded blocks record for numbering the nodes afterwards."""

    settled: Settled  # block after block
    counts: np.ndarray
    supports: list[np.ndarray]  # of each block's live nodes, in a dual-input tree


def build_blocks(
    keys: np.ndarray,
    boxes: np.ndarray,
    open_sides: np.ndarray,
    connectivity: int,
    local_nodes: np.ndarray,
    first_voxels: np.ndarray,
) -> tuple[Boundaries, OwnNodes]:
    """Build the tree of each box in ``keys``, and write its voxels' local numbers from its first voxel on.

    Keys of more than 16 bits have to be ranked, and must be one block's.
    """
    around, (ranks, key_of_rank), counts = (
        neighbourhood(connectivity),
        rank_keys(keys),
        np.empty(len(boxes), np.int64),
    )

    def flood(at: slice) -> tuple[np.ndarray, ...]:
        return _flood_and_settle(
            ranks, key_of_rank, boxes[at], open_sides[at], around, local_nodes, first_voxels[at], counts[at]
        )

    if len(keys) == 1:
        *live, parent, key = flood(slice(None))[:-3]
        return Boundaries(*live), OwnNodes(
            Settled(parent.astype(np.uint16), key.astype(keys.dtype)), counts, []
        )

    blocks = []
    for block in range(len(boxes)):  # here and not in the kernel, which every first run has to compile
        *live, parent, key, number, drafts, cropped = flood(slice(block, block + 1))
        pairs = (cropped.astype(keys.dtype, copy=False) if keys.itemsize <= 2 else keys).reshape(2, -1)
        out, settled = local_nodes[first_voxels[block] :], Settled(parent, key)
        own = dual.finish_block(pairs, drafts[pairs.shape[1] :], number, live[0].size, settled, out)
        blocks.append((Boundaries(*live), *own))
    lives, parents, own_keys, supports = zip(*blocks, strict=True)
    counts[:], settled = list(map(len, parents)), Settled(np.concatenate(parents), np.concatenate(own_keys))
    return _together(lives), OwnNodes(settled, counts, list(supports))


def _together(singles: Sequence[Boundaries]) -> Boundaries:
    *arrays, spans = map(np.concatenate, zip(*singles, strict=True))
    sizes = spans[:, 1::2]
    return Boundaries._make([*arrays, spans + np.repeat(sizes.cumsum(axis=0) - sizes, 2, axis=1)])


@kernel
def _flood_and_settle(
    ranks: np.ndarray,
    key_of_rank: np.ndarray,
    boxes: np.ndarray,
    open_sides: np.ndarray,
    around: Neighbourhood,
    local_nodes: np.ndarray,
    first_voxels: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Returns `Boundaries`, the settled nodes, and the last block's numbers of drafts, drafts and ranks."""
    parents, keys, all_faces = np.empty(0, np.uint32), np.empty(0, np.uint64), np.empty(0, np.uint32)
    own_parents, own_keys, number = parents, keys, parents
    shapes, spans = np.empty((len(boxes), 6, 2), np.int64), np.empty((len(boxes), 4), np.int64)
    cropped, all_drafts = np.empty(MOST_RANKS, np.uint16), np.empty(MOST_RANKS, np.uint16)
    size = num_live = num_faces = num_own = np.int64(0)
    for block in range(len(boxes)):
        box = boxes[block]
        shape = (len(ranks), box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2])
        size = shape[0] * shape[1] * shape[2] * shape[3]
        inside, drafts = cropped[:size].reshape(shape), all_drafts[:size].reshape(shape)
        _crop(ranks, box[0], inside)
        parent, key = flood_block(inside, key_of_rank, around, drafts)
        faces = cut_faces(drafts[0], open_sides[block], shapes[block])
        # Pinning a voxel's node keeps the set of all voxels among the shared nodes, where a root must be.
        number, parent, key, own_parent, own_key = settle(parent, key, faces, np.int64(drafts[-1, 0, 0, 0]))
        if len(ranks) == 1:
            renumber(all_drafts[:size], number, local_nodes[first_voxels[block] :])

        spans[block, 0], spans[block, 2], counts[block] = num_live, num_faces, own_key.size
        if block == 0:
            parents, keys, all_faces, own_parents, own_keys = parent, key, faces, own_parent, own_key
        else:
            parents, keys = extended(parents, num_live, parent), extended(keys, num_live, key)
            own_parents = extended(own_parents, num_own, own_parent)
            own_keys = extended(own_keys, num_own, own_key)
            all_faces = extended(all_faces, num_faces, faces)
        num_live, num_faces, num_own = num_live + key.size, num_faces + faces.size, num_own + own_key.size
        spans[block, 1], spans[block, 3] = num_live, num_faces
    return (
        parents[:num_live],
        keys[:num_live],
        all_faces[:num_faces],
        shapes,
        spans,
        own_parents[:num_own],
        own_keys[:num_own],
        number,
        all_drafts[:size],
        cropped[:size],
    )


@light_step
def _crop(ranks: np.ndarray, start: np.ndarray, out: np.ndarray) -> None:
    for layer in range(out.shape[0]):
        for z in range(out.shape[1]):
            for y in range(out.shape[2]):
                row = ranks[layer, start[0] + z, start[1] + y]
                copy_into(row[start[2] : start[2] + out.shape[3]], out[layer, z, y])
