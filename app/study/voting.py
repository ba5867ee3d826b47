"""One recipe for all scans: each suggests its own, and the commonest kind wins, with its median numbers."""

import json
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.volume import Volume
from napari_maxtree.filter.settings import FilterSettings, TreeSettings
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import Region
from napari_maxtree.recipe.choosing.vessels import NO_VESSELS
from napari_maxtree.recipe.nearby_vessels import is_mask, on_same_grid
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import first_choice
from napari_maxtree.recipe.tasks import TASKS, first_task
from napari_maxtree.study.opening import OpenScan
from napari_maxtree.study.problems import why
from napari_maxtree.study.sheet import Entry

Vote = dict[str, Any]  # a title and a recipe's keys

_NO_ANATOMY = "OT"  # DICOM's "other" modality: a part of a CT has no whole body to find


def vote(
    entry: Entry, task: str | None, dark: bool, for_vessels: bool, threads: int | None, cancel: Cancel
) -> Vote:
    """A scan's first suggestion, or that for the image of its vessels. Empty if it has none to give."""
    try:
        scan = OpenScan(entry)
        pipeline = scan.pipeline(frame := scan.frames[0], threads)
        if for_vessels:
            if (vessels := scan.vessels(frame)) is None or is_mask(vessels):
                return {}
            pipeline, base = on_same_grid(pipeline, vessels.transpose(pipeline.order)), Recipe()
        else:
            task = task or first_task(mask_method(pipeline.image, scan.volume) is not None)
            base = Recipe(FilterSettings(TreeSettings(dark=dark or TASKS[task].dark)))
            base = Recipe(base.settings, scan.recipe(base).region).transposed(pipeline.order)
        return _vote(pipeline, task or "vessels", base, scan.volume.modality, cancel)
    except Exception as error:
        why(error, entry.file)  # measuring it will say what is wrong
        return {}


def vote_on(part: Volume, task: str, dark: bool | None, region: Region, threads: int | None) -> Vote:
    """The first suggestion for a part of a scan."""
    pipeline = Pipeline(part, threads=threads)
    base = Recipe(FilterSettings(TreeSettings(dark=TASKS[task].dark if dark is None else dark)), region)
    return _vote(pipeline, task, base.transposed(pipeline.order), _NO_ANATOMY, None)


def _vote(pipeline: Pipeline, task: str, base: Recipe, modality: str | None, cancel: Cancel) -> Vote:
    title, recipe = first_choice(pipeline, task, base, modality, cancel)
    recipe = replace(recipe.portable(), region=Region(recipe.region.anatomy))
    return {"title": title, "recipe": recipe.to_dict()}


def consensus(votes: Sequence[Vote]) -> tuple[Recipe, int]:
    """The recipe, and how many suggested its kind. It does not depend on the order of the votes."""
    useful = [each for each in votes if each["title"] != NO_VESSELS] or votes
    recipes = [each["recipe"] for each in useful]
    kinds = defaultdict(list)
    for keys in recipes:
        criteria = [each.get("attribute") for each in keys.get("criteria", ())]
        # In a tie the subtractive rule loses: it would ruin a dense network, while others only leave clutter.
        kind = [
            keys.get("rule") != "subtractive",
            keys.get("rule"),
            criteria,
            keys.get("task"),
            keys.get("region"),
        ]
        kinds[json.dumps([*kind, keys.get("mask")], sort_keys=True)].append(keys)
    winners = kinds[max(kinds, key=lambda kind: (len(kinds[kind]), kind))]
    return Recipe.from_dict(_middle(winners)), len(winners)


def _middle(values: list[Any]) -> Any:
    """The median of numbers, and of tables and lists part by part. A key stays if most have it."""
    if isinstance(values[0], dict):
        keys = sorted({key for each in values for key in each})
        parts = {key: [each[key] for each in values if key in each] for key in keys}
        return {key: _middle(each) for key, each in parts.items() if 2 * len(each) >= len(values)}
    if isinstance(values[0], list):
        length = statistics.median_low(map(len, values))
        return [
            _middle(list(part))
            for part in zip(*(each for each in values if len(each) == length), strict=True)
        ]
    return statistics.median_low(values)
