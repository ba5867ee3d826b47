"""A small picture of a look: a branching vessel in a ball of tissue."""

import numpy as np

from napari_maxtree.scene.looks import Look

# From (x, y) to (x, y), and the radius, in a square from -1 to 1.
_TUBES = (
    (0, 0.95, -0.05, 0.2, 0.17),
    (-0.05, 0.2, -0.5, -0.4, 0.12),
    (-0.05, 0.2, 0.3, -0.2, 0.13),
    (0.3, -0.2, 0.15, -0.68, 0.08),
    (0.3, -0.2, 0.68, -0.3, 0.07),
)
_BALL = 0.92


def look_thumbnail(look: Look, side: int) -> np.ndarray:
    """RGB, as uint8."""
    y, x = (np.indices((side, side)) + 0.5) * 2 / side - 1
    depth = np.zeros((side, side))  # half of what a ray crosses
    for x0, y0, x1, y1, radius in _TUBES:
        along = (((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2)).clip(0, 1)
        apart = np.hypot(x - x0 - along * (x1 - x0), y - y0 - along * (y1 - y0))
        depth = np.maximum(depth, np.sqrt((radius**2 - apart**2).clip(0)))
    shades = depth / depth.max()
    alpha = (1 - np.exp(-6 * shades * look.extinction(shades)))[..., None]
    vessel = look.colours(0.7 * shades) * _lighting(depth, look.lighting)
    ball = np.sqrt((_BALL**2 - x**2 - y**2).clip(0))
    cover = (ball > 0) * np.minimum(look.anatomy * 1.6 * (1 - ball) ** 2 + 0.5 * look.anatomy**3, 1)
    tissue = cover[..., None] * look.anatomy_colour * _lighting(ball, look.lighting)
    return np.rint(255 * (alpha * vessel + (1 - alpha) * tissue).clip(0, 1)).astype(np.uint8)


def _lighting(height: np.ndarray, amount: float) -> np.ndarray:
    down, right = np.gradient(height * len(height) / 2)
    diffuse = (0.8 + 0.4 * right + 0.45 * down).clip(0) / np.sqrt(1 + right**2 + down**2)
    return (1 - amount + amount * (0.3 + 0.85 * diffuse))[..., None]
