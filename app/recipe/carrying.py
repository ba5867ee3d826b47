"""Carrying a recipe from one scan to another, as a preset does."""

from collections.abc import Sequence
from dataclasses import replace

from napari_maxtree.recipe.recipe import Recipe

_STAYING = ("roots", "paths", "segments", "corrections")


def for_other_scans(recipe: Recipe) -> tuple[Recipe, list[str]]:
    """The recipe without what belongs to one scan, and a phrase for each thing that is left out."""
    layers = [] if recipe.measuring.intensity_layer is None else ["the intensity layer"]
    return recipe.portable(), _places(recipe) + layers


def on_this_scan(
    preset: Recipe, present: Recipe, shape: Sequence[int], order: Sequence[int]
) -> tuple[Recipe, list[str]]:
    """Adapt a preset to a layer of this shape and axis order, and list the parts that do not fit.

    What the user has drawn and marked stays, unless the preset brings its own.
    """
    left_out = _places(preset)
    if left_out:
        try:
            preset.check_fits(tuple(shape[list(order).index(axis)] for axis in range(len(shape))))
            preset = preset.transposed(order)
            if not (preset.corrections or preset.segments):
                preset = replace(preset, corrections=present.corrections, segments=present.segments)
            return preset, []
        except ValueError:
            preset = preset.portable()
    region = preset.region
    if present.region.mask is not None or present.region.box is not None:
        base = region if region.anatomy else present.region
        region = replace(base, anatomy=region.anatomy, mask=present.region.mask, box=present.region.box)
    marked = present if present.settings.tree.dark == preset.settings.tree.dark else Recipe()
    preset = replace(preset, **{name: getattr(present, name) for name in _STAYING})
    return replace(preset, region=region, pins=marked.pins, separation=marked.separation), left_out


def _places(recipe: Recipe) -> list[str]:
    """Name the parts of a recipe that refer to particular voxels."""
    parts = {
        "the marks": recipe.marks,
        "the roots": recipe.roots,
        "the paths": recipe.paths,
        "the corrections": recipe.corrections,
        "the segments": recipe.segments,
        "the region's mask": recipe.region.mask,
        "the crop": recipe.region.box,
    }
    return [words for words, part in parts.items() if part]
