"""A synthetic angiogram whose true vessels are known: a branching tree among blobs, shading and noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

# Lengths are fractions of the image's mean side, and brightnesses are fractions of white.
_TRUNK_RADIUS = 0.024
_TRUNK_BRIGHTNESS = 0.46
_TWIG_BRIGHTNESS = 0.30
_BLOB_RADII = (0.018, 0.065)
_BLOB_BRIGHTNESS = (0.2, 0.55)
_SHADING = (0.08, 0.30)
# Half the length of a blob's spine, in radii.
_MOST_STRETCH = 4
# In voxels. Any thinner, and a vessel would fall apart on the grid.
_THINNEST = 1.0
_CLEARANCE = 3
# By the number of dimensions.
_TWIGS = {2: 14, 3: 70}
_BLOBS = {2: 30, 3: 110}


class Phantom(NamedTuple):
    image: np.ndarray
    vessels: np.ndarray


def vessel_phantom(
    shape: Sequence[int] = (96, 128, 128),
    seed: int = 0,
    noise: float = 0.03,
    *,
    touching: bool = False,
    balls: bool = False,
) -> Phantom:
    """An 8-bit image, 2-D or 3-D, and the bool mask of its vessels.

    ``noise`` is the standard deviation of Gaussian noise as a fraction of white. It changes nothing else:
    the same seed gives the same scene at every noise level. The blobs stay clear of the vessels, unless
    ``touching`` centres every other one on a vessel, which is the hard case for a connected filter.
    With ``balls`` no blob is longer than it is wide.
    """
    shape = tuple(shape)
    if len(shape) not in (2, 3) or min(shape) < 8:
        raise ValueError(f"a phantom needs 2 or 3 axes of at least 8 voxels each, not the shape {shape}")
    if not 0 <= noise < np.inf:
        raise ValueError(f"noise must be a finite number, 0 or more, not {noise}")
    rng = np.random.default_rng(seed)
    side = float(np.prod(shape) ** (1 / len(shape)))
    structures, vessels = _draw_vessels(shape, side, rng)
    _add_blobs(structures, vessels, side, touching, 0 if balls else _MOST_STRETCH, rng)
    image = structures + _shading(shape, rng) + noise * rng.standard_normal(shape, np.float32)
    return Phantom(np.rint(255 * image.clip(0, 1)).astype(np.uint8), vessels)


def _draw_vessels(
    shape: tuple[int, ...], side: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The vessels' brightness, which fades over one voxel at the wall, and their mask."""
    brightness = np.zeros(shape, np.float32)
    inside = np.zeros(shape, bool)
    ndim = len(shape)
    twigs = _TWIGS[ndim]
    # The tree stands upright in the usual view, along the first axis of a 3-D image.
    foot = np.full(ndim, 0.5)
    foot[-2] = 1
    tips = _crown(twigs, ndim, rng)
    for start, bend, end, fed in _branches(foot, -np.eye(ndim)[-2], tips, rng):
        # Murray's law: the cube of the radius goes with the number of twigs fed.
        calibre = (fed / twigs) ** (1 / 3)
        radius = max(_THINNEST, _TRUNK_RADIUS * side * calibre)
        distance, box = _distance_to(_curve(start * shape, bend * shape, end * shape), radius + 1, shape)
        level = _TWIG_BRIGHTNESS + (_TRUNK_BRIGHTNESS - _TWIG_BRIGHTNESS) * calibre
        np.maximum(brightness[box], level * np.clip(radius + 0.5 - distance, 0, 1), out=brightness[box])
        inside[box] |= distance <= radius
    return brightness, inside


def _crown(count: int, ndim: int, rng: np.random.Generator) -> np.ndarray:
    """Where the twigs end: well spread points in the unit cube, clear of the foot of the trunk."""
    reach = np.full(ndim, 0.46)
    reach[-2] = 0.39
    centre = np.full(ndim, 0.5)
    centre[-2] = 0.43
    directions = rng.standard_normal((20 * count, ndim))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    candidates = centre + reach * directions * rng.random((20 * count, 1)) ** (1 / ndim)
    chosen = [candidates[0]]
    clearance = np.full(len(candidates), np.inf)
    while len(chosen) < count:
        clearance = np.minimum(clearance, np.linalg.norm(candidates - chosen[-1], axis=1))
        chosen.append(candidates[clearance.argmax()])
    return np.array(chosen)


