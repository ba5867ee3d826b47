"""Vessels whose true axes and radii are known."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation


def line(start, stop):
    return np.linspace(start, stop, 400)


def tube(size):
    return [line((0, 0, 0), (0, 0, 2 * size))]


def ring(size):
    angles = np.linspace(0, 2 * np.pi, 800)
    return [0.55 * size * np.stack([0 * angles, np.sin(angles), np.cos(angles)], axis=1)]


def helix(size):
    angles = np.linspace(0, 4 * np.pi, 1500)
    return [0.35 * size * np.stack([angles / 4, np.sin(angles), np.cos(angles)], axis=1)]


def star(size, degrees):
    turns = np.radians(degrees)
    return [line((0, 0, 0), (0, size * np.sin(turn), size * np.cos(turn))) for turn in turns]


def fork(size):
    return star(size, (180, 35, -35))


def tee(size):
    return star(size, (180, 0, 90))


def crossing(size):
    return star(size, (0, 90, 180, 270))


# Branches, junctions, ends and loops.
COUNTS = {
    tube: (1, 0, 2, 0),
    helix: (1, 0, 2, 0),
    ring: (1, 0, 0, 1),
    fork: (3, 1, 3, 0),
    tee: (3, 1, 3, 0),
    crossing: (4, 1, 4, 0),
}


def length_of(curves):
    return sum(np.linalg.norm(np.diff(curve, axis=0), axis=1).sum() for curve in curves)


def drawn(curves, radius, spacing, seed):
    """The voxels within ``radius`` of the curves, and the curves' points. Seed 0 leaves them on the axes."""
    rng, ndim = np.random.default_rng(seed), len(spacing)
    points = np.concatenate(curves)
    if seed:
        turn = rng.normal(size=3) * 2 if ndim == 3 else (rng.uniform(0, 6), 0, 0)
        points = Rotation.from_rotvec(turn).apply(points)
    points = points[:, -ndim:]
    margin = np.ceil(radius / np.array(spacing)) + 2 + (rng.random(ndim) if seed else 0)
    points = points - points.min(axis=0) + margin * spacing
    shape = np.ceil(points.max(axis=0) / spacing + margin).astype(int)
    centres = np.indices(shape).reshape(ndim, -1).T * spacing
    gap = np.linalg.norm(curves[0][1] - curves[0][0])
    distances = cKDTree(points).query(centres, distance_upper_bound=np.hypot(radius, gap / 2) + 1e-6)[0]
    return np.isfinite(distances).reshape(shape), points
