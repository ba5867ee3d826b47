"""A recipe as the command line that carries it out."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.base.wording import shell_line
from napari_maxtree.files.formats import WRITE_SUFFIXES, stem_of
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Region
from napari_maxtree.recipe.recipe import Recipe

OWN_FORMAT = "the input's if it is one of these, else nii.gz"  # what `output_name` chooses

Flags = list[tuple[str, Any]]  # None or False leaves a flag out, and True gives it with no value


def command_line(
    recipe: Recipe, source: str = "IN", output: str = "OUT", mask: str | None = None, **reading: Any
) -> str:
    """The command, quoted for this system's shell. ``reading`` is as for ``read``.

    Pins and marks are left out, and a region that came from no file is called REGION.
    """
    others: Flags = [("mask", mask), *reading.items()]
    return shell_line(
        [PROGRAM, "filter", source, output, *words_of([*_flags(recipe, mask is None), *others])]
    )


def flags_of(recipe: Recipe, region_file: str | None = None) -> list[str]:
    """Only the flags of `command_line`, as words. ``region_file`` stands for the region's mask."""
    return words_of(_flags(recipe, True, region_file))


def result_word(settings: FilterSettings) -> str:
    return "residue" if settings.residue else "filtered"


def output_name(source: Path, ending: str, extension: str | None = None) -> str:
    """``NAME_ending``, by default in the source's format if we write it."""
    own = next((each[1:] for each in WRITE_SUFFIXES if source.name.lower().endswith(each)), "nii.gz")
    return f"{stem_of(source)}_{ending}.{extension or own}"


def _flags(recipe: Recipe, with_links: bool, region_file: str | None = None) -> Flags:
    tree = recipe.settings.tree
    links: Flags = [(tree.links, tree.radius)] if with_links and tree.links != "none" else []
    return [
        *_region(recipe.region, region_file),
        *_preparation(recipe.preparation),
        *_filter(recipe.settings),
        *links,
    ]


def _region(region: Region, file: str | None) -> Flags:
    if file is None and region.mask is not None:
        file = region.mask.name if _is_file(region.mask.name) else "REGION"
    if region.is_everything and file is None:
        return []
    return [
        ("anatomy", region.anatomy),
        ("region", file),
        ("crop", region.box and ",".join(_spelled(side, ":") for side in region.box)),
        ("grow", region.grow or None),
        ("outside", region.invert),
    ]


def _is_file(name: str) -> bool:
    try:
        return bool(name) and Path(name).exists()
    except OSError:  # a layer's name may be too long for one
        return False


def _preparation(preparation: Preparation) -> Flags:
    return [
        ("smooth", preparation.smoothing or None),
        ("clip-below", preparation.floor),
        ("clip-above", preparation.ceiling),
        ("clip-at-median", preparation.clip_at_median),
        ("background", preparation.background or None),
        ("slicewise", preparation.slicewise and bool(preparation.background)),
        ("tubeness", preparation.tubeness or None),
        ("scales", preparation.scales if preparation.tubeness and preparation.scales else None),
    ]


def _filter(settings: FilterSettings) -> Flags:
    flags: Flags = []
    for first in settings.criteria[:1]:
        flags += [("attribute", first.attribute), ("threshold", first.threshold), ("upper", first.upper)]
    for each in settings.criteria[1:]:
        flags.append(("also", _spelled((each.attribute, each.threshold, each.upper), ":")))
    if settings.peaks is not None:
        flags += [("peaks", settings.peaks), ("peaks-by", settings.peaks_by)]
    flags += [("rule", settings.rule), ("connectivity", settings.tree.connectivity)]
    return [*flags, ("dark", settings.tree.dark), ("residue", settings.residue)]


def words_of(flags: Iterable[tuple[str, Any]]) -> list[str]:
    words = []
    for name, value in flags:
        if value is not None and value is not False:
            words += [f"--{name}"] if value is True else [f"--{name}", _spelled(value)]
    return words


def _spelled(value: Any, separator: str = ",") -> str:
    """Format a value as text that reads back exactly."""
    if isinstance(value, tuple | list):
        return separator.join(_spelled(each) for each in value if each is not None)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
