"""Integer sums and extremes over each node's voxels: exact, and so the same however they are gathered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import RUN, add_run, is_even_run, raise_run
from napari_maxtree.kernels.jit import light_step, pasted, step

# The columns of the moments. Those that are constant along a row come first, which lets the compiler
# fill that part of the vector once a row.
N, Z, Y, ZZ, YY, ZY, X, XX, ZX, YX = range(10)

_COUNT, _MOMENTS, _BOUNDS, _FIRST = range(4)


class Statistic(NamedTuple):
    """A row of int64 for each node."""

    kind: int
    columns: int
    largest: bool = False  # rows combine by keeping the larger entry, not by adding

    @property
    def nothing(self) -> int:
        """The entries of a row without voxels."""
        return np.iinfo(np.int64).min if self.largest else 0


COUNT = Statistic(_COUNT, 1)
MOMENTS = Statistic(_MOMENTS, 8)
TENSOR = Statistic(_MOMENTS, 10)
BOUNDS = Statistic(_BOUNDS, 6, largest=True)
FIRST_VOXEL = Statistic(_FIRST, 1, largest=True)


def widest(statistic: Statistic, others: Sequence[Statistic]) -> Statistic:
    """This statistic, or the widest other that starts with the same columns, as all sums do."""
    sums = [each for each in others if not (each.largest or statistic.largest)]
    return max((statistic, *sums), key=lambda each: each.columns)


@pasted
def gather(
    statistic: Statistic, nodes: np.ndarray, origin: np.ndarray, shape: tuple[int, ...], rows: np.ndarray
) -> None:
    """Enter each voxel of a block, which starts at ``origin`` in a volume of ``shape``, in its node's row."""
    if statistic.kind == _COUNT:
        _count(nodes, rows)
    elif statistic.kind == _MOMENTS:
        _moments(nodes, origin, rows)
    elif statistic.kind == _BOUNDS:
        _bounds(nodes, origin, rows)
    else:
        _first_voxel(nodes, origin, shape, rows)


@step
def _count(nodes: np.ndarray, rows: np.ndarray) -> None:
    flat, counts = nodes.ravel(), rows.ravel()
    for start in range(0, flat.size, RUN):
        if is_even_run(flat, start):  # on a plateau each addition would wait for the one before
            counts[flat[start]] += RUN
        else:
            for index in range(np.uint64(start), np.uint64(min(start + RUN, flat.size))):
                counts[flat[index]] += 1


@light_step
def _moments(nodes: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    """The first eight or all ten of the columns `N` to `YX`."""
    columns, width, first_x = rows.shape[1], nodes.shape[2], origin[2]
    all_x = all_xx = 0
    for x in range(first_x, first_x + width):
        all_x, all_xx = all_x + x, all_xx + x * x
    for k in range(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            z, y, differs = origin[0] + k, origin[1] + j, np.uint16(0)
            for i in range(width):
                differs |= nodes[k, j, i] ^ nodes[k, j, 0]
            if not differs:
                n, zs, ys, start = width, width * z, width * y, columns * nodes[k, j, 0]
                add_run(rows, start, (n, zs, ys, zs * z, ys * y, zs * y, all_x, all_xx))
                if columns > ZX:
                    add_run(rows, start + ZX, (z * all_x, y * all_x))
            elif columns > ZX:
                for i in range(width):  # in pairs, as a wider vector would straddle two cache lines
                    x, start = first_x + i, columns * nodes[k, j, i]
                    add_run(rows, start + N, (1, z))
                    add_run(rows, start + Y, (y, z * z))
                    add_run(rows, start + YY, (y * y, z * y))
                    add_run(rows, start + X, (x, x * x))
                    add_run(rows, start + ZX, (z * x, y * x))
            else:
                for i in range(width):
                    x = first_x + i
                    add_run(rows, columns * nodes[k, j, i], (1, z, y, z * z, y * y, z * y, x, x * x))


@light_step
def _bounds(nodes: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    """The largest z, y, x, -z, -y and -x."""
    for k in range(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            z, y, first_x = origin[0] + k, origin[1] + j, origin[2]
            for i in range(nodes.shape[2]):
                x = first_x + i
                raise_run(rows, 6 * nodes[k, j, i], (z, y, x, -z, -y, -x))


@light_step
def _first_voxel(nodes: np.ndarray, origin: np.ndarray, shape: tuple[int, ...], rows: np.ndarray) -> None:
    """Minus the place in scan order of the node's first voxel."""
    for k in range(nodes.shape[0] - 1, -1, -1):
        for j in range(nodes.shape[1] - 1, -1, -1):
            start = ((origin[0] + k) * shape[1] + origin[1] + j) * shape[2] + origin[2]
            for i in range(nodes.shape[2] - 1, -1, -1):
                rows[nodes[k, j, i], 0] = -(start + i)
