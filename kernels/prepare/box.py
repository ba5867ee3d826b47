"""Minimum and maximum filters over a box, exact for every dtype.

Along each axis the reach doubles at every step, on pieces that fit the cache, so a box of 81 takes 7 steps.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import split

_BYTES_A_PIECE = 1 << 18


def sweep_box(volume: np.ndarray, radii: Sequence[int], extreme: np.ufunc, workers: Workers) -> None:
    """Filter in place, with ``np.fmin`` or ``np.fmax``. The box is cut off at the volume's border."""
    for axis, radius in enumerate(radii):
        if radius := min(radius, volume.shape[axis] - 1):
            other = next((each for each in range(3) if each != axis and volume.shape[each] > 1), axis - 1)
            cuts = split(0, volume.shape[other], volume.nbytes // _BYTES_A_PIECE)
            pieces = np.split(volume, [start for start, _ in cuts[1:]], other)
            workers.map(partial(_sweep, axis, radius, extreme), pieces)


def _sweep(axis: int, radius: int, extreme: np.ufunc, piece: np.ndarray) -> None:
    lines = np.moveaxis(piece, axis, 0)
    run = np.empty((len(lines) + 2 * radius, *lines.shape[1:]), piece.dtype)
    run[:radius], run[radius:-radius], run[-radius:] = lines[0], lines, lines[-1]
    spare, covered = np.empty_like(run), 1
    while shift := min(covered, 2 * radius + 1 - covered):
        run, spare = extreme(run[:-shift], run[shift:], out=spare[: len(run) - shift]), run
        covered += shift
    lines[...] = run
