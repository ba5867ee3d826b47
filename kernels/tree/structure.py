"""The finished tree, as arrays."""

from typing import NamedTuple

import numpy as np


class Blocks(NamedTuple):
    """Which node each voxel belongs to, block by block in scan order.

    A voxel holds a 16-bit number that is local to its block. The first numbers are the block's *links*,
    which stand for nodes shared with other blocks. The rest count through the block's own nodes, which
    are one range of the tree's. All ``first_`` arrays have one more entry than there are blocks.
    """

    boxes: np.ndarray  # (blocks, 2, 3): start and stop
    local_nodes: np.ndarray  # a local number for each voxel, one block after the other
    first_voxel: np.ndarray
    links: np.ndarray
    first_link: np.ndarray
    first_node: np.ndarray
    local_parent: np.ndarray  # for each node that is a block's own, its parent's local number

    def voxels(self, block: int) -> np.ndarray:
        """The block's local numbers, in its shape."""
        start, stop = self.boxes[block]
        return self.local_nodes[self.first_voxel[block] : self.first_voxel[block + 1]].reshape(stop - start)

    def links_of(self, first: int, last: int) -> np.ndarray:
        """The shared nodes that a range of blocks links to."""
        return self.links[self.first_link[first] : self.first_link[last]]

    def own_nodes(self, first: int, last: int) -> slice:
        return slice(self.first_node[first], self.first_node[last])


class Tree(NamedTuple):
    """A canonical Max-tree. Parents come before children: first the shared nodes, then each block's own."""

    shape: tuple[int, int, int]
    parent: np.ndarray
    level: np.ndarray
    reverse: bool  # a Min-tree: levels fall away from the root
    blocks: Blocks

    @property
    def num_shared(self) -> int:
        return int(self.blocks.first_node[0])

    def node_at(self, voxel: tuple[int, ...]) -> int:
        blocks = self.blocks
        block = int(np.argmax(np.all(voxel < blocks.boxes[:, 1], axis=1)))
        local = int(blocks.voxels(block)[tuple(voxel - blocks.boxes[block, 0])])
        links = blocks.links_of(block, block + 1)
        return int(links[local] if local < links.size else blocks.first_node[block] + local - links.size)
