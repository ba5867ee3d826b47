"""The automatic mask. A score for each voxel comes from the scan; the filter and the slider only select."""

import math
from collections.abc import Sequence

import numpy as np

from napari_maxtree.kernels.mask import UNIT, ZERO
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask import heights
from napari_maxtree.mask.cleaning import filled
from napari_maxtree.mask.mask import Mask, Wall
from napari_maxtree.mask.ridges import ridge_scores
from napari_maxtree.mask.settings import Masking
from napari_maxtree.mask.significance import significant
from napari_maxtree.prepare.filters import smoothed
from napari_maxtree.prepare.region import bounds

# What a connected piece's scores must reach, in units: a vessel's sum and peak, and an object's peak.
_LEAST_SUM, _LINE_SUM, _VESSEL_PEAK, _OBJECT_PEAK = 50, 10, 0.5, 1.1
# A picture's vessels are smoothed, in pixels, so that a line one pixel wide just stays.
_LINE_SIGMA, _LINE_SHARE, _PINHOLE = 0.9, 0.42, 25


def score_voxels(
    image: np.ndarray,
    inside: np.ndarray | None,
    spacing: Sequence[float],
    dark: bool,
    masking: Masking,
    workers: Workers,
) -> np.ndarray:
    """A uint8 image that is above ``ZERO`` where the scan shows structure, and 0 outside the region."""
    usable, scores = inside, np.zeros(image.shape, np.uint8)
    if image.dtype.kind == "f" and not (finite := np.isfinite(image)).all():
        usable = finite if inside is None else finite & inside
    if usable is not None and not usable.any():
        return scores
    box = () if usable is None else bounds(usable)
    part, usable = image[box], None if usable is None or usable[box].all() else usable[box]
    if finds_lines(masking, image.shape):
        within = None if usable is None else usable.reshape(part.shape[-2:])
        scores[box] = ridge_scores(part.reshape(part.shape[-2:]), within, dark, masking.wall, workers)
    else:
        scores[box] = scorer_for(masking, spacing, dark)(part, usable, workers)
    if usable is not None:
        scores[box][~usable] = 0
    return scores


def select(
    scores: np.ndarray, kept: np.ndarray | None, spacing: Sequence[float], masking: Masking, workers: Workers
) -> np.ndarray:
    """The scores of what noise cannot explain, and the filter and marks have ``kept`` if they act."""
    if kept is not None:
        scores = scores * kept
    return significant(scores, *significance_limits(masking, scores.shape, spacing), workers)


def scorer_for(masking: Masking, spacing: Sequence[float], dark: bool) -> heights.Scorer:
    rule = heights.VESSELS if masking.method == "vessels" else heights.OBJECTS
    return heights.Scorer(rule, spacing, dark, masking.wall)


def significance_limits(
    masking: Masking, shape: tuple[int, ...], spacing: Sequence[float]
) -> tuple[float, float]:
    """The least sum and the least peak."""
    if finds_lines(masking, shape):
        return _LINE_SUM, 0
    if masking.method == "objects":
        return 0, _OBJECT_PEAK
    voxel = math.prod(spacing) / min(spacing) ** len(spacing)  # in cubes of the finest step
    return _LEAST_SUM / math.sqrt(voxel), _VESSEL_PEAK


def cutting_level(masking: Masking) -> int:
    return math.floor(ZERO - UNIT * masking.generosity)


def cut(
    selected: np.ndarray, scores: np.ndarray, inside: np.ndarray | None, masking: Masking, workers: Workers
) -> Mask:
    """The mask at the generosity of ``masking``. ``scores`` place its wall between voxels."""
    level = cutting_level(masking)
    binary = selected > level
    if not (finds_lines(masking, binary.shape) and binary.any()):
        return Mask(binary, Wall(scores, level + 0.5), is_automatic=True)
    plane = binary.reshape(binary.shape[-2:])
    plane = smoothed(plane.view(np.uint8), _LINE_SIGMA, None, None, workers) > _LINE_SHARE
    binary = filled(plane, None, workers, _PINHOLE).reshape(binary.shape)
    return Mask(binary if inside is None else binary & inside, Wall(scores, level + 0.5), is_automatic=True)


def finds_lines(masking: Masking, shape: tuple[int, ...]) -> bool:
    return masking.method == "vessels" and math.prod(shape[:-2]) == 1
