"""Size and shape from the rows of `statistics`. A voxel is a solid box, so no shape is degenerate.

Each formula takes the rows and the spacing of the image's two or three axes.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.tree.statistics import XX, YX, YY, ZX, ZY, ZZ, N, X, Y, Z

_FEW = 1024  # most nodes have fewer voxels, and take short cuts
_CUBE_ROOTS = np.cbrt(np.arange(float(_FEW)))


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
    extent = (rows[:, :3] + rows[:, 3:] + 1) * _three_axes(spacing)
    return np.sqrt(np.square(extent).sum(axis=1))


def elongation(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    variances = _relative_variances(rows, spacing)
    return variances[:, 0] / variances[:, 1]


def flatness(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    variances = _relative_variances(rows, spacing)
    return variances[:, -2] / variances[:, -1]


def sparseness(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    ndim = len(spacing)
    unit_ball = math.pi if ndim == 2 else 4 * math.pi / 3
    ellipsoid = unit_ball * np.sqrt((_relative_variances(rows, spacing) * (ndim + 2) / 12).prod(axis=1))
    return ellipsoid / volume(rows, [each / min(spacing) for each in spacing])


def check_moments_fit(shape: Sequence[int]) -> None:
    """Sums may wrap around, but a moment about the centre must fit; the whole volume's is the largest."""
    if math.prod(shape) * (max(shape) ** 2 // 12 + 1) >= 2**63:
        raise ValueError(
            f"the moments of an image of shape {tuple(shape)} do not fit 64 bits; use area or volume"
        )


def _three_axes(values: Sequence[float]) -> tuple[float, ...]:
    return (0.0,) * (3 - len(values)) + tuple(map(float, values))


def _relative_variances(rows: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Twelve times the variances along the principal axes, largest first, in units of the finest step."""
    return _principal_variances(rows, _three_axes([each / min(spacing) for each in spacing]))[
        :, : len(spacing)
    ]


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


@step
def _cube_root(count: int) -> float:
    """Exact on cubes, so that a cube's non-compactness is exactly 1/4."""
    if count < _FEW:
        return _CUBE_ROOTS[np.uint32(count)]
    guess = count ** (1 / 3)
    return guess - (guess * guess * guess - count) / (3 * guess * guess)


@kernel
def _inertia(rows: np.ndarray, weights: tuple[float, ...], ndim: int) -> np.ndarray:
    """The weighted sum of the axes' second moments, divided by count^(1 + 2/ndim) unless ``ndim`` is 0."""
    values = np.empty(len(rows))
    for node in range(len(rows)):
        count, z, y, x = rows[node, N], rows[node, Z], rows[node, Y], rows[node, X]
        twelve_moments = (
            weights[0] * (12 * _central(count, z, z, rows[node, ZZ]) + count)
            + weights[1] * (12 * _central(count, y, y, rows[node, YY]) + count)
            + weights[2] * (12 * _central(count, x, x, rows[node, XX]) + count)
        )
        divisor = 12.0
        if ndim == 3:
            divisor *= count * _cube_root(count) ** 2
        elif ndim == 2:
            divisor *= float(count) * count
        values[node] = twelve_moments / divisor
    return values


@kernel
def _principal_variances(rows: np.ndarray, steps: tuple[float, ...]) -> np.ndarray:
    """By Jacobi rotations, which unlike the closed form stay accurate on long thin shapes."""
    values = np.empty((len(rows), 3))
    for node in range(len(rows)):
        count, z, y, x = rows[node, N], rows[node, Z], rows[node, Y], rows[node, X]
        a = (12 * _central(count, z, z, rows[node, ZZ]) / count + 1) * steps[0] ** 2
        b = (12 * _central(count, y, y, rows[node, YY]) / count + 1) * steps[1] ** 2
        c = (12 * _central(count, x, x, rows[node, XX]) / count + 1) * steps[2] ** 2
        ab = 12 * _central(count, z, y, rows[node, ZY]) / count * steps[0] * steps[1]
        ac = 12 * _central(count, z, x, rows[node, ZX]) / count * steps[0] * steps[2]
        bc = 12 * _central(count, y, x, rows[node, YX]) / count * steps[1] * steps[2]
        for _ in range(60):
            if abs(ab) + abs(ac) + abs(bc) <= 1e-17 * (a + b + c):
                break
            if ab != 0:
                half = (b - a) / (2 * ab)
                tangent = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + 1))
                cosine = 1 / math.sqrt(tangent * tangent + 1)
                a, b = a - tangent * ab, b + tangent * ab
                ab, ac, bc = 0.0, cosine * (ac - tangent * bc), cosine * (bc + tangent * ac)
            a, b, c, ab, ac, bc = b, c, a, bc, ab, ac  # on to the next pair of axes
        values[node, 0], values[node, 2] = max(a, b, c), min(a, b, c)
        values[node, 1] = max(min(a, b), min(max(a, b), c))
    return values
