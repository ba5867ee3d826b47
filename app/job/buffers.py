"""Memory for frames, used again once nobody looks at it."""

import math
import weakref
from collections import deque

import numpy as np


class Buffers:
    """Fresh memory costs as much to touch as a frame costs to paint, so frames take turns.

    A block comes back only when its array and every view of it are gone. So a frame that is on display,
    or that a user keeps in a variable, is never overwritten.
    """

    def __init__(self) -> None:
        self._spare: deque[np.ndarray] = deque(maxlen=4)

    def take(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Like ``np.empty``. For one thread at a time."""
        block = self._block(math.prod(shape) * dtype.itemsize)
        # Through a memoryview, so that views name this array as their base, not the block.
        array = np.frombuffer(block.data, dtype)
        weakref.finalize(array, self._spare.append, block)
        return array.reshape(shape)

    def _block(self, size: int) -> np.ndarray:
        for _ in range(len(self._spare)):
            block = self._spare.popleft()
            if block.size == size:
                return block
            self._spare.append(block)
        return np.empty(size, np.uint8)
