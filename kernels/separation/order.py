"""The order in which voxels are processed, their *turns*: by level, then by step, then in scan order.

Levels rise as the image darkens. The arrays are flat and cover a `Grid`.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import step
from napari_maxtree.kernels.segment.relief import Grid, lower_distances, outside_level, padded_levels
from napari_maxtree.kernels.segment.sorting import sort_by_key


class Order(NamedTuple):
    levels: np.ndarray  # uint32; all that is outside has the highest
    steps: np.ndarray  # uint32: across its plateau from each voxel to a brighter one, or 0 if there is none


def order_voxels(grid: Grid, image: np.ndarray, mask: np.ndarray) -> Order:
    """Order the voxels. The mask may leave out all below some value without changing the others' order."""
    levels = padded_levels(grid, image, mask, reverse=True)
    if levels.itemsize > 4:
        levels = _ranks(grid, levels)
    return Order(levels, lower_distances(grid, levels))


@step
def turn(levels: np.ndarray, steps: np.ndarray, voxel: np.unsignedinteger) -> np.uint64:
    """Level and step as one number. Of two equal turns, the voxel with the lower index goes first."""
    return np.uint64(levels[voxel]) << np.uint64(32) | np.uint64(steps[voxel])


def _ranks(grid: Grid, levels: np.ndarray) -> np.ndarray:
    """32-bit levels in the order of 64-bit ones, which are overwritten."""
    rising, voxels = sort_by_key(levels, np.arange(grid.size, dtype=np.uint32), grid.workers)
    numbers, ranks = np.zeros(grid.size, np.uint32), np.empty(grid.size, np.uint32)
    np.cumsum(rising[1:] != rising[:-1], out=numbers[1:])
    numbers[np.searchsorted(rising, rising[-1]) :] = outside_level(numbers)
    grid.workers.share(lambda start, stop: ranks.put(voxels[start:stop], numbers[start:stop]), grid.size)
    return ranks
