"""Chooses the default floor: the lowest grey value that marks can claim."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_maxtree.base.checks import check_image
from napari_maxtree.base.thresholds import otsu_threshold
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.seeds import Seeds

_SAMPLE = 1 << 18
_AIR_TO_BODY = (-800, -200)  # Hounsfield units
_MOST_STRUCTURE = 1 / 3  # of the image; a bright class that is larger is tissue
_TISSUE = 0.8  # the share of such a class that stays below the floor
_SURROUNDINGS = 7  # voxels to each side of a mark


def first_floor(image: Any, marks: Sequence[Mark] = ()) -> float:
    """A floor between the background and the bright structures, and low enough for every mark.

    It is above the image's lowest value if there is another, so what lies outside a region stays out. Marks
    that it already admits do not move it.
    """
    image = check_image(image)
    # Seeded draws, since a stride can fall in step with the rows.
    places = np.random.default_rng(0).integers(0, image.size, _SAMPLE)
    values = _finite(image[np.unravel_index(places, image.shape)] if image.size > _SAMPLE else image)
    if np.count_nonzero(values > values.min(initial=np.inf)) < 100:
        values = _finite(image)
    if len(values) == 0 or values.min() == values.max():
        return float(values[0]) if len(values) else 0.0
    lowest = values.min()
    floor = _above_background(values[values > lowest], len(values))

    seeds = Seeds.of(marks, image.ndim)
    brightest = seeds.brightest(image)
    dim, inside = np.flatnonzero((brightest > lowest) & (brightest < floor)), seeds.inside(image.shape)
    starts = np.searchsorted(seeds.marks, np.arange(len(marks) + 1))
    for mark in dim[np.argsort(brightest[dim])]:
        if brightest[mark] / 2 + lowest / 2 >= floor:  # neither this nor a brighter one can lower it
            break
        own = slice(starts[mark], starts[mark + 1])
        floor = min(floor, _half_way_down(image, seeds.voxels[own][inside[own]], brightest[mark], lowest))
    return float(math.ceil(floor) if image.dtype.kind != "f" else floor)


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)].astype(np.float64)


def _above_background(values: np.ndarray, voxels: int) -> float:
    """Otsu's threshold; or, where that only finds the body, the level of the body's brightest part."""
    darker = otsu_threshold(values)
    bright = values[values > darker]
    if len(bright) == 0:
        return darker
    threshold = darker / 2 + bright.min() / 2
    is_body = len(bright) > _MOST_STRUCTURE * voxels or _AIR_TO_BODY[0] < threshold < _AIR_TO_BODY[1]
    return np.quantile(bright, _TISSUE, method="lower") if is_body else threshold


def _half_way_down(image: np.ndarray, voxels: np.ndarray, value: float, lowest: float) -> float:
    """Half-way from a mark's brightest voxel to the median of its surroundings."""
    centre = voxels[np.nanargmax(image[tuple(voxels.T)])]
    around = _finite(image[tuple(slice(max(at - _SURROUNDINGS, 0), at + _SURROUNDINGS + 1) for at in centre)])
    return value / 2 + float(np.clip(np.median(around), lowest, value)) / 2
