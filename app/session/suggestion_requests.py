"""Answers requests for settings that are computed from the scan."""

import threading
from dataclasses import replace

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.mask.settings import Masking
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import first_recipe
from napari_maxtree.session.work import ScanWork, SuggestionRequest

_NOT_A_CT = "OT"  # DICOM's "other"


def suggestion_base(work: ScanWork, dark: bool, modality: str | None) -> tuple[Recipe, str | None]:
    """The recipe and modality that suggestions start from. An anatomy that the user chose stays."""
    settings, region = work.recipe.settings, work.recipe.region
    if not work.anatomy_by_hand:
        region = replace(region, anatomy=None)
    elif region.anatomy is None and region.mask is None:
        modality = _NOT_A_CT
    settings = replace(settings, tree=replace(settings.tree, dark=dark))
    mask = Masking("labels") if work.is_mask and work.suggestion_task == "none" else Masking()
    return replace(work.recipe, settings=settings, region=region, mask=mask), modality


def decide(
    pending: SuggestionRequest,
    pipeline: Pipeline,
    recipe: Recipe,
    modality: str | None,
    cancel: threading.Event,
) -> Recipe:
    """Compute a request's recipe on a worker. For a task, take the arguments from `suggestion_base`."""
    if pending.task:
        return first_recipe(pipeline, pending.task, recipe, modality, cancel)
    settings = recipe.settings
    first, *others = settings.criteria
    middle = float(f"{LogAxis.of(pipeline.tree(recipe, cancel=cancel), first.attribute).value(0.5):.2g}")
    return replace(recipe, settings=replace(settings, criteria=(Criterion(first.attribute, middle), *others)))
