"""The recipes that the data decide. These run on a worker."""

import threading
from dataclasses import replace

from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.job.work import Wish
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.settings import Criterion
from napari_maxtree.recipe.steps import Steps
from napari_maxtree.recipe.suggestions import first_recipe


def granted(
    wish: Wish, steps: Steps, recipe: Recipe, modality: str | None, cancel: threading.Event
) -> Recipe:
    settings = recipe.settings
    if wish.task:
        base = replace(recipe, settings=replace(settings, tree=replace(settings.tree, dark=wish.dark)))
        return first_recipe(steps, wish.task, base, modality, cancel)
    first, *others = settings.criteria
    middle = float(f"{LogAxis.of(steps.tree(recipe, cancel=cancel), first.attribute).value(0.5):.2g}")
    return replace(recipe, settings=replace(settings, criteria=(Criterion(first.attribute, middle), *others)))
