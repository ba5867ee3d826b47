"""Reuses the memory of displayed images once nothing refers to them."""

import math
import weakref
from collections import deque
from dataclasses import dataclass

import numpy as np

from napari_maxtree.tree.maxtree import MaxTree
from napari_maxtree.tree.shortcuts import repaint


@dataclass(eq=False)
class _Buffer:
    memory: np.ndarray
    tree: weakref.ref[MaxTree] | None = None  # the tree painted in it, if the user cannot edit it
    values: np.ndarray | None = None  # of that tree's nodes


class Buffers:
    """A pool of arrays. Touching fresh memory costs as much as painting a frame.

    A block comes back only when its array and every view of it are gone. So a frame that is on display,
    or that a user keeps in a variable, is never overwritten. It is not thread-safe.
    """

    def __init__(self) -> None:
        self._spare: deque[_Buffer] = deque(maxlen=4)

    def take(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Like ``np.empty``."""
        block = self._block(math.prod(shape) * dtype.itemsize, painted=False)
        return self._lend(block, shape, dtype)

    def painted(self, tree: MaxTree, values: np.ndarray) -> np.ndarray:
        """Return ``tree.paint(values)``, repainting only what has changed. Never write to either array."""
        block = self._block(math.prod(tree.shape) * values.itemsize, painted=True)
        before = block.values if block.tree and block.tree() is tree else None
        array, block.tree = self._lend(block, tree.shape, values.dtype), None
        repaint(tree, values, array, before)
        block.tree, block.values = weakref.ref(tree), values
        return array

    def _lend(self, block: _Buffer, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        # Through a memoryview, so that views name this array as their base, not the block.
        array = np.frombuffer(block.memory.data, dtype)
        weakref.finalize(array, self._spare.append, block)
        return array.reshape(shape)

    def _block(self, size: int, painted: bool) -> _Buffer:
        for _ in range(len(self._spare)):
            block = self._spare.popleft()
            if block.memory.size == size and (block.tree is not None) == painted:
                return block
            self._spare.append(block)
        return _Buffer(np.empty(size, np.uint8))
