"""The ``recipe`` column of a table: the commands that made it, without their input and output."""

import hashlib
import shlex
from collections.abc import Mapping
from typing import Any

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.objects.counting import changes_nothing
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.recipe.command import flags_of, words_of
from napari_maxtree.recipe.recipe import Recipe


def recipe_text(
    command: str, flags: Mapping[str, Any], recipe: Recipe | None = None, links: str | None = None
) -> str:
    """``command`` with its flags, after the filter of ``recipe`` if that acts. ``links`` names a dual input.

    The recipe is one frame's, in the file's axis order. What no flag holds is named at the end, with a
    checksum, so that tables from different marks or drawings never read alike.
    """
    text = shlex.join([PROGRAM, command, *words_of(flags.items())])
    if recipe is None or (changes_nothing(recipe) and recipe.region.is_everything and links is None):
        return text
    first = " ".join([PROGRAM, "filter", flags_of(recipe), *map(shlex.quote, words_of([("mask", links)]))])
    drawn = by_hand(recipe)
    return f"{first}; {text}" + (
        f" # with {' and '.join(drawn)}, checksum {_checksum(recipe)}" if drawn else ""
    )


def measure_flags(measuring: Measuring) -> dict[str, Any]:
    """The flags of ``measure``. One that changes nothing is None or False."""
    return {
        "threshold": measuring.threshold,
        "dark": measuring.dark,
        "connectivity": None if measuring.connectivity in (4, 6) else measuring.connectivity,
        "fill-holes": measuring.fill_holes,
        "split": measuring.split,
        "smallest": float(f"{measuring.smallest:.12g}") if measuring.smallest else None,
        "largest": measuring.largest,
        "border": None if measuring.border == "keep" else measuring.border,
        "intensity-channel": measuring.intensity_channel,
    }


def by_hand(recipe: Recipe) -> list[str]:
    """A phrase for each kind of thing in the recipe that belongs to one scan's voxels."""
    count = len(recipe.pins) + len(recipe.separation.marks)
    return [f"{count} mark{'s' * (count > 1)}"] * bool(count) + ["the region's mask"] * (
        recipe.region.mask is not None
    )


def _checksum(recipe: Recipe) -> str:
    table = Recipe(pins=recipe.pins, separation=recipe.separation).to_table()
    digest = hashlib.sha256(repr([table.get("pins"), table.get("separation")]).encode())
    if recipe.region.mask is not None:
        digest.update(recipe.region.mask.array().tobytes())
    return digest.hexdigest()[:8]
