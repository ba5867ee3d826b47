"""The recipes that the data decide."""

import threading
from dataclasses import replace

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.mask.settings import Masking
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import first_recipe
from napari_maxtree.session.work import SuggestionRequest, Work

_NOT_A_CT = "OT"  # DICOM's "other"


def suggestion_base(work: Work, dark: bool, modality: str | None) -> tuple[Recipe, str | None]:
    """The base and the modality to ask for suggestions with. They may overrule a task, but not the user."""
    settings, region = work.recipe.settings, work.recipe.region
    if not work.anatomy_by_hand:
        region = replace(region, anatomy=None)
    elif region.anatomy is None and region.mask is None:
        modality = _NOT_A_CT
    settings = replace(settings, tree=replace(settings.tree, dark=dark))
    mask = Masking("labels") if work.is_mask and work.goal == "none" else Masking()
    return replace(work.recipe, settings=settings, region=region, mask=mask), modality


def decide(
    pending: SuggestionRequest,
    pipeline: Pipeline,
    recipe: Recipe,
    modality: str | None,
    cancel: threading.Event,
) -> Recipe:
    """For a worker. For a task, ``recipe`` and ``modality`` come from `suggestion_base`."""
    if pending.task:
        return first_recipe(pipeline, pending.task, recipe, modality, cancel)
    settings = recipe.settings
    first, *others = settings.criteria
    middle = float(f"{LogAxis.of(pipeline.tree(recipe, cancel=cancel), first.attribute).value(0.5):.2g}")
    return replace(recipe, settings=replace(settings, criteria=(Criterion(first.attribute, middle), *others)))
