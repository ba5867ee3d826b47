"""Size and shape from the rows of `statistics`. A voxel is a solid box, so no shape is degenerate.

Each formula takes the rows and the spacing of the image's two or three axes.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.jit import kernel, pasted, step
from napari_maxtree.kernels.tree.statistics import XX, YX, YY, ZX, ZY, ZZ, N, X, Y, Z

_FEW = 1024  # most nodes have fewer voxels, and take short cuts
_BATCH = 264  # matrices; with a power of two their entries would share a cache set
_MOST_ROUNDS = 20
_BIAS = round((2 / 3 * 127 - 0.033) * 2**23)  # of a float32 whose bits were divided by 3


def area(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    return rows[:, N]


def volume(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    return rows[:, N] * math.prod(spacing)


def inertia(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    return _inertia(rows, _three_axes([each**2 * math.prod(spacing) for each in spacing]), 0)


def non_compactness(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    relative = [each / min(spacing) for each in spacing]  # exactly 1 for cubic voxels of any size
    scale = math.prod(relative) ** (2 / len(spacing))
    return _inertia(rows, _three_axes([each**2 / scale for each in relative]), len(spacing))


def diagonal(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    return _diagonal(rows, _three_axes(spacing))


def elongation(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    variances = _relative_variances(rows, spacing)
    return variances[0] / variances[1]


def flatness(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    variances = _relative_variances(rows, spacing)
    return variances[-2] / variances[-1]


def sparseness(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    ndim = len(spacing)
    unit_ball = math.pi if ndim == 2 else 4 * math.pi / 3
    ellipsoid = unit_ball * np.sqrt((_relative_variances(rows, spacing) * (ndim + 2) / 12).prod(axis=0))
    return ellipsoid / volume(rows, [each / min(spacing) for each in spacing])


def principal_lengths(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The full axes of the ellipsoid or ellipse that has the same second moments: the longest first."""
    return 2 * min(spacing) * np.sqrt(_relative_variances(rows, spacing) * (len(spacing) + 2) / 12)


