"""Centres a path in its vessel, and measures the section at each of its points."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg import solveh_banded

from napari_maxtree.network.walls import Field, Walls, find_walls, ray_directions

_ROUNDS = 3
_SECTIONS_AT_ONCE = 256
_STIFFNESS = 0.6  # radii over which the path is smoothed
_DOUBTED = 0.1  # the weight of a point that has no section, beside one that has
_OBLONG = 1.4
_REACH = 2.2  # of a ray, in the greatest radius nearby


class Profile(NamedTuple):
    """An entry for each point. Where there is a flag, the three measures are NaN."""

    positions: np.ndarray
    axes: np.ndarray  # two unit vectors across the path, which twist as little as can be
    radii: np.ndarray  # of the circle with the section's area; in a flat image, half the width
    least_widths: np.ndarray
    greatest_widths: np.ndarray
    flags: np.ndarray  # why there is no section: "junction", "edge", "faint" or "open"


def measure_profile(
    field: Field, positions: np.ndarray, radii: np.ndarray, in_junction: np.ndarray, normal: np.ndarray | None
) -> Profile:
    """From evenly spaced points and a guess of their radii. A flat image has a ``normal``."""
    in_plane = field.spacing if normal is None else field.spacing[normal == 0]
    voxel, coarsest = in_plane.min(), in_plane.max()
    step = max(
        np.linalg.norm(np.diff(positions, axis=0), axis=1).sum() / max(len(positions) - 1, 1), 1e-3 * voxel
    )
    window, directions = (
        min(int(8 * radii.max() / step), 2 * len(radii)) | 1,
        ray_directions(normal is not None),
    )
    reach = _REACH * ndimage.maximum_filter1d(radii, window) + 3 * coarsest
    centres, weights, lumen_values = positions, np.ones(len(radii)), np.full(len(radii), np.nan)
    for _ in range(_ROUNDS):
        # A narrowing has its vessel's direction.
        stiff = _STIFFNESS * np.maximum(ndimage.grey_closing(radii, window), 3 * coarsest)
        axes = _axes_across(_smoothed(centres, weights, stiff / step), normal)
        rays = directions @ axes
        parts = [
            find_walls(field, centres[part], rays[part], radii[part], reach[part], lumen_values[part], voxel)
            for part in (slice(at, at + _SECTIONS_AT_ONCE) for at in range(0, len(radii), _SECTIONS_AT_ONCE))
        ]
        walls = Walls(*map(np.concatenate, zip(*parts, strict=True)))
        is_found = ~(in_junction | walls.is_open | walls.is_faint)
        lengths, power = walls.distances, 1 if normal is not None else 2
        shifts = np.einsum("nr,nri->ni", lengths ** (power + 1), rays) / (lengths**power).sum(
            axis=1, keepdims=True
        )
        weights = np.where(is_found, 1, _DOUBTED)
        found = np.where(is_found[:, None], centres + shifts * power / (power + 1), positions)
        if is_found.any():
            measured = (lengths**power).mean(axis=1) ** (1 / power)
            radii = np.interp(np.arange(len(radii)), np.flatnonzero(is_found), measured[is_found])
            middles = np.interp(np.arange(len(radii)), np.flatnonzero(is_found), walls.middles[is_found])
            lumen_values = ndimage.grey_closing(ndimage.uniform_filter1d(middles, 5), window)
        centres = _smoothed(found, weights, np.maximum(_STIFFNESS * radii, coarsest) / step)

    # Or the steps of the voxels would add to each width.
    corners = (
        ndimage.gaussian_filter(
            lengths, (min(voxel / step, len(lengths)), 0.7 * (normal is None)), mode=("nearest", "wrap")
        )[..., None]
        * directions
    )
    widths = np.ptp(corners @ directions[: len(directions) // 2].T, axis=1)
    is_oblong = widths.max(axis=1) > _OBLONG * widths.min(axis=1)
    if is_oblong.mean() < 0.5:  # then such sections beside a junction still take in some of it
        in_junction = ndimage.binary_propagation(in_junction, mask=in_junction | is_oblong)
        is_found &= ~in_junction
    flags = np.select(
        [in_junction, walls.is_cut, walls.is_faint, walls.is_open], ["junction", "edge", "faint", "open"], ""
    )
    mean_radii, widths = (_blurred(each, is_found, 0.45 * voxel / step) for each in (radii[:, None], widths))
    least, greatest = (
        np.minimum(widths.min(axis=1), 2 * mean_radii[:, 0]),
        np.maximum(widths.max(axis=1), 2 * mean_radii[:, 0]),
    )
    return Profile(centres, axes, mean_radii[:, 0], least, greatest, flags)


def _blurred(values: np.ndarray, is_known: np.ndarray, sigma: float) -> np.ndarray:
    """Blur the known rows along the path, which takes out the voxels' steps. The others become NaN."""
    sums, weights = (
        ndimage.gaussian_filter1d(each * is_known[:, None], min(sigma, len(values)), axis=0)
        for each in (values, np.ones((len(values), 1)))
    )
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=is_known[:, None])


def _smoothed(points: np.ndarray, weights: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Whittaker's smoother: near the points by their weights, and hardly bending within so many points."""
    if len(points) < 3:
        return points
    bands, penalty = np.zeros((3, len(points))), np.minimum(widths[1:-1], 300) ** 4
    bands[0] = weights + np.convolve(penalty, [1, 4, 1])
    bands[1, :-1], bands[2, :-2] = np.convolve(penalty, [-2, -2]), penalty
    return points[0] + solveh_banded(bands, weights[:, None] * (points - points[0]), lower=True)


def _axes_across(points: np.ndarray, normal: np.ndarray | None) -> np.ndarray:
    tangents = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 3))
    lengths = np.linalg.norm(tangents, axis=1, keepdims=True)
    any_way = np.eye(3)[2 if normal is None else normal.argmin()]
    tangents = np.divide(tangents, lengths, out=np.zeros_like(tangents) + any_way, where=lengths > 0)
    if normal is not None:
        return np.stack([np.cross(tangents, normal), np.broadcast_to(normal, tangents.shape)], axis=1)
    across, way = (
        np.empty_like(tangents),
        np.eye(3)[2 - np.abs(tangents.mean(axis=0))[::-1].round(1).argmin()],
    )
    for row, tangent in zip(across, tangents, strict=True):
        way = way - (way @ tangent) * tangent
        way = way if way @ way > 1e-6 else np.cross(tangent, np.eye(3)[np.abs(tangent).argmin()])
        row[:] = way = way / np.sqrt(way @ way)
    return np.stack([across, np.cross(tangents, across)], axis=1)
