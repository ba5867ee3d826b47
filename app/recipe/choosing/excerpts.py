"""Parts and small copies of a scan, on which recipes are tried."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.volume import Volume
from napari_maxtree.filter.settings import Criterion
from napari_maxtree.objects.counting import Objects
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import as_levels, level_step, sample, sample_stride
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.separation.marks import Separation
from napari_maxtree.tree.maxtree import MaxTree

_SHORTEST_SIDE = 16


class Excerpt:
    """An image with blocks of voxels averaged. It takes recipes as they are meant for the whole scan."""

    def __init__(
        self,
        image: np.ndarray,
        inside: np.ndarray | None,
        spacing: Sequence[float],
        factors: tuple[int, ...],
        threads: int | None,
        cancel: Cancel,
    ) -> None:
        self._cancel, self._voxels_each = cancel, math.prod(factors)
        if self._voxels_each > 1:
            means, dtype = _block_means(image, factors), image.dtype.newbyteorder("=")
            image = as_levels(means, dtype, level_step(image, None)).astype(dtype)
            if inside is not None:
                shares = _block_means(inside, factors)
                inside = shares == shares.max()  # whole blocks, unless the region is too thin for any
        self._inside, self._region = inside, Region(mask=None if inside is None else Bitmap.of(inside))
        self.spacing = np.multiply(spacing, factors).tolist()
        self._pipeline = Pipeline(Volume(image, self.spacing), threads=threads)

    def mask(self, recipe: Recipe) -> np.ndarray:
        return self._pipeline.mask(self._own(recipe), cancel=self._cancel).binary

    def objects(self, recipe: Recipe) -> Objects:
        return self._pipeline.objects(self._own(recipe), cancel=self._cancel)

    def tree(self, recipe: Recipe) -> MaxTree:
        return self._pipeline.tree(self._own(recipe), cancel=self._cancel)

    def values(self, recipe: Recipe) -> np.ndarray:
        """A sample of the prepared image in the region."""
        return sample(self._pipeline.prepared(self._own(recipe), cancel=self._cancel), self._inside)

    def result(self, recipe: Recipe) -> np.ndarray:
        return self._pipeline.result(self._own(recipe), cancel=self._cancel)

    def _own(self, recipe: Recipe) -> Recipe:
        settings = replace(recipe.settings, criteria=_scaled(recipe.settings.criteria, self._voxels_each))
        return replace(recipe.with_edits(()), settings=settings, region=self._region, separation=Separation())


def reduction_factors(shape: Sequence[int], spacing: Sequence[float], most_voxels: int) -> tuple[int, ...]:
    """The finest axes are halved first, and together."""
    factors = np.ones(len(shape), int)
    while math.prod((shape // factors).tolist()) > most_voxels:
        steps = np.where(shape // factors >= 2 * _SHORTEST_SIDE, spacing * factors, np.inf)
        factors[steps < 1.5 * steps.min()] *= 2
    return tuple(factors.tolist())


def busiest_box(
    image: np.ndarray, inside: np.ndarray | None, dark: bool, most_voxels: int
) -> tuple[slice, ...]:
    """The box of at most this size that holds most of the image's brightest voxels; ``()`` for all of it."""
    if image.size <= most_voxels:
        return ()
    sides = np.array(image.shape)
    while math.prod(sides.tolist()) > most_voxels:
        sides = np.minimum(sides, sides.max() - 1)
    stride = sample_stride(image.size, image.ndim)
    grid = (slice(None, None, stride),) * image.ndim
    level = np.quantile(sample(image, inside), 0.01 if dark else 0.99)
    is_bright = (image[grid] <= level if dark else image[grid] >= level) & (inside is None or inside[grid])
    counts = is_bright.astype(np.int64)
    for axis, side in enumerate(np.maximum(sides // stride, 1)):
        counts = sliding_window_view(counts, side, axis).sum(axis=-1)
    starts = np.minimum(
        np.multiply(np.unravel_index(counts.argmax(), counts.shape), stride), image.shape - sides
    )
    return tuple(
        slice(start, start + side) for start, side in zip(starts.tolist(), sides.tolist(), strict=True)
    )


def _scaled(criteria: tuple[Criterion, ...], voxels_each: int) -> tuple[Criterion, ...]:
    """Scale criteria for a downsampled copy. Only the area, which counts voxels, changes."""
    return tuple(
        Criterion("area", each.threshold / voxels_each, each.upper and each.upper / voxels_each)
        if each.attribute == "area"
        else each
        for each in criteria
    )


def _block_means(image: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """Average blocks of voxels, as float32. Incomplete blocks at the far sides are dropped."""
    shape = [length // factor for length, factor in zip(image.shape, factors, strict=True)]
    total = np.zeros(shape, np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for corner in np.ndindex(*factors):
            total += image[
                tuple(slice(at, n * by, by) for at, n, by in zip(corner, shape, factors, strict=True))
            ]
    return np.divide(total, math.prod(factors), out=total)
