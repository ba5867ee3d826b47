"""Recipes chosen from the data: the one that a scan opens with, and others that look clearly different."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.checks import choose
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.filter.settings import FilterSettings, TreeSettings
from napari_maxtree.mask.pieces import holds_tubes
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import sample
from napari_maxtree.recipe.choosing.survey import Choice, Survey
from napari_maxtree.recipe.choosing.vessels import NO_VESSELS
from napari_maxtree.recipe.recipe import Recipe, volume_of
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.tree.maxtree import MaxTree

MOST_SUGGESTIONS = 6
_THUMBNAIL_VOXELS = 1 << 22
_THUMBNAIL_SIDE = 160
_CLEARLY_DIFFERENT = 0.1  # the mean difference of two thumbnails, over their mean brightness
_A_FEW_VOXELS = 2e-5  # as a share of the image


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A recipe with a short title and a uint8 thumbnail of its result, in square pixels."""

    recipe: Recipe
    title: str
    thumbnail: np.ndarray


def suggest(
    volume: Volume | ArrayLike,
    task: str = "vessels",
    region: Volume | ArrayLike | None = None,
    dark: bool = False,
) -> Recipe:
    """Choose a recipe from a scan's voxels: the one that the viewer would open it with.

    Parameters
    ----------
    volume
        A `Volume`, or an array with unit spacing. Of several time points or channels, the first decides.
    task
        ``"vessels"``, ``"specks"``, ``"holes"``, ``"round"``, or ``"none"`` for no filter.
    region
        An image of the same shape, non-zero inside. The recipe keeps it.
    dark
        Whether the structures are dark. They stay dark in the result. Holes are always dark.

    Returns
    -------
    Recipe
        With lengths in the scan's unit.

    Examples
    --------
    >>> image = np.zeros((20, 20), np.uint8)
    >>> image[2, 2], image[8:16, 8:16] = 90, 50
    >>> int(mt.suggest(image, "specks").apply(image).data.max())
    50
    """
    volume = volume_of(volume)
    settings = FilterSettings(TreeSettings(dark=choose(TASKS, task, "task").dark or bool(dark)))
    return recipe_for_volume(volume, task, Recipe(settings).within(region, volume))


def recipe_for_volume(
    volume: Volume, task: str, base: Recipe, frame: FrameIndex | None = None, threads: int | None = None
) -> Recipe:
    """`first_recipe`, with base and result in the file's axis order. By default the first frame decides."""
    base.check_fits(frame_shape(volume))
    pipeline = Pipeline.of_frame(volume, frame or Series.of(volume).frames()[0], None, threads)
    chosen = first_recipe(pipeline, task, base.transposed(pipeline.order), volume.modality)
    return chosen.transposed(np.argsort(pipeline.order).tolist())


def first_recipe(
    pipeline: Pipeline, task: str, base: Recipe, modality: str | None = None, cancel: Cancel = None
) -> Recipe:
    """The best recipe for the task. It keeps the region, polarity, marks and measuring of ``base``."""
    return first_choice(pipeline, task, base, modality, cancel)[1]


def first_choice(
    pipeline: Pipeline, task: str, base: Recipe, modality: str | None = None, cancel: Cancel = None
) -> Choice:
    """`first_recipe` with its title."""
    return next(TASKS[task].choices(_survey(pipeline, task, base, modality, cancel)))


def suggestions(
    pipeline: Pipeline, task: str, base: Recipe, modality: str | None = None, cancel: Cancel = None
) -> Iterator[Suggestion]:
    """Yield up to six suggestions as they are found. The first is `first_recipe`."""
    survey = _survey(pipeline, task, base, modality, cancel)
    tried: list[Recipe] = []
    shown: list[np.ndarray] = []
    for title, recipe in TASKS[task].choices(survey):
        if recipe in tried:
            continue
        tried.append(recipe)
        copy = survey.within(recipe.region).overview(_THUMBNAIL_VOXELS)
        picture = _thumbnail(copy.result(recipe), copy.spacing, survey.dark, projected=task != "holes")
        if not shown or (np.ptp(picture) and all(_differ(picture, other, survey.dark) for other in shown)):
            if (
                not shown
                and recipe.mask.method == "vessels"
                and not holds_tubes(copy.mask(recipe), copy.spacing)
            ):
                title = NO_VESSELS
            shown.append(picture)
            yield Suggestion(recipe, title, picture)
        if len(shown) == MOST_SUGGESTIONS:
            return


def _survey(pipeline: Pipeline, task: str, base: Recipe, modality: str | None, cancel: Cancel) -> Survey:
    """A survey whose recipes have the mask method that suits the task and the image."""
    declared = base.mask.method if base.mask.takes_as_is else None  # as a Labels layer is
    method = mask_method(pipeline.image, pipeline.volume) or declared
    if method is None or task != "none":
        # Two values are a mask already, which a suggestion may smooth.
        method = "otsu" if len(np.unique(sample(pipeline.image))) == 2 else TASKS[task].mask_method
    return Survey(
        pipeline, replace(base, task=task, mask=replace(base.mask, method=method)), modality, cancel
    )


def nearly_empty(tree: MaxTree, levels: np.ndarray) -> bool:
    """Whether a filter's result, given as each node's value, keeps almost nothing of the image."""
    area = tree.attribute("area")
    stands_out = levels != levels[0]
    outermost = stands_out & ~stands_out[tree.parent]
    before = area[1:][tree.parent[1:] == 0].sum()
    return bool(before) and bool(area[outermost].sum() <= min(_A_FEW_VOXELS * area[0], 0.01 * before))


def _thumbnail(result: np.ndarray, spacing: Sequence[float], dark: bool, projected: bool) -> np.ndarray:
    """A projection along the first axis, or else the middle slice."""
    if result.ndim == 3:
        result = (np.fmin if dark else np.fmax).reduce(result) if projected else result[len(result) // 2]
    values = sample(result)
    low, high = np.quantile(values, (0.002, 1) if dark else (0, 0.998))
    low, high = (low, high) if low < high else (values.min(), values.max())
    shades = np.clip(np.nan_to_num((result.astype(np.float64) - low) / (high - low or 1)), 0, 1)
    extent = np.multiply(result.shape, spacing[-2:])
    height, width = np.ceil(_THUMBNAIL_SIDE * extent / extent.max()).astype(int).tolist()
    picture = Image.fromarray(np.rint(255 * shades).astype(np.uint8))
    return np.asarray(picture.resize((width, height), Image.Resampling.BILINEAR))


def _differ(one: np.ndarray, other: np.ndarray, dark: bool) -> bool:
    if one.shape != other.shape:
        return True
    first, second = ((~each if dark else each).astype(np.float32) for each in (one, other))
    return bool(np.abs(first - second).mean() > _CLEARLY_DIFFERENT * (first.mean() + second.mean()) / 2)
