"""Tubeness: how much each voxel looks like the middle of a tube, from the smoothed image's Hessian.

The curvatures c₁ ≥ c₂ ≥ c₃ are the eigenvalues of −σ² times the Hessian. Across a bright tube two are
positive, and along it the third is near 0. The measure is √(c₁c₂) − c₃ / 2, with c₃ counted only if positive,
as it is in a blob; in 2-D it is c₁ − c₂ / 2. It is 0 where that is negative, or a curvature across is.
"""

from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.jit import kernel, pasted
from napari_maxtree.kernels.prepare.gaussian import half_bells, reach_of, reaches, smooth_tile
from napari_maxtree.kernels.prepare.tiles import Tile, tiles, widened
from napari_maxtree.kernels.segment.workers import Workers

_F = np.float32  # one float64 constant would halve the width of the vectors
_BLOB_PENALTY = _F(0.5)

# A 3 × 3 matrix's extreme eigenvalue needs 2 cos(⅔ arccos s) on [0, 1]. As a polynomial, exact to float32's
# precision, it lets the loop be vectorised.
_ROOT = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: 2 * np.cos(2 / 3 * np.arccos(s)), 7, (0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .astype(_F)
)

# With less, a voxel just outside a region would get no value for its neighbour's differences.
_LEAST_SIGMA_IN_A_REGION = 0.3


def tube_reach_of(sigma: float) -> int:
    """An upper bound on how far the tube measure reads around a voxel, in voxels."""
    return reach_of(max(sigma, _LEAST_SIGMA_IN_A_REGION)) + 1


def raise_to_tubeness(
    best: np.ndarray,
    image: np.ndarray,
    sigmas: Sequence[float],
    dark: bool,
    inside: np.ndarray | None,
    workers: Workers,
) -> None:
    """Raise the float32 volume ``best`` to the measure at one scale: a sigma in voxels for each axis.

    With two sigmas the volume is a single slice.
    """
    is_flat, sigmas = len(sigmas) == 2, [0.0, *sigmas][-3:]
    least = 0 if inside is None else _LEAST_SIGMA_IN_A_REGION
    weights = half_bells([max(sigma, least) for sigma in sigmas], image.shape)
    factors = (np.outer(sigmas, sigmas) * (1 if dark else -1) / np.where(np.eye(3), 1, 4)).astype(_F)

    def measure(tile: Tile) -> None:
        if inside is None or inside[tile.own].any():
            around = widened(tile.own, (1, 1), image.shape)
            smooth = smooth_tile(image, Tile(around, tile.read), weights, inside)
            z, y = tile.within(around)
            margins = (1 - z.start, 1 + z.stop - smooth.shape[0]), (1 - y.start, 1 + y.stop - smooth.shape[1])
            padded = np.pad(smooth, (*margins, (1, 1)), "edge")
            _raise(best, tile.own[0].start, tile.own[1].start, padded, factors, is_flat)

    workers.map(measure, tiles(image.shape, [reach + 1 for reach in reaches(weights)]))


@kernel
def _raise(
    best: np.ndarray, first_z: int, first_y: int, smooth: np.ndarray, factors: np.ndarray, is_flat: bool
) -> None:
    """Raise one tile to the measure. ``smooth`` has one more voxel on every side than the tile."""
    width = best.shape[2]
    zz, yy, xx = np.empty(width, _F), np.empty(width, _F), np.empty(width, _F)
    zy, zx, yx = np.empty(width, _F), np.empty(width, _F), np.empty(width, _F)
    for z in range(smooth.shape[0] - 2):
        below, here, above = smooth[z], smooth[z + 1], smooth[z + 2]
        for y in range(smooth.shape[1] - 2):
            middle, target = here[y + 1, 1:], best[first_z + z, first_y + y]
            _second(yy, factors[1, 1], here[y, 1:], middle, here[y + 2, 1:])
            _second(xx, factors[2, 2], here[y + 1], middle, here[y + 1, 2:])
            _mixed(yx, factors[1, 2], here[y], here[y, 2:], here[y + 2], here[y + 2, 2:])
            if is_flat:
                for x in range(width):
                    target[x] = max(target[x], _line(yy[x], xx[x], yx[x]))
                continue
            _second(zz, factors[0, 0], below[y + 1, 1:], middle, above[y + 1, 1:])
            _mixed(zy, factors[0, 1], below[y, 1:], below[y + 2, 1:], above[y, 1:], above[y + 2, 1:])
            _mixed(zx, factors[0, 2], below[y + 1], below[y + 1, 2:], above[y + 1], above[y + 1, 2:])
            for x in range(width):
                target[x] = max(target[x], _tube(zz[x], yy[x], xx[x], zy[x], zx[x], yx[x]))


@pasted
def _second(out: np.ndarray, factor: float, before: np.ndarray, here: np.ndarray, after: np.ndarray) -> None:
    for x in range(len(out)):
        out[x] = factor * ((before[x] - here[x]) + (after[x] - here[x]))


@pasted
def _mixed(
    out: np.ndarray, factor: float, low: np.ndarray, one: np.ndarray, other: np.ndarray, high: np.ndarray
) -> None:
    """The mixed derivative from a square's corners: ``low`` and ``high`` are on its rising diagonal."""
    for x in range(len(out)):
        out[x] = factor * ((high[x] - one[x]) - (other[x] - low[x]))


@pasted
def _line(yy: np.float32, xx: np.float32, yx: np.float32) -> np.float32:
    mean, half_gap = _F(0.5) * (yy + xx), _F(0.5) * (yy - xx)
    spread = np.sqrt(half_gap * half_gap + yx * yx)
    return mean + spread - _BLOB_PENALTY * max(mean - spread, _F(0))


@pasted
def _tube(
    zz: np.float32, yy: np.float32, xx: np.float32, zy: np.float32, zx: np.float32, yx: np.float32
) -> np.float32:
    """The 3-D measure. It solves for the least eigenvalue; invariants give the others' sum and product."""
    mean = (zz + yy + xx) * _F(1 / 3)
    a, b, c = zz - mean, yy - mean, xx - mean
    off_diagonal = zy * zy + zx * zx + yx * yx
    spread = np.sqrt((a * a + b * b + c * c + _F(2) * off_diagonal) * _F(1 / 6))
    unit = _F(1) / max(spread, _F(1e-30))
    a, b, c, d, e, f = a * unit, b * unit, c * unit, zy * unit, zx * unit, yx * unit
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    cosine = np.sqrt(min(max(_F(0.5) - _F(0.25) * determinant, _F(0)), _F(1)))
    root = _F(0)
    for coefficient in _ROOT:
        root = root * cosine + coefficient
    along = mean - spread * root
    sum_across = _F(3) * mean - along
    product_across = zz * yy + zz * xx + yy * xx - off_diagonal - along * sum_across
    across = np.sqrt(max(product_across, _F(0))) if sum_across > 0 else _F(0)
    return across - _BLOB_PENALTY * max(along, _F(0))
