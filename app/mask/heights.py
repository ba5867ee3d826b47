"""Scores a scan by height above the local background: for vessels in 3-D, and for objects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.mask import UNIT
from napari_maxtree.kernels.mask.walls import score_slice
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.background import fit_background, local_li_level
from napari_maxtree.mask.local_means import LocalMeans, thick_axis
from napari_maxtree.prepare.filters import smoothed, smoothing_reach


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


class Estimates(NamedTuple):
    """What scoring takes from samples of the whole image. The arrays are at the knots of ``means``."""

    means: LocalMeans
    offset: np.floating  # of the background: float32 sums would lose a small contrast on a large one
    background: np.ndarray
    level: np.ndarray  # the height at which a structure stands out
    grain: np.floating


class Scorer(NamedTuple):
    """Smooths an image, estimates from samples of it, and scores it. The first and last work on any part."""

    rule: HeightRule
    spacing: Sequence[float]
    dark: bool
    wall: float

    def __call__(self, image: np.ndarray, usable: np.ndarray | None, workers: Workers) -> np.ndarray:
        means, smooth = LocalMeans(image.shape, self.spacing), self.smoothed(image, usable, workers)
        estimates = self.estimate(means, *(each[means.grid] for each in (image, *smooth)))
        if estimates is None:
            return np.zeros(image.shape, np.uint8)
        return self.score(smooth, usable, estimates, (), workers)

    @property
    def smoothing_margins(self) -> list[int]:
        return self._reach_of(self.rule.detection_sigma)

    @property
    def margins(self) -> list[int]:
        """How far a score depends on the image."""
        wall = np.add(self._reach_of(self.rule.wall_sigma), self._peak_reach)
        return (np.maximum(wall, self.smoothing_margins) + self._reach_of(self.rule.score_sigma)).tolist()

    def smoothed(self, image: np.ndarray, usable: np.ndarray | None, workers: Workers) -> list[np.ndarray]:
        """For detection and for the wall, with the structures bright."""

        def bright(sigma: float) -> np.ndarray:
            values = smoothed(image, sigma * min(self.spacing), self.spacing, usable, workers)
            if usable is not None:
                values[~usable] = np.nan
            return np.negative(values, out=values) if self.dark else values

        return [bright(self.rule.detection_sigma), bright(self.rule.wall_sigma)]

    def estimate(
        self, means: LocalMeans, raw: np.ndarray, smooth: np.ndarray, sharp: np.ndarray
    ) -> Estimates | None:
        """From the samples of the image and of `smoothed`. None if it is flat."""
        rule, used = self.rule, np.isfinite(smooth)
        if not used.any() or not np.ptp(smooth[used]) > 1e-6 * np.abs(smooth[used]).max():
            return None
        offset = np.median(smooth[used])
        samples = np.where(used, smooth - offset, np.float32(0))
        background = fit_background(samples, used, means)
        heights = samples - means.at_samples(background.level)
        li = local_li_level(heights, used, means)
        level = np.maximum(rule.noise_factor * background.noise, rule.li_factor * li)
        if (structures := heights[used & (heights > means.at_samples(level))]).size:
            (bright_part, top), raw = np.percentile(structures, [90, 99]), raw[used]
            # Tissue has brighter patches than its noise explains, so what is dim must stand out further.
            level = np.maximum(level, np.minimum(_TEXTURE * background.noise, np.float32(_DIM * bright_part)))
            if np.mean(raw == (raw.max() if self.dark else raw.min())) > 0.5:  # clipped flat: no noise shows
                level = np.maximum(level, np.float32(rule.flat_share * top))
        is_quiet = used & (heights < means.at_samples(level))
        grain = np.median(np.abs(sharp - smooth)[is_quiet]) if is_quiet.any() else 0
        return Estimates(means, offset, background.level, level, np.float32(rule.grain_allowance * grain))

    def score(
        self,
        smooth: list[np.ndarray],
        usable: np.ndarray | None,
        estimates: Estimates,
        box: Sequence[slice],
        workers: Workers,
    ) -> np.ndarray:
        """Score the part in this box. The list ``smooth`` is emptied: it is most of a mask's memory."""
        rule, scores = self.rule, np.zeros(smooth[0].shape, np.uint8)
        smooth[1] += estimates.grain
        rz, ry, rx = [0, *self._peak_reach][-3:]
        settings = (rz, ry, rx), float(self.wall + rule.wall_shift), float(rule.blur_allowance)
        background, level = (
            estimates.means.at_slices(each, box) for each in (estimates.background, estimates.level)
        )

        def score(z: int) -> None:
            detecting, sharp, base = *map(as_volume, smooth), background(z) + estimates.offset
            score_slice(detecting, sharp, z, base, level(z), *settings, as_volume(scores))

        workers.map(score, range(len(as_volume(scores))))
        smooth.clear()
        rounded = smoothed(
            scores, rule.score_sigma * min(self.spacing), self.spacing, usable, workers, np.uint8, 1
        )
        np.maximum(rounded, np.maximum(scores, _CORE) - _CORE, out=rounded)
        return rounded if usable is None else np.multiply(rounded, usable, out=rounded)

    @property
    def _peak_reach(self) -> list[int]:
        thick, reach = thick_axis(self.spacing), self.rule.reach * min(self.spacing)
        return [0 if axis == thick else round(reach / step) for axis, step in enumerate(self.spacing)]

    def _reach_of(self, sigma: float) -> list[int]:
        return smoothing_reach(sigma * min(self.spacing), self.spacing)
