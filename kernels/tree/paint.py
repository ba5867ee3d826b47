"""From one value a node to one value a voxel."""

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.threads import parallel_map, split
from napari_maxtree.kernels.tree.ranks import MOST_RANKS
from napari_maxtree.kernels.tree.structure import Blocks, Tree

_BLOCKS_A_TASK = 16


def paint(tree: Tree, values: np.ndarray, out: np.ndarray, threads: int) -> None:
    """Give each voxel of the 3-D, C-ordered ``out`` its node's value."""
    count = len(tree.blocks.boxes)
    values, out = bits_of(values), bits_of(out)
    tasks = split(0, count, min(4 * threads, -(-count // _BLOCKS_A_TASK)))
    parallel_map(lambda task: _paint(tree.blocks, values, *task, out), tasks, threads)


@kernel
def _paint(blocks: Blocks, values: np.ndarray, first: int, last: int, out: np.ndarray) -> None:
    """A block's values go into a table small enough for the cache, and its voxels look them up there."""
    table, flat = np.empty(MOST_RANKS, values.dtype), out.ravel()
    for block in range(first, last):
        links = blocks.links[blocks.first_link[block] : blocks.first_link[block + 1]]
        own = values[blocks.first_node[block] : blocks.first_node[block + 1]]
        after_links, background = table[links.size :], values[links[0]]
        is_even = True
        for local in range(links.size):
            table[local] = values[links[local]]
            is_even &= table[local] == background
        for local in range(own.size):
            after_links[local] = own[local]
            is_even &= own[local] == background

        box, nodes = blocks.boxes[block], blocks.local_nodes[blocks.first_voxel[block] :]
        width, source = np.uint64(box[1, 2] - box[0, 2]), np.uint64(0)
        for z in range(box[0, 0], box[1, 0]):
            for y in range(box[0, 1], box[1, 1]):
                target = np.uint64((z * out.shape[1] + y) * out.shape[2] + box[0, 2])
                if is_even:
                    for x in range(width):
                        flat[target + x] = background
                else:
                    for x in range(width):
                        flat[target + x] = table[nodes[source + x]]
                source += width
