"""Scores one slice by each voxel's height above the background, and by where it lies on its own wall."""

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.mask import UNIT, WALL_UNIT, ZERO


@kernel
def score_slice(
    smooth: np.ndarray,
    sharp: np.ndarray,
    z: int,
    background: np.ndarray,
    level: np.ndarray,
    reach: tuple[int, int, int],
    wall: float,
    blur_allowance: float,
    scores: np.ndarray,
) -> None:
    """A score is the lower of two: ``smooth``'s height over ``level``, and ``sharp``'s over the wall.

    The wall lies at the share ``wall`` of the highest voxel within ``reach``. Where the lowest voxel there
    is above the background, this is no sharp edge but texture or blur, and the wall is lowered by
    ``blur_allowance`` times that height. NaN has no say, and scores 0.
    """
    depth, height, width = sharp.shape
    rz, ry, rx = reach
    highest, lowest = np.empty(width, np.float32), np.empty(width, np.float32)
    tops = np.full((height, width), -np.inf, np.float32)  # through the slices within reach
    bottoms = np.full((height, width), np.inf, np.float32)
    for k in range(max(z - rz, 0), min(z + rz + 1, depth)):
        _widen(tops.reshape(-1), bottoms.reshape(-1), sharp[k].reshape(-1), sharp[k].reshape(-1))
    for y in range(height):
        is_swept = False
        for x in range(width):
            base = background[y, x]
            ratio = (smooth[z, y, x] - base) / level[y, x]
            if not ratio > 0.25:
                continue
            if not is_swept:
                is_swept = True
                highest[:], lowest[:] = -np.inf, np.inf
                for j in range(max(y - ry, 0), min(y + ry + 1, height)):
                    _widen(highest, lowest, tops[j], bottoms[j])
            high, low = highest[x], lowest[x]
            for i in range(max(x - rx, 0), min(x + rx + 1, width)):
                high, low = max(high, highest[i]), min(low, lowest[i])
            top = max(high - base, level[y, x])
            over_wall = (sharp[z, y, x] - base + blur_allowance * max(low - base, 0)) / top - wall
            score = min(np.log2(ratio), over_wall / WALL_UNIT)
            scores[z, y, x] = min(max(ZERO + UNIT * score + 0.5, 0), 255)


@light_step
def _widen(highest: np.ndarray, lowest: np.ndarray, highs: np.ndarray, lows: np.ndarray) -> None:
    for i in range(len(highest)):
        high, before = highs[i], highest[i]
        highest[i] = high if high > before else before
    for i in range(len(lowest)):
        low, before = lows[i], lowest[i]
        lowest[i] = low if low < before else before
