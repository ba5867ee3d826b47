"""The measuring step carried out: from a result to its objects and their table."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress, renumber
from napari_maxtree.base.checks import check_image, check_spacing
from napari_maxtree.base.labelling import label
from napari_maxtree.base.thresholds import above, below, chosen_threshold
from napari_maxtree.files.tables import Table
from napari_maxtree.filter.settings import Criterion
from napari_maxtree.mask.cleaning import filled
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.sieve import sieve
from napari_maxtree.objects.splitting import Splitter
from napari_maxtree.objects.table import measure
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.catalog import CONNECTIVITIES

EVERY_OBJECT = Measuring(smallest=0.0)


@dataclass(frozen=True, eq=False)
class Objects:
    labels: np.ndarray
    table: Table
    measuring: Measuring  # with the values that the data chose
    searched: float  # the size of the region, or of the image
    in_region: bool
    too_small: int
    too_large: int
    on_border: int


class Counter:
    """Finds and measures the objects of one image. Another size limit or neck depth repeats little."""

    def __init__(
        self,
        image: Any,
        spacing: Sequence[float] | None = None,
        units: str | None = None,
        inside: np.ndarray | None = None,
        threads: int | None = None,
    ) -> None:
        self.image = check_image(image)
        self.spacing, self.units = check_spacing(spacing, self.image.ndim), units
        self.inside, self.threads = inside, threads
        self.splitter: Splitter | None = None
        self._split_for: object = None
        self._chosen: dict[bool, float] = {}

    @classmethod
    def of_result(
        cls,
        steps: Pipeline,
        recipe: Recipe,
        units: str | None,
        progress: Progress = None,
        cancel: Cancel = None,
    ) -> "Counter":
        """For what the recipe makes of the image, within its region."""
        is_idle = steps.links is None and changes_nothing(recipe)
        result = steps.image if is_idle else steps.result(recipe, progress, cancel)
        return cls(result, steps.spacing, units, steps.inside(recipe, cancel=cancel), steps.threads)

    def threshold(self, measuring: Measuring) -> float:
        dark = bool(measuring.dark)
        if measuring.threshold is None and dark not in self._chosen:
            self._chosen[dark] = chosen_threshold(self.image, dark, self.inside)
        return self._chosen[dark] if measuring.threshold is None else measuring.threshold

    def binary(self, measuring: Measuring, cancel: Cancel = None) -> np.ndarray:
        """All that belongs to an object, before any is left out."""
        binary = (below if measuring.dark else above)(self.image, self.threshold(measuring))
        if self.inside is not None:
            binary &= self.inside
        return (
            filled(binary, self.inside, threads=self.threads, cancel=cancel)
            if measuring.fill_holes
            else binary
        )

    def count(self, measuring: Measuring, intensity: Any, cancel: Cancel = None) -> Objects:
        """Find the objects, and number those that count from 1."""
        measuring.check()
        measuring = replace(measuring, threshold=self.threshold(measuring))
        return self.tally(self._parts(measuring, cancel), measuring, intensity, cancel, keep_ids=False)

    def tally(
        self,
        labels: np.ndarray,
        measuring: Measuring,
        intensity: Any,
        cancel: Cancel = None,
        *,
        keep_ids: bool,
    ) -> Objects:
        """Measure labels as far as they lie in the region. Without ``keep_ids`` they must run from 1."""
        measuring.check()
        if self.inside is not None:
            labels = np.where(self.inside, labels, labels.dtype.type(0))
        ids, numbers = renumber(labels, "labels") if keep_ids else (None, labels)
        keeps, smallest, *left_out = sieve(numbers, measuring, self.spacing, self.inside)
        if any(left_out):
            labels = ((keeps.cumsum(dtype=np.int32) if ids is None else ids) * keeps)[numbers]
        del numbers
        table = measure(labels, intensity, self.spacing, self.units, threads=self.threads, cancel=cancel)
        voxels = labels.size if self.inside is None else int(np.count_nonzero(self.inside))
        searched, in_region = voxels * math.prod(self.spacing), self.inside is not None
        return Objects(labels, table, replace(measuring, smallest=smallest), searched, in_region, *left_out)

    def _parts(self, measuring: Measuring, cancel: threading.Event | None) -> np.ndarray:
        connectivity, threads = measuring.connectivity, self.threads
        if measuring.split is None:
            self.splitter = None
            return label(self.binary(measuring, cancel), connectivity, threads=threads, cancel=cancel)
        split_for = measuring.threshold, measuring.dark, measuring.fill_holes, connectivity
        if self.splitter is None or split_for != self._split_for:
            self.splitter = None  # first, so that the old and the new need not both fit
            binary = self.binary(measuring, cancel)
            self.splitter = Splitter(binary, connectivity, self.spacing, threads=threads, cancel=cancel)
            self._split_for = split_for
        return self.splitter.split(measuring.split, cancel)


def measuring_of(recipe: Recipe, ndim: int) -> Measuring:
    """The recipe's measuring, with what it leaves to the filter filled in."""
    measuring, allowed = recipe.measuring.for_objects(), CONNECTIVITIES[ndim]
    connectivity = measuring.connectivity or recipe.settings.tree.connectivity
    if connectivity not in (None, *allowed):  # from a preset for the other number of dimensions
        connectivity = allowed[0 if connectivity in (4, 6) else -1]
    dark = shows_dark(recipe) if measuring.dark is None else measuring.dark
    return replace(measuring, dark=dark, connectivity=connectivity)


def shows_dark(recipe: Recipe) -> bool:
    """Whether a result's objects are dark. A residue is bright, and so is what had its holes filled."""
    return recipe.settings.tree.dark and not recipe.settings.residue and recipe.task != "holes"


def changes_nothing(recipe: Recipe) -> bool:
    """Whether the result is the image itself, inside the region."""
    settings = recipe.settings
    passes_all = all(each == Criterion("area", 1) for each in settings.criteria) and settings.peaks is None
    is_plain = settings.rule == "direct" and settings.tree.links == "none" and not settings.residue
    is_marked = bool(recipe.pins or recipe.separation.marks)
    return passes_all and is_plain and not is_marked and recipe.preparation == Preparation()
