"""Made scans whose length of vessel, or number of cells, is known."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def vessel_scan(
    seed: int, length: float, brightness: float, noise: float, shape: Sequence[int] = (48, 96, 96)
) -> np.ndarray:
    """Winding tubes of this total length and of radius 1.2 to 3, on a shaded background, as uint16."""
    rng, sides = np.random.default_rng(seed), np.array(shape, float)
    points: list[np.ndarray] = []
    radii: list[float] = []
    while len(points) < int(2 * length):
        branches = bool(points) and rng.random() < 0.6
        at = points[rng.integers(len(points))] if branches else rng.uniform(3, sides - 4)
        way, radius = rng.normal(size=len(shape)), rng.uniform(1.2, 3)
        for _ in range(min(rng.integers(60, 160), int(2 * length) - len(points))):
            way = way / np.linalg.norm(way) + 0.05 * rng.normal(size=len(shape))
            way += 0.15 * ((at < 7) * 1.0 - (at > sides - 8))  # it turns away from the sides
            at = at + 0.5 * way / np.linalg.norm(way)
            points.append(at)
            radii.append(radius)
    voxels = np.indices(shape).reshape(len(shape), -1).T
    distances, nearest = KDTree(points).query(voxels, distance_upper_bound=4)
    tubes = (np.array([*radii, 0])[nearest] + 0.5 - distances).clip(0, 1).reshape(shape)
    image = brightness * (0.3 + 0.1 * _shading(rng, shape) + ndimage.gaussian_filter(tubes, 0.7))
    return np.rint(200 + image + rng.normal(0, noise, shape)).clip(0).astype(np.uint16)


def cell_scan(
    seed: int,
    count: int,
    shape: Sequence[int],
    radius: float,
    *,
    crowded: bool = False,
    dark: bool = False,
    noise: float = 0.1,
    spacing: Sequence[float] | None = None,
) -> np.ndarray:
    """Oval cells of unlike size and brightness. Most ``crowded`` ones press into a neighbour."""
    rng, ndim = np.random.default_rng(seed), len(shape)
    steps = np.ones(ndim) if spacing is None else np.array(spacing)
    sides, centres, radii = shape * steps, np.zeros((0, ndim)), np.zeros(0)
    while len(radii) < count:
        own, at = radius * rng.uniform(0.8, 1.2), rng.uniform(0, sides)
        if crowded and len(radii) and rng.random() < 0.85:
            other, way = rng.integers(len(radii)), rng.normal(size=ndim)
            at = centres[other] + way / np.linalg.norm(way) * (own + radii[other]) * rng.uniform(0.88, 1)
        is_clear = np.linalg.norm(centres - at, axis=1) >= (own + radii) * (0.87 if crowded else 1.3)
        if is_clear.all() and (at > own).all() and (at < sides - own).all():
            centres, radii = np.vstack([centres, at]), np.append(radii, own)
    cells, positions = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1) * steps
    for at, own in zip(centres, radii, strict=True):
        box = tuple(
            slice(max(int(low), 0), int(high) + 1)
            for low, high in zip((at - 2 * own) / steps, (at + 2 * own) / steps, strict=True)
        )
        turn, stretch = (
            np.linalg.qr(rng.normal(size=(ndim, ndim)))[0],
            rng.uniform(1, 1.15) ** np.linspace(-1, 1, ndim),
        )
        depth = own - np.linalg.norm((positions[box] - at) @ turn * stretch, axis=-1)
        cells[box] = np.maximum(cells[box], rng.uniform(0.65, 1) * (depth + 0.5).clip(0, 1))
    image = (
        ndimage.gaussian_filter(cells, 0.8 / steps)
        + 0.15 * _shading(rng, shape)
        + rng.normal(0, noise, shape)
    )
    return np.rint(3000 - 1000 * image if dark else 1000 + 1000 * image).astype(np.uint16)


def _shading(rng: np.random.Generator, shape: Sequence[int]) -> np.ndarray:
    coarse = rng.uniform(-1, 1, (3,) * len(shape))
    return ndimage.zoom(coarse, np.divide(shape, 3), order=1)