def _branches(
    start: np.ndarray, heading: np.ndarray, tips: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    """Grow towards ``tips``, then fork and share them out. Yields start, bend, end and the twigs fed."""
    goal = tips.mean(axis=0)
    end = goal if len(tips) == 1 else start + 0.42 * (goal - start)
    length = np.linalg.norm(end - start)
    bend = start + 0.3 * (end - start) + length * (0.2 * heading + 0.12 * rng.standard_normal(len(start)))
    yield start, bend, end, len(tips)
    if len(tips) == 1:
        return
    heading = (end - bend) / np.linalg.norm(end - bend)
    # Split across the widest spread as seen from the fork, so that the two limbs part and never cross.
    bearings = (tips - end) / np.linalg.norm(tips - end, axis=1, keepdims=True)
    bearings -= bearings.mean(axis=0)
    widest = np.linalg.svd(bearings, full_matrices=False).Vh[0]
    order = np.argsort(bearings @ (widest * np.sign(widest[0] or 1)))
    for share in np.split(tips[order], [round(len(tips) * rng.uniform(0.35, 0.65))]):
        yield from _branches(end, heading, share, rng)


def _curve(start: np.ndarray, bend: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Points on a quadratic Bézier curve, about half a voxel apart."""
    length = np.linalg.norm(bend - start) + np.linalg.norm(end - bend)
    t = np.linspace(0, 1, 2 + int(2 * length))[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end


def _distance_to(
    points: np.ndarray, reach: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, tuple[slice, ...]]:
    """The box that holds all within ``reach`` of the points, and the distance to them (true up to reach)."""
    points = points.clip(0, np.subtract(shape, 1))
    low = np.maximum(points.min(axis=0) - reach, 0).astype(int)
    high = np.minimum(points.max(axis=0) + reach + 1, shape).astype(int)
    steps = np.arange(-np.ceil(reach), np.ceil(reach) + 1).astype(int)
    # For the cube of voxels around each point, axis by axis: their flat index in the box, and distance².
    index, squared = np.zeros((len(points), 1, 1), int), np.zeros((len(points), 1, 1))
    for along, start, stop in zip(points.T[:, :, None, None], low, high, strict=True):
        near = (np.rint(along).astype(int) + steps).clip(start, stop - 1)
        index = (index * (stop - start) + near - start).reshape(len(points), -1, 1)
        squared = (squared + (near - along) ** 2).reshape(index.shape)
    nearest = np.full(high - low, np.inf)
    np.minimum.at(nearest.ravel(), index.ravel(), squared.ravel())
    return np.sqrt(nearest), tuple(map(slice, low, high))


def _add_blobs(
    structures: np.ndarray,
    vessels: np.ndarray,
    side: float,
    touching: bool,
    most_stretch: float,
    rng: np.random.Generator,
) -> None:
    """Scatter balls and stubby capsules about as bright as the vessels, each clear of the others."""
    blobs = np.zeros_like(vessels)
    sites = np.argwhere(vessels)
    left = _BLOBS[vessels.ndim]
    for _ in range(20 * left):
        # Most are nearly round. The longer ones are thinner, and outlast the round ones as λ rises.
        stretch = most_stretch * rng.random() ** 3
        radius = max(1.5, side * np.exp(rng.uniform(*np.log(_BLOB_RADII))) / np.cbrt(1 + stretch))
        heading = rng.standard_normal(vessels.ndim)
        half = radius * stretch * heading / np.linalg.norm(heading)
        on_vessel = touching and left % 2 == 0
        centre = rng.choice(sites) if on_vessel else rng.uniform(0.04, 0.96, vessels.ndim) * vessels.shape
        spine = np.linspace(centre - half, centre + half, 2 + int(5 * stretch))
        distance, box = _distance_to(spine, radius + _CLEARANCE, vessels.shape)
        taken = blobs[box] if on_vessel else blobs[box] | vessels[box]
        if taken[distance <= radius + _CLEARANCE].any():
            continue
        blob = rng.uniform(*_BLOB_BRIGHTNESS) * np.clip((radius + 0.75 - distance) / 1.5, 0, 1)
        np.maximum(structures[box], blob, out=structures[box])
        blobs[box] |= distance <= radius
        left -= 1
        if not left:
            return


def _shading(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A smooth, uneven background: random weights on the few slowest cosines along each axis."""
    waves = 4
    field = rng.standard_normal((waves,) * len(shape), np.float32)
    for length in shape:
        orders = np.arange(waves)[:, None]
        cosines = np.cos(orders * np.linspace(0, np.pi, length)) / (1 + orders)
        field = np.tensordot(field, cosines.astype(np.float32), axes=(0, 0))
    darkest, brightest = _SHADING
    return darkest + (brightest - darkest) * (field - field.min()) / np.ptp(field)