def check_moments_fit(shape: Sequence[int]) -> None:
    """Sums may wrap around, but a moment about the centre must fit; the whole volume's is the largest."""
    if math.prod(shape) * (max(shape) ** 2 // 12 + 1) >= 2**63:
        raise ValueError(
            f"the moments of an image of shape {tuple(shape)} do not fit 64 bits; use area or volume"
        )


def _three_axes(values: Sequence[float]) -> tuple[float, ...]:
    return (0.0,) * (3 - len(values)) + tuple(map(float, values))


def _relative_variances(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Twelve times the variances along the principal axes, in units of the finest step: the largest first."""
    steps = _three_axes([each / min(spacing) for each in spacing])
    return _principal_variances(rows, steps)[: len(spacing)]


@step
def _central(count: int, sum_a: int, sum_b: int, sum_ab: int) -> float:
    """Σ(a - ā)(b - b̄). Shifting to a whole centre in integers first leaves nothing to cancel."""
    if count < _FEW:  # then count times the answer fits 64 bits too
        return np.int64(np.uint64(count) * np.uint64(sum_ab) - np.uint64(sum_a) * np.uint64(sum_b)) / count
    share = 1 / count
    centre_a, centre_b = np.int64(sum_a * share + 0.5), np.int64(sum_b * share + 0.5)
    rest_a, rest_b = sum_a - centre_a * count, sum_b - centre_b * count
    shifted = (
        np.uint64(sum_ab) - np.uint64(centre_a) * np.uint64(sum_b) - np.uint64(centre_b) * np.uint64(rest_a)
    )
    return np.int64(shifted) - float(rest_a) * rest_b / count


@pasted
def _cube_root(cube: float) -> float:
    """A cube root that, unlike `pow`, is vectorised and exact on cubes: their non-compactness is 1/4.

    A third of the exponent is within 4%. Halley's steps triple the digits, and Newton's rounds them well.
    """
    root = np.float64(np.uint32(np.float32(cube).view(np.uint32) // np.uint32(3) + _BIAS).view(np.float32))
    root *= (root**3 + 2 * cube) / (2 * root**3 + cube)
    root *= (root**3 + 2 * cube) / (2 * root**3 + cube)
    root -= (root**3 - cube) / (3 * root**2)
    return np.rint(root) if np.rint(root) ** 3 == cube else root


@kernel
def _inertia(rows: np.ndarray, weights: tuple[float, ...], ndim: int) -> np.ndarray:
    """The weighted sum of the axes' second moments, divided by count^(1 + 2/ndim) unless ``ndim`` is 0."""
    values, counts = np.empty(len(rows)), np.empty(len(rows))
    for node in range(len(rows)):
        count, z, y, x = rows[node, N], rows[node, Z], rows[node, Y], rows[node, X]
        counts[node] = count
        values[node] = (
            weights[0] * (12 * _central(count, z, z, rows[node, ZZ]) + count)
            + weights[1] * (12 * _central(count, y, y, rows[node, YY]) + count)
            + weights[2] * (12 * _central(count, x, x, rows[node, XX]) + count)
        )
    if ndim == 3:
        for node in range(len(rows)):
            values[node] /= 12 * (counts[node] * _cube_root(counts[node]) ** 2)
    else:
        for node in range(len(rows)):
            values[node] /= 12 * (counts[node] ** 2 if ndim else 1.0)
    return values


@kernel
def _diagonal(rows: np.ndarray, steps: tuple[float, ...]) -> np.ndarray:
    values = np.empty(len(rows))
    for node in range(len(rows)):
        depth = (rows[node, 0] + rows[node, 3] + 1) * steps[0]
        height = (rows[node, 1] + rows[node, 4] + 1) * steps[1]
        width = (rows[node, 2] + rows[node, 5] + 1) * steps[2]
        values[node] = math.sqrt(depth * depth + height * height + width * width)
    return values


@kernel
def _principal_variances(rows: np.ndarray, steps: tuple[float, ...]) -> np.ndarray:
    """The principal variances, a column for each node. Oblique nodes are diagonalised in batches."""
    values, squares = np.empty((3, len(rows))), (steps[0] ** 2, steps[1] ** 2, steps[2] ** 2)
    matrices, nodes, waiting = np.zeros(6 * _BATCH), np.empty(_BATCH, np.int64), 0
    for node in range(len(rows)):
        count, z, y, x = rows[node, N], rows[node, Z], rows[node, Y], rows[node, X]
        _sort_into(
            values, node, squares[0], squares[1], squares[2]
        )  # right for one voxel, as most nodes have
        if count > 1:
            matrix = (
                (12 * _central(count, z, z, rows[node, ZZ]) / count + 1) * squares[0],
                (12 * _central(count, y, y, rows[node, YY]) / count + 1) * squares[1],
                (12 * _central(count, x, x, rows[node, XX]) / count + 1) * squares[2],
                12 * _central(count, z, y, rows[node, ZY]) / count * steps[0] * steps[1],
                12 * _central(count, z, x, rows[node, ZX]) / count * steps[0] * steps[2],
                12 * _central(count, y, x, rows[node, YX]) / count * steps[1] * steps[2],
            )
            _store(matrices, waiting, matrix)
            nodes[waiting], waiting = node, waiting + 1
        if waiting == _BATCH or node == len(rows) - 1:
            _diagonalise(matrices, nodes, waiting, values)
            waiting = 0
    return values


@pasted
def _diagonalise(matrices: np.ndarray, nodes: np.ndarray, count: int, values: np.ndarray) -> None:
    """Diagonalise by Jacobi rotations, which unlike the closed form stay accurate on thin shapes."""
    for _ in range(_MOST_ROUNDS):
        for _ in range(3):
            _rotate(matrices, count)
        left = 0
        for place in range(count):
            a, b, c, ab, ac, bc = _load(matrices, place)
            _sort_into(values, nodes[place], a, b, c)
            _store(matrices, left, (a, b, c, ab, ac, bc))
            nodes[left] = nodes[place]
            left += not _is_diagonal(a, b, c, ab, ac, bc)
        if left == 0:
            break
        count = left


@step
def _rotate(matrices: np.ndarray, count: int) -> None:
    """Clear each matrix's first mixed entry, and go on to the next pair of axes. It is vectorised."""
    for place in range(count):
        a, b, c, ab, ac, bc = before = _load(matrices, place)
        half = (b - a) / (2 * ab)
        tangent = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + 1))
        tangent = tangent if ab != 0 else 0.0
        cosine = 1 / math.sqrt(tangent * tangent + 1)
        mixed = cosine * (bc + tangent * ac), 0.0, cosine * (ac - tangent * bc)
        after = (b + tangent * ab, c, a - tangent * ab, *mixed)
        _store(matrices, place, before if _is_diagonal(a, b, c, ab, ac, bc) else after)


@step
def _is_diagonal(a: float, b: float, c: float, ab: float, ac: float, bc: float) -> bool:
    return abs(ab) + abs(ac) + abs(bc) <= 1e-17 * (a + b + c)


@pasted
def _load(matrices: np.ndarray, place: int) -> tuple[float, ...]:
    """A symmetric matrix: its diagonal, then the rest. Each entry has its own stretch of the array."""
    a, b, c = matrices[_at(place, 0)], matrices[_at(place, 1)], matrices[_at(place, 2)]
    return a, b, c, matrices[_at(place, 3)], matrices[_at(place, 4)], matrices[_at(place, 5)]


@pasted
def _at(place: int, entry: int) -> np.uint64:
    return np.uint64(entry * _BATCH + place)


@pasted
def _store(matrices: np.ndarray, place: int, matrix: tuple[float, ...]) -> None:
    for entry in range(6):
        matrices[_at(place, entry)] = matrix[entry]


@pasted
def _sort_into(values: np.ndarray, node: int, a: float, b: float, c: float) -> None:
    at = np.uint32(node)
    values[0, at], values[2, at] = max(a, b, c), min(a, b, c)
    values[1, at] = max(min(a, b), min(max(a, b), c))
