"""Marks voxels of a 2-D or 3-D mask as some owner's: by balls, and by spreading from them."""

from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.jit import kernel


def stamp_balls(
    owners: np.ndarray, centres: np.ndarray, radii: np.ndarray, spacing: Sequence[float], owner: int
) -> None:
    """Write ``owner`` into a uint8 image within each ball. ``centres`` are voxel indices.

    The voxel nearest to a centre is always written, so a row of close centres makes one piece.
    """
    in_space = np.zeros((len(centres), 3))
    in_space[:, -owners.ndim :] = centres
    steps = np.array([1.0, *spacing][-3:])
    _stamp_balls(as_volume(owners), in_space, np.array(radii, np.float64), steps, owner)


def spread(owners: np.ndarray, allowed: np.ndarray, seeds: np.ndarray) -> None:
    """Give each ``allowed`` voxel with no owner that of the nearest seed, by steps through such voxels.

    ``owners`` is uint8 in C order, and ``seeds`` are flat indices into it. Corners connect.
    """
    queue = np.empty(owners.size, np.int32)
    queue[: len(seeds)] = seeds
    _spread(owners.reshape(-1), np.ravel(allowed), as_volume(owners).shape, queue, len(seeds))


@kernel
def _stamp_balls(
    owners: np.ndarray, centres: np.ndarray, radii: np.ndarray, steps: np.ndarray, owner: int
) -> None:
    low, high = np.zeros(3, np.int64), np.zeros(3, np.int64)
    for ball in range(len(radii)):
        radius, (cz, cy, cx) = radii[ball], centres[ball]
        for axis in range(3):
            low[axis] = max(int(np.floor(centres[ball, axis] - radius / steps[axis])), 0)
            high[axis] = min(int(np.ceil(centres[ball, axis] + radius / steps[axis])) + 1, owners.shape[axis])
        for z in range(low[0], high[0]):
            for y in range(low[1], high[1]):
                left = radius**2 - ((z - cz) * steps[0]) ** 2 - ((y - cy) * steps[1]) ** 2
                is_row_of_centre = abs(z - cz) <= 0.5 and abs(y - cy) <= 0.5
                for x in range(low[2], high[2]):
                    if ((x - cx) * steps[2]) ** 2 <= left or (is_row_of_centre and abs(x - cx) <= 0.5):
                        owners[z, y, x] = owner


@kernel
def _spread(
    owners: np.ndarray, allowed: np.ndarray, shape: tuple[int, int, int], queue: np.ndarray, queued: int
) -> None:
    depth, height, width = shape
    done = 0
    while done < queued:
        voxel = queue[done]
        done += 1
        row, x = divmod(voxel, width)
        z, y = divmod(row, height)
        for other_z in range(max(z - 1, 0), min(z + 2, depth)):
            for other_y in range(max(y - 1, 0), min(y + 2, height)):
                start = (other_z * height + other_y) * width
                for other in range(start + max(x - 1, 0), start + min(x + 2, width)):
                    if allowed[other] and not owners[other]:
                        owners[other], queue[queued] = owners[voxel], other
                        queued += 1
