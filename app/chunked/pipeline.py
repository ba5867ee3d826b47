"""A recipe's steps up to the mask, for one frame that stays on disk."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_maxtree.chunked import masking
from napari_maxtree.chunked.graph import filter_graph, write_chunk
from napari_maxtree.chunked.passes import Passes, Results, Tile
from napari_maxtree.chunked.plan import NO_MARGINS, filter_chunking, plan_filter, result_dtype
from napari_maxtree.chunked.preparing import Preparer
from napari_maxtree.chunked.regions import Inside, inside_of
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.kernels.grid import CONNECTIVITIES
from napari_maxtree.mask import automatic, significance
from napari_maxtree.mask.mask import as_it_is, cut_at
from napari_maxtree.recipe.recipe import Recipe


class ChunkedPipeline:
    """What `Pipeline` gives, as images on disk. ``region`` is an image that stands for the region's mask.

    The images and the recipe are in the same axis order. The recipe has passed `check_mask`.
    """

    def __init__(
        self, image: Any, spacing: Sequence[float], recipe: Recipe, region: Any, passes: Passes
    ) -> None:
        self.image, self.spacing, self.recipe, self.passes = image, tuple(spacing), recipe, passes
        self._region = region
        self._preparer = Preparer(recipe.preparation, spacing, recipe.settings.tree.dark, passes)
        self.level_region: Any = None  # where Otsu's level is taken, if not in the recipe's region

    @cached_property
    def inside(self) -> Inside:
        return inside_of(self.recipe.region, self._region, self.spacing, self.passes)

    @cached_property
    def prepared(self) -> Any:
        return self._preparer.prepared(self.image, self.inside, self.passes)

    @cached_property
    def filtered(self) -> Any:
        if self.recipe.changes_nothing:
            return self.image
        return self._filter(self.prepared, self.recipe.settings, self.spacing)

    @cached_property
    def level(self) -> float | None:
        """The grey level that the mask is cut at, if it is."""
        mask = self.recipe.mask
        if mask.level is not None or mask.method != "otsu":
            return mask.level
        region = self.inside.image if self.level_region is None else self.level_region
        return masking.otsu_level(self.passes, self.filtered, region, self.recipe.mask_is_dark)

    @cached_property
    def mask(self) -> Any:
        """Bool, unless it keeps the image's labels."""
        recipe, inside, mask = self.recipe, self.inside.image, self.recipe.mask
        if mask.is_automatic:
            cut, image = partial(_cut, automatic.cutting_level(mask), False), self._selected()
        elif self.level is None:
            cut, image = partial(_as_it_is, mask.keeps_labels), self.filtered
        else:
            cut, image = partial(_cut, self.level, recipe.mask_is_dark), self.filtered
        dtype = np.dtype(image.dtype).newbyteorder("=") if mask.keeps_labels else bool
        binary = self.passes.apply(cut, [image, inside], NO_MARGINS, dtype)
        self.passes.discard(image)
        return masking.cleaned(self.passes, binary, mask, self.spacing, inside)

    def _selected(self) -> Any:
        recipe, passes, dark = self.recipe, self.passes, self.recipe.mask_is_dark
        scored, clip = (
            (self.filtered, np.asarray) if recipe.scores_result else (self.image, recipe.preparation.clipped)
        )
        scorer = automatic.scorer_for(recipe.mask, self.spacing, dark)
        images, least = [masking.score_voxels(passes, scored, clip, self.inside, scorer)], None
        if not (recipe.scores_result or recipe.changes_nothing):
            least = masking.least_kept_values(passes, self.prepared, self.inside.image, self.spacing, dark)
            images += [self.prepared, self.filtered]
        in_reach = passes.write(partial(_in_reach, least, dark), images, NO_MARGINS, np.uint8)[0]
        passes.discard(*images)
        limits = automatic.significance_limits(recipe.mask, passes.shape, self.spacing)
        selected = self._filter(in_reach, _significance(*limits, len(passes.shape)), None)
        passes.discard(in_reach)
        return selected

    def _filter(self, image: Any, settings: FilterSettings, spacing: Any) -> Any:
        passes = self.passes
        job = plan_filter(settings, passes.shape, np.dtype(image.dtype), spacing)
        folder, progress = passes.begin()
        out = passes.scratch(folder, result_dtype(job))
        if not (receipt := folder / "done").exists():
            chunking = filter_chunking(job, passes.shape, passes.stored, passes.runner.task_memory)
            graph = filter_graph(job, image, chunking, partial(write_chunk, out))
            passes.run(graph.tasks, graph.milestones, progress)
            receipt.touch()
        return out


def expected_passes(recipe: Recipe) -> int:
    """About how many a run takes, for its progress."""
    preparation = recipe.preparation
    preparing = 4 * bool(preparation.background) + 2 * bool(preparation.tubeness)
    return 2 + preparing + 2 * (not recipe.changes_nothing) + 5 * recipe.mask.is_automatic


def _significance(least_sum: float, least_peak: float, ndim: int) -> FilterSettings:
    tests = (Criterion(*each) for each in significance.criteria(least_sum, least_peak))
    return FilterSettings(TreeSettings(CONNECTIVITIES[ndim][-1]), tuple(tests), "direct")


def _cut(level: float, dark: bool, image: np.ndarray, inside: np.ndarray | None) -> np.ndarray:
    return cut_at(image, level, dark, inside).labels


def _as_it_is(keeps_labels: bool, image: np.ndarray, inside: np.ndarray | None) -> np.ndarray:
    return as_it_is(image, keeps_labels, inside).labels


def _in_reach(
    least: Callable[..., np.ndarray] | None, dark: bool, tile: Tile, scores: np.ndarray, *images: np.ndarray
) -> tuple[np.ndarray, Results]:
    """The scores of what the filter keeps, ready for the test of significance."""
    scores = scores.astype(np.uint8, copy=False)
    if least is not None:
        lowest, filtered = least(images[0], tile.read), images[1]
        scores = scores * (filtered <= lowest if dark else filtered >= lowest)
    return significance.within_reach(scores), ()
