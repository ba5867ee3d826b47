"""Finds a vessel's wall along rays across a path, between the voxels of a mask or of a grey image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_RAYS, _MOST_SAMPLES = 32, 96
_DIP = 0.2  # voxels times the contrast: a ray passes a dip below the level that is smaller, as noise
_LEAST_CONTRAST = 3  # in widths of the noise
_BLURRED_RADII, _MOST_DIMMING = (2.5, 4.0), 0.5  # in voxels, from fully dimmed to not at all
_SPIKE = 0.18  # a ray that is longer than its section's oval by this share, and a voxel, has left the vessel
_MOST_OPEN = 0.3  # of a section's rays


class Field(NamedTuple):
    """Values whose first voxel lies at ``corner`` of an image. A flat image is one slice of 3-D."""

    values: np.ndarray
    spacing: np.ndarray
    shape: Sequence[int]  # of the image
    corner: Sequence[int] = (0, 0, 0)
    is_mask: bool = False

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Interpolated, and NaN outside the image."""
        indices = positions / self.spacing
        values = self.values.view(np.uint8) if self.values.dtype == bool else self.values
        coordinates = np.moveaxis(indices - self.corner, -1, 0)
        found = ndimage.map_coordinates(values, coordinates, np.float64, order=1, mode="nearest")
        found[((indices < -0.5) | (indices > np.array(self.shape) - 0.5)).any(axis=-1)] = np.nan
        return found


class Walls(NamedTuple):
    distances: np.ndarray  # for each section and ray
    is_open: np.ndarray  # each section: too much of its wall was not found
    is_cut: np.ndarray  # it is open because of the image's edge
    is_faint: np.ndarray
    middles: np.ndarray  # the value in each section's middle


def ray_directions(is_flat: bool) -> np.ndarray:
    """Each ray's parts along a section's two axes. A flat image has only the first."""
    count = 2 if is_flat else _RAYS
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles) * (not is_flat)], axis=1)


def find_walls(
    field: Field,
    centres: np.ndarray,
    rays: np.ndarray,
    radii: np.ndarray,
    reach: np.ndarray,
    lumen_values: np.ndarray,
    voxel: float,
) -> Walls:
    """``rays`` are unit vectors for each centre, and ``radii`` a guess. Structures are bright.

    In a grey image the wall is halfway between the section's middle and its surroundings. Blur dims the
    middle of a tight narrowing, so there the vessel's ``lumen_values`` stand in for it.
    """
    samples = int(min(2.5 * reach.max() / voxel, _MOST_SAMPLES)) + 2
    along = reach[:, None, None] * np.linspace(0, 1, samples)
    values = field.at(centres[:, None, None] + along[..., None] * rays[:, :, None])
    is_outside = ~np.isfinite(values)
    if field.is_mask:
        heights, is_faint, middles = values - 0.5, np.zeros(len(centres), bool), np.ones(len(centres))
    else:
        values[is_outside] = np.nan
        heights, is_faint, middles = _heights(
            values, along, radii[:, None, None], lumen_values[:, None, None], voxel
        )
    heights[is_outside] = 0

    # The wall is where the sum of the heights is greatest, before it first falls by more than a dip.
    sums = heights.cumsum(axis=-1) * along[..., 1:2] / voxel
    has_fallen = np.maximum.accumulate(np.maximum.accumulate(sums, axis=-1) - sums > _DIP, axis=-1)
    last = np.where(has_fallen, -np.inf, sums).argmax(axis=-1)[..., None].clip(max=samples - 2)
    inner, outer = (np.take_along_axis(heights, at, -1)[..., 0] for at in (last, last + 1))
    share = np.divide(inner, inner - outer, out=np.zeros_like(inner), where=inner > outer).clip(0, 1)
    distances = np.maximum((last[..., 0] + share) * along[..., 1], 0.1 * voxel)
    is_lost = ~has_fallen[..., -1]
    is_cut = (is_lost & is_outside.any(axis=-1)).mean(axis=1) > _MOST_OPEN / 2
    if rays.shape[1] > 2:
        distances, is_lost = _closed(distances, is_lost, voxel)
    is_open = (is_lost.mean(axis=1) > _MOST_OPEN) | (heights[:, :, :2].mean(axis=(1, 2)) <= 0)
    return Walls(distances, is_open, is_cut & is_open, is_faint, middles)


def _heights(
    values: np.ndarray, along: np.ndarray, radii: np.ndarray, lumen_values: np.ndarray, voxel: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values above each section's level, as shares of its contrast; if it is faint; and its middle."""
    lag = min(max(round(1.5 * voxel / along[:, 0, 1].mean()), 1), values.shape[-1] - 1)
    noise = _quantile(np.abs(values[..., lag:] - values[..., :-lag]), 0.5)
    inner = _quantile(np.where(along <= np.maximum(0.45 * radii, 0.5 * voxel), values, np.nan), 0.5)
    outer = _quantile(np.where(along >= 1.25 * radii + voxel, values, np.nan), 0.4)
    is_faint = ~(inner - outer > _LEAST_CONTRAST * noise)
    contrast = np.where(inner > outer, inner - outer, np.inf)
    dimming = np.nan_to_num((lumen_values - inner) / contrast).clip(0, _MOST_DIMMING)
    level = 0.5 + dimming / 2 * np.interp(radii / voxel, _BLURRED_RADII, (1, 0))
    heights = np.nan_to_num((values - outer) / contrast - level).clip(-0.5, 0.5)
    if values.shape[1] > 2:
        heights = ndimage.convolve1d(heights, [0.25, 0.5, 0.25], axis=1, mode="wrap")
    return heights, is_faint.ravel(), inner.ravel()


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Of each section's values that are not NaN."""
    ordered = np.sort(values.reshape(len(values), -1), axis=1)
    counts = np.isfinite(ordered).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, (share * counts).astype(int), 1)[..., None]


def _closed(distances: np.ndarray, is_lost: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray]:
    """Put the rays that found no wall, or ran into a side branch, on an oval through the rest."""
    angles = 2 * np.pi * np.arange(distances.shape[1]) / distances.shape[1]
    waves = np.stack(
        [np.ones_like(angles), *(wave(n * angles) for n in (1, 2) for wave in (np.cos, np.sin))], 1
    )
    logs, is_out = np.log(distances), is_lost
    for _ in range(3):
        weighted = np.where(is_out, 1e-4, 1)[..., None] * waves
        stiffness = np.diag([0, 0.3, 0.3, 0.3, 0.3])  # where much is missing, the oval tends to a circle
        terms = np.linalg.solve(
            weighted.swapaxes(1, 2) @ waves + stiffness, weighted.swapaxes(1, 2) @ logs[..., None]
        )
        oval = np.exp(terms[..., 0] @ waves.T)
        is_out = is_lost | (distances > (1 + _SPIKE) * oval + voxel / 2)
    return np.where(is_out, oval, distances), is_out
