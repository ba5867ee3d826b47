"""A small copy of a scan, on which recipes are tried."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.volume import Volume
from napari_maxtree.filter.settings import Criterion
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import as_levels, level_step, sample
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.separation.marks import Separation
from napari_maxtree.tree.maxtree import MaxTree

_SHORTEST_SIDE = 16


class Reduced:
    """A box of the scan, downsampled by block means. It takes recipes meant for the full scan."""

    def __init__(
        self,
        pipeline: Pipeline,
        box: tuple[slice, ...],
        inside: np.ndarray | None,
        factors: tuple[int, ...],
        cancel: Cancel,
    ) -> None:
        image, self._cancel, self.voxels_each = pipeline.image[box], cancel, math.prod(factors)
        if self.voxels_each > 1:
            means = _block_means(image, factors)
            image = as_levels(means, image.dtype, level_step(image, None)).astype(
                image.dtype.newbyteorder("=")
            )
        self._inside = None
        if inside is not None:
            shares = _block_means(inside[box], factors)
            self._inside = shares == shares.max()  # whole blocks, unless the region is too thin for any
        self._region = Region(mask=None if self._inside is None else Bitmap.of(self._inside))
        self.spacing = np.multiply(pipeline.spacing, factors).tolist()
        self._pipeline = Pipeline(Volume(image, self.spacing), threads=pipeline.threads)

    @staticmethod
    def factors(shape: Sequence[int], spacing: Sequence[float], most_voxels: int) -> tuple[int, ...]:
        """Choose each axis's downsampling factor. The finest axes are halved first, and together."""
        factors = np.ones(len(shape), int)
        while math.prod((shape // factors).tolist()) > most_voxels:
            steps = np.where(shape // factors >= 2 * _SHORTEST_SIDE, spacing * factors, np.inf)
            factors[steps < 1.5 * steps.min()] *= 2
        return tuple(factors.tolist())

    def tree(self, recipe: Recipe) -> MaxTree:
        return self._pipeline.tree(self._own(recipe), cancel=self._cancel)

    def values(self, recipe: Recipe) -> np.ndarray:
        """A sample of the prepared image in the region."""
        return sample(self._pipeline.prepared(self._own(recipe), cancel=self._cancel), self._inside)

    def result(self, recipe: Recipe) -> np.ndarray:
        return self._pipeline.result(self._own(recipe), cancel=self._cancel)

    def _own(self, recipe: Recipe) -> Recipe:
        settings = replace(recipe.settings, criteria=scaled(recipe.settings.criteria, self.voxels_each))
        return replace(recipe, settings=settings, region=self._region, pins=(), separation=Separation())


def scaled(criteria: tuple[Criterion, ...], voxels_each: int) -> tuple[Criterion, ...]:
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
