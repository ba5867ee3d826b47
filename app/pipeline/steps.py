"""What each step depends on. This table alone decides when a result is out of date."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.separation.parting import seeds_of


class Step(NamedTuple):
    after: tuple[str, ...]  # the steps that it builds on
    reads: Callable[[Settings], object]
    change: str  # what to tell the user when that has changed


_FILTER = "the filter has changed"
_MASK = "the mask has changed"
_OBJECTS = "the settings have changed"

STEPS = {
    "scan": Step((), lambda _: None, ""),
    "inside": Step((), lambda it: it.region, "the region has changed"),
    "smooth": Step(("inside",), lambda it: it.preparation.smoothing, _FILTER),
    "prepared": Step(("smooth",), lambda it: (it.preparation, it.settings.tree.dark), _FILTER),
    "tree": Step(("prepared",), lambda it: it.settings.tree, _FILTER),
    "parting": Step(("prepared",), lambda it: it.settings.tree.connectivity, _FILTER),
    "removed": Step(
        ("parting",), lambda it: (it.separation, seeds_of(it.separation, it.pins)), "the marks have changed"
    ),
    "filtered": Step(("tree", "removed"), lambda it: (it.settings, it.pins), _FILTER),
    "otsu": Step(("filtered",), lambda it: it.mask_is_dark, _MASK),
    "scores": Step(
        ("inside",), lambda it: (it.mask.method, it.mask.wall, it.mask_is_dark, _scored(it)), _MASK
    ),
    "least kept": Step(("prepared",), lambda _: None, _FILTER),
    "selected": Step(("filtered", "scores"), lambda _: None, _MASK),
    "uncorrected": Step(("filtered",), lambda it: replace(it.mask, dark=it.mask_is_dark), _MASK),
    "mask": Step(("uncorrected",), lambda it: it.corrections, "the mask has been corrected"),
    "segments": Step(("mask",), lambda it: it.segments, "the segments have changed"),
    "warnings": Step(("mask",), lambda it: it.task, _MASK),
    "distances": Step(("mask",), lambda _: None, _MASK),
    "necks": Step(("mask",), lambda it: (it.measuring.fill_holes, it.measuring.connectivity), _OBJECTS),
    "counted": Step(
        ("necks",),
        lambda it: replace(it.measuring.for_objects(), intensity_channel=None, intensity_layer=None),
        _OBJECTS,
    ),
    "objects": Step(("counted", "segments"), lambda it: it.measuring.for_objects(), _OBJECTS),
    "skeleton": Step(("mask",), lambda _: None, _MASK),
    "pruned": Step(("skeleton",), lambda it: it.measuring.prune, "the pruning has changed"),
    "network": Step(("pruned", "segments"), lambda it: (it.roots, it.measuring.diameter_classes), _OBJECTS),
    "paths": Step(
        ("pruned",), lambda it: {(each.start, each.stop) for each in it.paths}, "the paths have changed"
    ),
    "mesh": Step(("mask",), lambda it: it.measuring.mesh_smoothing, "the smoothing has changed"),
    "segment meshes": Step(("mesh", "segments"), lambda _: None, _MASK),
    "object meshes": Step(
        ("counted", "segments"), lambda it: it.measuring.mesh_smoothing, "the smoothing has changed"
    ),
}


def _scored(settings: Settings) -> object:
    """The image in which an automatic mask is found."""
    if settings.scores_result:
        return inputs_of(settings.without_removals(), "filtered")
    return settings.preparation.floor, settings.preparation.ceiling


def inputs_of(settings: Settings, step: str) -> tuple[object, ...]:
    """All that a step's result depends on, beside the scan."""
    return STEPS[step].reads(settings), *(inputs_of(settings, each) for each in STEPS[step].after)


def what_changed(then: Settings, now: Settings, step: str) -> str:
    """Say why a step's result is stale, by the earliest change that it depends on; or return ""."""
    after, reads, change = STEPS[step]
    earlier = next(filter(None, (what_changed(then, now, each) for each in after)), "")
    return earlier or (change if reads(then) != reads(now) else "")
