"""Vessels of known length, diameter and counts, drawn at random sizes, angles, spacings and roughness."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation


class Tube(NamedTuple):
    start: np.ndarray
    stop: np.ndarray
    radius: float  # of the circle with its section's area
    flatness: float = 1.0


class Phantom(NamedTuple):
    mask: np.ndarray
    spacing: tuple
    tubes: list
    counts: tuple  # branches, junctions, ends and loops
    length: float


def ray(degrees, length):
    return length * np.array([0, np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])


def flat(random, least):
    flatness = random.uniform(1, 3)
    radius = max(random.uniform(1.5, 12), least * np.sqrt(flatness))
    return [Tube(np.zeros(3), ray(0, 16 * radius + 20), radius, flatness)], (1, 0, 2, 0)


def thick(random, least):
    radius = random.uniform(max(least, 8), 15)
    return [Tube(np.zeros(3), ray(0, 9 * radius), radius)], (1, 0, 2, 0)


def fork(random, least):
    radius, half = random.uniform(least, least + 3), random.uniform(20, 60)
    return [Tube(np.zeros(3), ray(turn, 12 * radius + 10), radius) for turn in (180, half, -half)], (
        3,
        1,
        3,
        0,
    )


def crossing(random, least):
    radius, angle = random.uniform(least + 0.5, least + 2.5), random.uniform(30, 90)
    turns = 0, angle, 180, 180 + angle
    return [Tube(np.zeros(3), ray(turn, 14 * radius + 10), radius) for turn in turns], (4, 1, 4, 0)


def twig(random, least):
    """A thin branch on a thick trunk."""
    thin, trunk, angle = (
        random.uniform(least, least + 1),
        random.uniform(2 * least + 4, 15),
        random.uniform(50, 90),
    )
    arms = [Tube(np.zeros(3), ray(turn, 5 * trunk), trunk) for turn in (0, 180)]
    return [*arms, Tube(np.zeros(3), ray(angle, 1.3 * trunk + 10 * thin), thin)], (3, 1, 3, 0)


def loop(random, least):
    """A vessel that parts around an island."""
    radius = random.uniform(least, least + 2)
    size = 7 * radius + 4
    west, east, sides = ray(180, size), ray(0, size), (ray(90, size), ray(-90, size))
    ring = [Tube(end, side, radius) for end in (west, east) for side in sides]
    return [*ring, Tube(west, 2.2 * west, radius), Tube(east, 2.2 * east, radius)], (4, 2, 2, 1)


KINDS = flat, thick, fork, crossing, twig, loop


def draw(kind, seed):
    """No radius is under 1.5 voxels or a slice's thickness, nor under 2.5 voxels where the wall is rough."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    spacing = np.ones(3)
    spacing[random.integers(3)] = random.choice([1, 1, 2, 3, 5])
    roughness = random.choice([0, 0.5])
    tubes, counts = kind(random, max(2.5 if roughness else 1.5, spacing.max()))
    turn = Rotation.from_quat(random.normal(size=4))
    turned = [each._replace(start=turn.apply(each.start), stop=turn.apply(each.stop)) for each in tubes]
    margin = max(each.radius * np.sqrt(each.flatness) for each in tubes) + 2 * spacing + 2
    ends = np.array([each[:2] for each in turned]).reshape(-1, 3)
    corner = ends.min(axis=0) - margin - random.random(3) * spacing
    turned = [each._replace(start=each.start - corner, stop=each.stop - corner) for each in turned]
    shape = np.ceil((ends.max(axis=0) + margin - corner) / spacing).astype(int)
    grid = [
        np.float32(step) * each.astype(np.float32)
        for step, each in zip(spacing, np.indices(shape, sparse=True), strict=True)
    ]
    depth = np.max([depth_in(each, grid, turn.apply((1, 0, 0))) for each in turned], axis=0)
    near = np.abs(depth) < 2
    depth[near] += roughness * random.normal(size=near.sum()).clip(-2, 2)
    pieces = ndimage.label(depth >= 0, np.ones((3, 3, 3)))[0]
    mask = pieces == pieces.flat[depth.argmax()]
    return Phantom(mask, tuple(spacing), turned, counts, sum(np.linalg.norm(b - a) for a, b, *_ in tubes))


def depth_in(tube, grid, narrow):
    """About how far each voxel lies within a tube with round caps. A flat one is thin along ``narrow``."""
    length = np.linalg.norm(tube.stop - tube.start)
    axis = (tube.stop - tube.start) / length

    def along(direction):
        return sum(
            np.float32(d) * (g - np.float32(s)) for d, g, s in zip(direction, grid, tube.start, strict=True)
        )

    beyond = (np.abs(along(axis) - np.float32(length / 2)) - np.float32(length / 2)).clip(0)
    squares = (
        along(narrow) ** 2 * tube.flatness + along(np.cross(axis, narrow)) ** 2 / tube.flatness + beyond**2
    )
    return tube.radius - np.sqrt(squares)


def roughened(mask, seed=0):
    """Flip a fifth of the voxels on either side of the wall, but take none from a vessel with no core."""
    core = ndimage.binary_erosion(mask, border_value=1)
    wall = (ndimage.binary_dilation(core) & ~core) | (ndimage.binary_dilation(mask) & ~mask)
    return mask ^ (wall & (np.random.default_rng(seed).random(mask.shape) < 0.2))
