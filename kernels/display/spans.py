"""For each tile of the screen, the stretches of its rays that can meet anything.

Boxes of voxels are projected onto a grid of tiles and depth slices. All rays of a tile then skip the same
slices, so a renderer that works on several pixels at once never waits for one of them. ``matrix`` takes a
box's (x, y, z, 1) to (column × w, row × w, slice, w), and ``reach`` is how far it extends in each of these.
A span is written as (first slice, end, bound), and a tile's list ends in zeros.
"""

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, light_step

_ONE, _ALL = np.uint64(1), np.uint64(2**64 - 1)


@kernel
def mark_slices(boxes: np.ndarray, matrix: np.ndarray, reach: np.ndarray, bits: np.ndarray) -> None:
    """Set the bit of each slice that a box touches. ``bits`` has rows, columns and 64-bit words."""
    rows, columns, words = bits.shape
    for box in range(len(boxes)):
        top, bottom, left, right, near, far = _cells(boxes[box], matrix, reach, rows, columns, 64 * words - 1)
        for word in range(near >> 6, (far + 63) >> 6):
            first, count = max(near - 64 * word, 0), min(far - 64 * word, 64)
            touched = (_ALL << np.uint64(first)) & (_ALL >> np.uint64(64 - count))
            for row in range(np.uint64(top), np.uint64(bottom)):
                for column in range(np.uint64(left), np.uint64(right)):
                    bits[row, column, np.uint64(word)] |= touched


@kernel
def list_marked(bits: np.ndarray, spans: np.ndarray) -> None:
    """Each tile's runs of marked slices, the nearest first. Those that find no room join the last."""
    for row in range(bits.shape[0]):
        for column in range(bits.shape[1]):
            count, carry = 0, np.uint64(0)
            for word in range(bits.shape[2]):
                marked = bits[row, column, word]
                edges, carry = marked ^ (marked << _ONE | carry), marked >> np.uint64(63)
                while edges:
                    bit = lowest_bit(edges)
                    edges &= edges - _ONE
                    if not marked >> np.uint64(bit) & _ONE:
                        spans[row, column, count - 1, 1] = 64 * word + np.int64(bit)
                    elif count < spans.shape[2] - 1:
                        spans[row, column, count, 0] = 64 * word + np.int64(bit)
                        spans[row, column, count, 2] = 255
                        count += 1


@kernel
def raise_slices(
    boxes: np.ndarray, bounds: np.ndarray, matrix: np.ndarray, reach: np.ndarray, grid: np.ndarray
) -> None:
    """Raise each cell of ``grid`` (row, column, slice) to the highest bound of the boxes that touch it."""
    rows, columns, slices = grid.shape
    for box in range(len(boxes)):
        top, bottom, left, right, near, far = _cells(boxes[box], matrix, reach, rows, columns, slices)
        for place in range(np.uint64(near), np.uint64(far)):
            for row in range(np.uint64(top), np.uint64(bottom)):
                for column in range(np.uint64(left), np.uint64(right)):
                    grid[row, column, place] = max(grid[row, column, place], bounds[box])


@kernel
def list_by_bound(grid: np.ndarray, spans: np.ndarray) -> int:
    """Each tile's runs of one bound: the highest first, then the nearest. Returns the most in any tile."""
    longest = 0
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            count, latest, before = 0, 0, np.uint8(0)
            for place in range(grid.shape[2]):
                bound = grid[row, column, place]
                if bound and bound != before:
                    latest, count = count, count + 1
                    while latest and spans[row, column, latest - 1, 2] < bound:
                        for part in range(3):
                            spans[row, column, latest, part] = spans[row, column, latest - 1, part]
                        latest -= 1
                    spans[row, column, latest, 0], spans[row, column, latest, 2] = place, bound
                if bound:
                    spans[row, column, latest, 1] = place + 1
                before = bound
            longest = max(longest, count)
    return longest


@light_step
def _cells(
    box: np.ndarray, matrix: np.ndarray, reach: np.ndarray, rows: int, columns: int, slices: int
) -> tuple[int, int, int, int, int, int]:
    """The first row that a box touches and the end of them; then the same for columns and slices."""
    x, y, z = box[0], box[1], box[2]
    across = matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3]
    up = matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3]
    depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3]
    w = matrix[3, 0] * x + matrix[3, 1] * y + matrix[3, 2] * z + matrix[3, 3]
    # A box that reaches behind the eye extends without bound.
    near, far = 1 / max(w - reach[3], 1e-12), 1 / max(w + reach[3], 1e-12)
    left, right, low, high = across - reach[0], across + reach[0], up - reach[1], up + reach[1]
    return (
        int(min(max(min(low * near, low * far), 0), rows)),
        int(min(max(max(high * near, high * far) + 1, 0), rows)),
        int(min(max(min(left * near, left * far), 0), columns)),
        int(min(max(max(right * near, right * far) + 1, 0), columns)),
        int(min(max(depth - reach[2], 0), slices)),
        int(min(max(depth + reach[2] + 1, 0), slices)),
    )
