"""Recipes chosen from the data: the first, which a scan opens with, and others that look clearly different."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_maxtree.base.checks import choose
from napari_maxtree.base.volume import Volume, frame_indices, frame_shape, world_order
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.recipe.recipe import Recipe, frame_steps, volume_of
from napari_maxtree.recipe.settings import Settings, TreeSettings
from napari_maxtree.recipe.steps import Cancel, Steps
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.tree.maxtree import MaxTree


@dataclass(frozen=True, eq=False)
class Suggestion:
    """``title`` is a few words, and ``thumbnail`` a uint8 projection along the first axis with square pixels."""

    recipe: Recipe
    title: str
    thumbnail: np.ndarray


def suggest(volume: Any, task: str = "vessels", region: Any = None, dark: bool = False) -> Recipe:
    """The recipe that the viewer would open this scan with."""
    volume = volume_of(volume)
    dark = bool(dark) or choose(TASKS, task, "task").dark
    return recipe_for_volume(volume, task, Recipe(Settings(TreeSettings(dark=dark))).within(region, volume))


def recipe_for_volume(
    volume: Volume, task: str, base: Recipe, frame: int = 0, threads: int | None = None
) -> Recipe:
    """`first_recipe`, for a base and a result in the file's axis order."""
    base.check_fits(frame_shape(volume))
    order, steps = world_order(volume), frame_steps(volume, list(frame_indices(volume))[frame], None, threads)
    chosen = first_recipe(steps, task, base.transposed(order), volume.modality)
    return chosen.transposed(np.argsort(order).tolist())


def first_recipe(
    steps: Steps, task: str, base: Recipe, modality: str | None = None, cancel: Cancel = None
) -> Recipe:
    """The best recipe for the task. It keeps the region, polarity, marks and measuring of ``base``."""
    tree_settings = TreeSettings(dark=base.settings.tree.dark)
    plain = replace(base, settings=Settings(tree_settings), preparation=Preparation(), pins=(), task=task)
    return replace(plain, settings=TASKS[task].settings(steps.tree(plain, cancel=cancel), tree_settings))


def suggestions(
    steps: Steps, task: str, base: Recipe, modality: str | None = None, cancel: Cancel = None
) -> Iterator[Suggestion]:
    """Up to six, as they are found. The first is `first_recipe`."""
    first = first_recipe(steps, task, base, modality, cancel)
    for rule in "subtractive", "max":
        recipe = replace(first, settings=replace(first.settings, rule=rule))
        result = steps.result(recipe)
        picture = (result.max(0) if result.ndim == 3 else result).astype(float)
        yield Suggestion(
            recipe, rule, (255 * (picture - picture.min()) / (np.ptp(picture) or 1)).astype("u1")
        )


def nearly_empty(tree: MaxTree, levels: np.ndarray) -> bool:
    """Whether a result, given as each node's value, has next to nothing left of an image that had something."""
    return bool(tree.num_nodes > 1 and np.all(levels == levels[0]))
