"""Scores a scan by height above the local background: for vessels in 3-D, and for objects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.mask import UNIT
from napari_maxtree.kernels.mask.walls import score_slice
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.background import fit_background, local_li_level
from napari_maxtree.mask.local_means import LocalMeans
from napari_maxtree.prepare.filters import smoothed


class HeightRule(NamedTuple):
    """Lengths are in voxels of the finest axis."""

    detection_sigma: float  # the smoothing that decides where a structure is
    wall_sigma: float  # and that which decides how wide
    noise_factor: float  # a structure is this many times the noise above the background,
    li_factor: float  # and this many times Li's level
    flat_share: float  # and, on a background that has been clipped flat, this share of the brightest
    reach: float  # within which its own peak is sought
    blur_allowance: float
    wall_shift: float  # makes up for what the smoothing does to a thin structure
    score_sigma: float  # rounds the wall
    grain_allowance: float  # makes up for noise, which raises each peak and so would move the wall inwards


VESSELS = HeightRule(1.05, 0.7, 2.3, 0.75, 0.18, 2, 2.5, -0.07, 0.7, 2.1)
OBJECTS = HeightRule(1.2, 1.0, 3.0, 0.8, 0.1, 3, 0.5, 0.0, 0.7, 6.0)
_CORE = np.uint8(UNIT)  # rounding lowers no score by more, or it would erase a vessel one voxel wide
_TEXTURE, _DIM = 7, 0.3  # times the noise, and a share of the structures' 90th percentile


def height_scores(
    image: np.ndarray,
    usable: np.ndarray | None,
    spacing: Sequence[float],
    dark: bool,
    wall: float,
    rule: HeightRule,
    workers: Workers,
) -> np.ndarray:
    voxel, means = min(spacing), LocalMeans(image.shape, spacing)
    scores = np.zeros(image.shape, np.uint8)

    def bright(sigma: float) -> np.ndarray:
        values = smoothed(image, sigma * voxel, spacing, usable, workers)
        if usable is not None:
            values[~usable] = np.nan
        return np.negative(values, out=values) if dark else values

    smooth = bright(rule.detection_sigma)
    samples = np.array(smooth[means.grid])
    used = np.isfinite(samples)
    if not used.any() or not np.ptp(samples[used]) > 1e-6 * np.abs(samples[used]).max():
        return scores
    offset = np.median(samples[used])  # float32 sums would lose a small contrast on a large offset
    samples = np.where(used, samples - offset, np.float32(0))
    background = fit_background(samples, used, means)
    heights = samples - means.at_samples(background.level)
    li = local_li_level(heights, used, means)
    level = np.maximum(rule.noise_factor * background.noise, rule.li_factor * li)
    if (structures := heights[used & (heights > means.at_samples(level))]).size:
        (bright_part, top), raw = np.percentile(structures, [90, 99]), image[means.grid][used]
        # Tissue has brighter patches than its noise explains, so what is dim must stand out further.
        level = np.maximum(level, np.minimum(_TEXTURE * background.noise, np.float32(_DIM * bright_part)))
        if np.mean(raw == (raw.max() if dark else raw.min())) > 0.5:  # clipped flat, so the noise is unknown
            level = np.maximum(level, np.float32(rule.flat_share * top))

    reach = [
        0 if axis == means.slice_axis else round(rule.reach * voxel / step)
        for axis, step in enumerate(spacing)
    ]
    sharp, is_quiet = bright(rule.wall_sigma), used & (heights < means.at_samples(level))
    if is_quiet.any():
        grain = np.median(np.abs(sharp[means.grid] - smooth[means.grid])[is_quiet])
        sharp += np.float32(rule.grain_allowance * grain)
    volumes = [as_volume(smooth), as_volume(sharp)]
    del smooth, sharp
    rz, ry, rx = [0, *reach][-3:]
    settings = (rz, ry, rx), float(wall + rule.wall_shift), float(rule.blur_allowance)

    def score(z: int) -> None:
        base = means.at_slice(background.level, z) + offset
        score_slice(volumes[0], volumes[1], z, base, means.at_slice(level, z), *settings, as_volume(scores))

    workers.map(score, range(len(volumes[0])))
    volumes.clear()  # of all the memory that a mask takes, these are most
    rounded = smoothed(scores, rule.score_sigma * voxel, spacing, usable, workers, np.uint8, 1)
    return np.maximum(rounded, np.maximum(scores, _CORE) - _CORE, out=rounded)
