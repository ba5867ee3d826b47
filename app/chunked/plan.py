"""From settings to the filter that chunks carry out, refusing by name what they cannot."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_maxtree.base import checks
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES, OfVoxels
from napari_maxtree.kernels.tree.chunks import CHUNKED_RULES, Filter
from napari_maxtree.kernels.tree.contrast import distance_dtype
from napari_maxtree.kernels.tree.statistics import COUNT
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.settings import Criterion, Settings
from napari_maxtree.tree import criteria

# Those made of sums over voxels. The columns of a narrower sum are the first of a wider one's.
_SUMMED = {
    name: each.compute
    for name, each in ATTRIBUTES.items()
    if isinstance(each.compute, OfVoxels) and not each.compute.statistic.largest
}


def check_recipe(recipe: Recipe) -> None:
    steps = {
        "a region": not recipe.region.is_everything,
        "preparation": recipe.preparation != Preparation(),
        "a pin or a mark": recipe.pins or recipe.separation.marks,
    }
    for name, is_used in steps.items():
        if is_used:
            raise ValueError(f"{name} is not supported in chunks")
    check_supported(recipe.settings)


def check_supported(settings: Settings) -> None:
    for criterion in settings.criteria:
        if not isinstance(criterion.attribute, str):
            raise ValueError("an array of values a node is not supported in chunks; name an attribute")
    settings.check()
    for criterion in settings.criteria:
        _require(criterion.attribute, list(_SUMMED), "the attribute")
    _require(settings.rule, CHUNKED_RULES, "the rule")
    if settings.tree.links != "none":
        raise ValueError(f"a dual-input tree ({settings.tree.links}) is not supported in chunks")
    if settings.peaks is not None:
        raise ValueError("keeping the largest peaks is not supported in chunks")


def plan_filter(settings: Settings, shape: tuple[int, ...], dtype: np.dtype, spacing: Any) -> Filter:
    check_supported(settings)
    checks.check_layout(shape, dtype)
    measures = [_SUMMED[criterion.attribute] for criterion in settings.criteria]
    for each in measures:
        each.check_fits(shape)
    return Filter(
        (1,) * (3 - len(shape)) + shape,
        dtype.newbyteorder("="),
        checks.check_connectivity(settings.tree.connectivity, len(shape)),
        settings.tree.dark,
        max((each.statistic for each in measures), key=lambda statistic: statistic.columns, default=COUNT),
        partial(_passes, settings.criteria, checks.check_spacing(spacing, len(shape))),
        settings.rule,
        settings.residue,
    )


def result_dtype(job: Filter) -> np.dtype:
    return distance_dtype(job.dtype) if job.residue else job.dtype


def _passes(all_criteria: Sequence[Criterion], spacing: Sequence[float], rows: np.ndarray) -> np.ndarray:
    passes = np.ones(len(rows), bool)
    for each in all_criteria:
        passes &= criteria.within(_SUMMED[each.attribute].formula(rows, spacing), each.threshold, each.upper)
    return passes


def _require(name: str, supported: Sequence[str], what: str) -> None:
    if name not in supported:
        raise ValueError(f"{what} {name} is not supported in chunks; choose {checks.either(supported)}")
