"""Memory for frames, used again once nobody looks at it."""

import math
import weakref
from collections import deque
from dataclasses import dataclass

import numpy as np

from napari_maxtree.tree.maxtree import MaxTree
from napari_maxtree.tree.shortcuts import repaint


@dataclass(eq=False)
class _Block:
    memory: np.ndarray
    tree: weakref.ref[MaxTree] | None = None  # whose painting it holds, if no user can have written to it
    values: np.ndarray | None = None  # of that tree's nodes


class Buffers:
    """Fresh memory costs as much to touch as a frame costs to paint, so frames take turns.

    A block comes back only when its array and every view of it are gone. So a frame that is on display,
    or that a user keeps in a variable, is never overwritten. All is for one thread at a time.
    """

    def __init__(self) -> None:
        self._spare: deque[_Block] = deque(maxlen=4)

    def take(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Like ``np.empty``."""
        block = self._block(math.prod(shape) * dtype.itemsize, painted=False)
        return self._lend(block, shape, dtype)

    def painted(self, tree: MaxTree, values: np.ndarray) -> np.ndarray:
        """``tree.paint(values)``, only where an earlier painting differs. Never write to either."""
        block = self._block(math.prod(tree.shape) * values.itemsize, painted=True)
        before = block.values if block.tree and block.tree() is tree else None
        array, block.tree = self._lend(block, tree.shape, values.dtype), None
        repaint(tree, values, array, before)
        block.tree, block.values = weakref.ref(tree), values
        return array

    def _lend(self, block: _Block, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        # Through a memoryview, so that views name this array as their base, not the block.
        array = np.frombuffer(block.memory.data, dtype)
        weakref.finalize(array, self._spare.append, block)
        return array.reshape(shape)

    def _block(self, size: int, painted: bool) -> _Block:
        for _ in range(len(self._spare)):
            block = self._spare.popleft()
            if block.memory.size == size and (block.tree is not None) == painted:
                return block
            self._spare.append(block)
        return _Block(np.empty(size, np.uint8))
