"""Estimates the peak memory of a build, including the first attribute.

That depends on the content: from 2 bytes a voxel for a blank volume to about 25 for floats that all differ.
"""

import math

import numpy as np

from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree.blocks import build_blocks
from napari_maxtree.kernels.tree.build import block_cuts
from napari_maxtree.kernels.tree.chains import has_long_chains, may_have_chains
from napari_maxtree.kernels.tree.partition import Region, partition
from napari_maxtree.kernels.tree.source import KeyReader

MOST_VERTICES = 2**32 - 1
"""Nodes are numbered in 32 bits, and there may be one for each vertex."""

LEAST_BYTES_A_VOXEL = 2
MOST_BYTES_A_VERTEX = 125

_SAMPLES = 32
_BYTES_A_THREAD = 2 << 20
_FOR_BANDS = 14 << 20  # more for each thread, where chains are sorted back in

# Bytes for each kind of node in a block, fitted to measured peaks; `python -m benchmarks` checks them.
_SETTLED = 22  # and its level
_SPARED = 12  # and two keys: live, in a block whose chains stay out of the merges
_TWIG = 55  # live, beside another at its level: it soon settles in a merge
_TRUNK = 16  # live, one for each level: it soon fuses with its like in other blocks
_UNFUSED = (
    42  # on top of that if levels do not recur, and 4 more for each round of merges that it lives through
)


def estimate_memory(source: KeyReader, connectivity: int, threads: int) -> int:
    """Bytes, scaled up from the trees of a few blocks spread over the volume."""
    regions = partition(block_cuts(source)).boxes()
    chosen = np.linspace(0, len(regions), min(_SAMPLES, len(regions)) + 1).astype(int)
    sample = [regions[index] for index in np.random.default_rng(0).integers(chosen[:-1], chosen[1:])]

    itemsize = source.image.itemsize

    def count(region: Region) -> tuple[int, int, int, int, np.ndarray]:
        keys = source.keys(region.slices)
        box, sides = (
            np.array([[(0, 0, 0), keys.shape[1:]]]),
            np.array([region.open_sides(source.image.shape)]),
        )
        local_nodes = np.empty(keys[0].size, np.uint16)
        live, block = build_blocks(keys, box, sides, connectivity, local_nodes, np.zeros(1, np.int64))
        boundary = live.only()
        is_spared = may_have_chains(itemsize, len(regions)) and has_long_chains(boundary, keys.size)
        spared, merged = np.split(boundary.key, [boundary.key.size * is_spared])
        return keys[0].size, block.settled.key.size, spared.size, merged.size, np.unique(merged)

    *counts, levels = zip(*parallel_map(count, sample, threads), strict=True)
    voxels, settled, spared, live = map(sum, counts)
    trunk = sum(each.size for each in levels)
    unfused = (np.unique(np.concatenate(levels)).size / max(trunk, 1)) ** 2
    for_nodes = (
        settled * (_SETTLED + itemsize)
        + spared * (_SPARED + 2 * itemsize)
        + (live - trunk) * _TWIG
        + trunk * (_TRUNK + unfused * (_UNFUSED + 4 * math.log2(len(regions))))
    )
    a_voxel = LEAST_BYTES_A_VOXEL + (source.nan_values[0] is not None) + for_nodes / voxels
    busy = min(threads, len(regions))
    return int(source.image.size * a_voxel) + _BYTES_A_THREAD * (1 + busy) + _FOR_BANDS * busy * bool(spared)
