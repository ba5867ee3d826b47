"""The axis points of bright lines in a 2-D image at one scale, and the pixels that each point claims."""

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.mask import UNIT, WALL_UNIT, ZERO

# The columns of a table of axis points. NORMAL is the angle across the line, and PEAK and BASE are the grey
# values on its axis and beside it.
Y, X, SCALE, NORMAL, STRENGTH, PEAK, BASE = range(7)
COLUMNS = 7

_STEPS_ALONG = 6
_EDGE_PENALTY = 0.7
_DOMINANT = 0.7  # a point with less of a stronger neighbour's strength cannot widen that neighbour


@kernel
def curvatures(smooth: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Fill ``out[0:3]`` with −scale² times the Hessian (yy, xx, yx), and the rest with its eigenvalues."""
    height, width = smooth.shape
    for y in range(height):
        up, here, down = smooth[max(y - 1, 0)], smooth[y], smooth[min(y + 1, height - 1)]
        for x in range(width):
            left, right = max(x - 1, 0), min(x + 1, width - 1)
            yy = scale**2 * (2 * here[x] - up[x] - down[x])
            xx = scale**2 * (2 * here[x] - here[left] - here[right])
            yx = scale**2 * (up[right] + down[left] - up[left] - down[right]) / 4
            mean, spread = (yy + xx) / 2, np.sqrt(((yy - xx) / 2) ** 2 + yx**2)
            out[0, y, x], out[1, y, x], out[2, y, x] = yy, xx, yx
            out[3, y, x], out[4, y, x] = mean + spread, mean - spread


@kernel
def axis_points(
    curved: np.ndarray, smooth: np.ndarray, sharp: np.ndarray, scale: float, candidates: np.ndarray
) -> np.ndarray:
    """The ``candidates``, as rows of y and x, at which the curvature across a line peaks.

    A point's strength is that curvature, averaged along the line so that blobs and noise lose. It is at most
    what the line stands out from its higher side, so that an edge has none.
    """
    yy, xx, yx, across = curved[0], curved[1], curved[2], curved[3]
    points, count = np.empty((len(candidates), COLUMNS), np.float32), 0
    for index in range(len(candidates)):
        y, x = candidates[index, 0], candidates[index, 1]
        normal = 0.5 * np.arctan2(2 * yx[y, x], yy[y, x] - xx[y, x])
        ny, nx, here = np.cos(normal), np.sin(normal), across[y, x]
        if here < _at(across, y + ny, x + nx) or here < _at(across, y - ny, x - nx):
            continue
        ahead = _curvature_along(yy, xx, yx, y, x, ny, nx, 0.6 + 0.4 * scale)
        behind = _curvature_along(yy, xx, yx, y, x, ny, nx, -0.6 - 0.4 * scale)
        slope = scale * abs(_at(smooth, y + ny, x + nx) - _at(smooth, y - ny, x - nx)) / 2
        strength = (
            0.3 * here + 0.525 * min(ahead, behind) + 0.175 * max(ahead, behind) - _EDGE_PENALTY * slope
        )
        if strength <= 0:
            continue
        one, other = _beside(sharp, y, x, ny, nx, scale), _beside(sharp, y, x, -ny, -nx, scale)
        peak = _mean_along(sharp, y, x, ny, nx, 1.0)
        point, count = points[count], count + 1
        point[Y], point[X], point[SCALE], point[NORMAL] = y, x, scale, normal
        point[STRENGTH] = min(strength, 0.8 * (peak - max(one, other)))
        point[PEAK], point[BASE] = peak, 0.85 * max(one, other) + 0.15 * min(one, other)
    return points[:count].copy()


@kernel
def claim_pixels(
    points: np.ndarray, presence: np.ndarray, walls: np.ndarray, sharp: np.ndarray, reach: float
) -> np.ndarray:
    """Score the pixels within ``reach`` scales of each point: its ``presence``, or less near its wall.

    ``walls`` has each point's wall, as a share of the way from its base to its peak.
    """
    height, width = sharp.shape
    scores, strongest = np.zeros(sharp.shape, np.uint8), np.zeros(sharp.shape, np.float32)
    for is_claiming in False, True:
        for index in range(len(points)):
            point = points[index]
            y, x, ny, nx = int(point[Y]), int(point[X]), np.cos(point[NORMAL]), np.sin(point[NORMAL])
            radius = reach * point[SCALE] + (0.5 if is_claiming else 1.5)
            strength, contrast = point[STRENGTH] / point[SCALE] ** 0.2, point[PEAK] - point[BASE]
            for j in range(max(y - int(radius), 0), min(y + int(radius) + 1, height)):
                for i in range(max(x - int(radius), 0), min(x + int(radius) + 1, width)):
                    off_axis, along = abs((j - y) * ny + (i - x) * nx), abs((i - x) * ny - (j - y) * nx)
                    if off_axis**2 + along**2 > radius**2 or along > 0.75 * radius + 0.5:
                        continue
                    if not is_claiming:
                        strongest[j, i] = max(strongest[j, i], strength)
                    elif strength >= _DOMINANT * strongest[j, i] or (off_axis < 0.55 and radius < 3):
                        over_wall = (sharp[j, i] - point[BASE]) / contrast - walls[index]
                        score = 255.0 if j == y and i == x else ZERO + UNIT * over_wall / WALL_UNIT + 0.5
                        scores[j, i] = max(scores[j, i], min(score, presence[index]))
    return scores


@step
def _curvature_along(
    yy: np.ndarray, xx: np.ndarray, yx: np.ndarray, y: int, x: int, ny: float, nx: float, stride: float
) -> float:
    """The mean curvature across the line, on one side of a point. The nearer half counts three times."""
    total = 0.0
    for count in range(1, _STEPS_ALONG + 1):
        j, i = y - nx * count * stride, x + ny * count * stride
        curvature = _at(yy, j, i) * ny * ny + 2 * _at(yx, j, i) * ny * nx + _at(xx, j, i) * nx * nx
        total += curvature * (3 if 2 * count <= _STEPS_ALONG else 1)
    return total / (2 * _STEPS_ALONG)


@step
def _beside(sharp: np.ndarray, y: int, x: int, ny: float, nx: float, scale: float) -> float:
    """The lowest grey value just outside the line, on one side."""
    lowest = np.inf
    for scales in 1.5, 2.0, 2.5:
        away = scales * scale + 1
        lowest = min(lowest, _mean_along(sharp, y + ny * away, x + nx * away, ny, nx, 1.5))
    return lowest


@step
def _mean_along(image: np.ndarray, y: float, x: float, ny: float, nx: float, by: float) -> float:
    return (
        _at(image, y, x) + _at(image, y - nx * by, x + ny * by) + _at(image, y + nx * by, x - ny * by)
    ) / 3


@step
def _at(image: np.ndarray, y: float, x: float) -> float:
    """Bilinear. Beyond the edge, the edge's values go on."""
    last_y, last_x = image.shape[0] - 1, image.shape[1] - 1
    y, x = min(max(y, 0.0), last_y), min(max(x, 0.0), last_x)
    j, i = int(y), int(x)
    k, m, down, right = min(j + 1, last_y), min(i + 1, last_x), y - j, x - i
    upper = image[j, i] + right * (image[j, m] - image[j, i])
    lower = image[k, i] + right * (image[k, m] - image[k, i])
    return upper + down * (lower - upper)
