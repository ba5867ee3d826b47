"""The part of a volume to tune on, when the whole is too large for memory."""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.tree.catalog import check_fits

Box = tuple[slice, ...]

_MOST_VOXELS = 256**3  # a larger region would fit, but the slider would lag


def region_around(centre: Sequence[float], shape: tuple[int, ...], dtype: np.dtype) -> Box:
    """A box inside ``shape``, as near to ``centre`` as it can be, whose tree fits in memory."""
    size = list(shape)
    while math.prod(size) > _MOST_VOXELS or not _fits(tuple(size), dtype):
        longest = int(np.argmax(size))
        if size[longest] == 1:
            break
        size[longest] = size[longest] * 7 // 8
    starts = np.clip(np.rint(np.subtract(centre, np.divide(size, 2))), 0, np.subtract(shape, size))
    return tuple(slice(int(start), int(start) + length) for start, length in zip(starts, size, strict=True))


def is_larger_than_a_region(shape: Sequence[int]) -> bool:
    return math.prod(shape) > _MOST_VOXELS


def describe_region(region: Box) -> str:
    return "[" + ", ".join(f"{each.start}:{each.stop}" for each in region) + "]"


def _fits(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    try:
        check_fits(shape, dtype)
    except MemoryError:
        return False
    return True
