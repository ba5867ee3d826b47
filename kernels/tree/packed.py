"""A block's moments about its own corner fit 32 bits. Two to a column, the rows stay in the cache."""

import numpy as np

from napari_maxtree.kernels.intrinsics import add_run, run_at
from napari_maxtree.kernels.jit import light_step, step
from napari_maxtree.kernels.tree.statistics import YX, ZX

_HIGH, _LOW = 1 << 32, (1 << 32) - 1


@light_step
def fits_packed(nodes: np.ndarray) -> bool:
    """Whether no sum over the block can reach 2³². That of the longest axis's squares is the largest."""
    return nodes.size * max(nodes.shape) ** 2 // 3 < _HIGH


@step
def packed_moments(nodes: np.ndarray, parent: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> None:
    """Fill the rows of a block's nodes, the last of which are added to their ``parent``."""
    width, first_child = rows.shape[1] // 2, len(rows) - parent.size
    packed = np.zeros(len(rows) * width, np.int64)
    _gather(nodes, packed, width)
    for child in range(parent.size - 1, -1, -1):
        sums, mixed = _row(packed, width, first_child + child)
        _add(packed, width, parent[np.uint32(child)], sums, mixed)
    corner, flat = (origin[0], origin[1], origin[2]), rows.ravel()
    for node in range(len(rows)):
        sums, mixed = _row(packed, width, node)
        _unpack(sums, mixed, corner, flat, 2 * width * node, width > len(sums))


@light_step
def _gather(nodes: np.ndarray, packed: np.ndarray, width: int) -> None:
    n = nodes.shape[2]
    all_x = n * (n - 1) // 2
    all_xx = all_x * (2 * n - 1) // 3
    for z in range(nodes.shape[0]):
        for y in range(nodes.shape[1]):
            a, b, c, across = _pair(1, z), _pair(y, z * z), _pair(y * y, z * y), _pair(z, y)
            differs = np.uint16(0)
            for x in range(n):
                differs |= nodes[z, y, x] ^ nodes[z, y, 0]
            if not differs:  # on a plateau each addition would wait for the one before
                _add(
                    packed, width, nodes[z, y, 0], (n * a, n * b, n * c, _pair(all_x, all_xx)), all_x * across
                )
                continue
            for x in range(n):
                _add(packed, width, nodes[z, y, x], (a, b, c, _pair(x, x * x)), x * across)


@light_step
def _pair(low: int, high: int) -> int:
    return low + high * _HIGH


@light_step
def _halves(pair: int) -> tuple[int, int]:
    return pair & _LOW, pair >> 32 & _LOW


@light_step
def _row(packed: np.ndarray, width: int, node: int) -> tuple[tuple[int, ...], int]:
    """The first four pairs, and the fifth if there is one."""
    return run_at(packed, node * width, 4), packed[np.uint64(node * width + width - 1)]


@light_step
def _add(packed: np.ndarray, width: int, node: int, sums: tuple[int, ...], mixed: int) -> None:
    at = np.int64(node) * width
    add_run(packed, at, sums[:2])
    add_run(packed, at + 2, sums[2:])
    if width > len(sums):
        add_run(packed, at + len(sums), (mixed,))


@light_step
def _unpack(
    sums: tuple[int, ...], mixed: int, corner: tuple[int, ...], rows: np.ndarray, at: int, has_mixed: bool
) -> None:
    """To the volume's coordinates: Σ(a + p)(b + q) = Σab + p·Σb + q·Σ(a + p)."""
    (n, z), (y, zz), (yy, zy), (x, xx) = (
        _halves(sums[0]),
        _halves(sums[1]),
        _halves(sums[2]),
        _halves(sums[3]),
    )
    first_z, first_y, first_x = corner
    all_z, all_y, all_x = z + n * first_z, y + n * first_y, x + n * first_x
    zz, yy, xx = zz + first_z * (z + all_z), yy + first_y * (y + all_y), xx + first_x * (x + all_x)
    for column, total in enumerate((n, all_z, all_y, zz, yy, zy + first_z * y + first_y * all_z, all_x, xx)):
        rows[np.uint64(at + column)] = total
    if has_mixed:
        zx, yx = _halves(mixed)
        rows[np.uint64(at + ZX)] = zx + first_z * x + first_x * all_z
        rows[np.uint64(at + YX)] = yx + first_y * x + first_x * all_y
