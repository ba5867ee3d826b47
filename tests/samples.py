"""Seeded images for the property tests."""

import numpy as np
from scipy import ndimage

CONNECTIVITIES = [4, 8, 6, 18, 26]
DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
FOUR_RULES = ["direct", "min", "max", "subtractive"]


def random_image(rng, connectivity, levels=None, longest=None):
    """Noise or a smooth field of a random shape, with few levels (plateaus) or many."""
    ndim = 2 if connectivity in (4, 8) else 3
    shape = rng.integers(1, (longest or (18 if ndim == 2 else 8)) + 1, ndim)
    field = ndimage.gaussian_filter(rng.random(shape), rng.choice([0, 0, 0.7]))
    field = (field - field.min()) / (np.ptp(field) or 1)
    return (field * ((levels or rng.choice([2, 3, 6, 20, 200])) - 0.001)).astype(np.uint8)


def random_spacing(rng, image):
    return tuple(rng.uniform(0.3, 3, image.ndim).tolist())


def spread_over(image, dtype, rng):
    """The image's levels, in their order, moved all over the dtype's range, both ends included."""
    dtype, count = np.dtype(dtype), int(image.max()) + 1
    if dtype.kind == "b":
        return image > np.median(image)
    if dtype.kind == "f":
        levels = np.sort(rng.standard_normal(count) * 10.0 ** rng.integers(-3, 4, count)).astype(dtype)
    else:
        limits = np.iinfo(dtype)
        levels = np.sort(rng.integers(limits.min, limits.max, count, dtype, endpoint=True))
        levels[0], levels[-1] = limits.min, limits.max
    return levels[image]
