"""Builds a recipe from the filter's flags."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_maxtree.base.checks import either
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.base.volume import Volume
from napari_maxtree.base.wording import shell_line
from napari_maxtree.cli import options
from napari_maxtree.cli.prepare_options import (
    add_prepare_options,
    preparation_from,
    region_from,
    with_region_file,
)
from napari_maxtree.filter.settings import NO_FILTER, Criterion, FilterSettings, TreeSettings
from napari_maxtree.recipe.command import flags_of
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import recipe_for_volume
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.separation.marks_file import read_marks
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES


def add_tree_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that a tree depends on."""
    add_prepare_options(parser)
    group = parser.add_argument_group("tree")
    options.add_connectivity(group)
    group.add_argument(
        "--dark", action=argparse.BooleanOptionalAction, help="work on dark structures, with a Min-tree"
    )
    links = group.add_mutually_exclusive_group()
    links.add_argument(
        "--bridge",
        type=options.count,
        metavar="R",
        help="filter near parts as one structure, within this radius",
    )
    links.add_argument("--cut", type=options.count, metavar="R", help="cut thin links, with this radius")
    links.add_argument(
        "--mask", type=options.path, metavar="FILE", help="an image that says which voxels belong together"
    )


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `recipe_from`."""
    group = parser.add_argument_group("filter")
    add = group.add_mutually_exclusive_group().add_argument
    add("--task", choices=list(TASKS), help="choose a recipe from the scan, and print it; flags override it")
    add("--preset", type=options.path, metavar="FILE", help="a recipe saved by the panel; flags override it")
    add = group.add_argument
    add(
        "--attribute",
        action=_Once,
        metavar="A",
        help=f"{either(list(ATTRIBUTES))} (default: {Criterion.attribute})",
    )
    add(
        "--threshold",
        action=_Once,
        type=float,
        metavar="T",
        help="keep structures whose attribute is at least T",
    )
    add("--upper", action=_Once, type=float, metavar="U", help="and at most U")
    add(
        "--also",
        type=_criterion,
        action="append",
        default=[],
        metavar="A:T[:U]",
        help="one more criterion, such as area:50; may be repeated",
    )
    add("--peaks", type=options.count, metavar="K", help="keep only the K most significant peaks")
    add(
        "--peaks-by",
        metavar="A",
        help=f"the increasing attribute that ranks them (default: {FilterSettings.peaks_by})",
    )
    add("--rule", metavar="R", help=f"{either(list(RULES))} (default: direct)")
    add("--residue", action=argparse.BooleanOptionalAction, help="write what the filter removes")
    add_tree_options(parser)


def tree_recipe_from(arguments: argparse.Namespace, base: Recipe) -> Recipe:
    """``base`` changed by those flags of `add_tree_options` that were given."""
    tree = replace(base.settings.tree, **options.given(arguments, "connectivity", "dark"))
    for links, radius in options.given(arguments, "bridge", "cut").items():
        tree = replace(tree, links=links, radius=radius)
    recipe = replace(
        base,
        region=region_from(arguments, base.region),
        preparation=preparation_from(arguments, base.preparation),
        settings=replace(base.settings, tree=tree),
    )
    recipe.check()
    return recipe


def recipe_from(arguments: argparse.Namespace, base: Recipe | None = None) -> Recipe:
    """``base``, or else the preset if there is one, changed by the flags that were given."""
    if base is None and arguments.preset is not None:
        base = Recipe.load(arguments.preset)
    recipe = tree_recipe_from(arguments, base or Recipe(NO_FILTER))
    settings = replace(
        recipe.settings,
        criteria=(*_criteria(arguments, recipe.settings.criteria), *arguments.also),
        **options.given(arguments, "rule", "peaks", "peaks_by", "residue"),
    )
    if settings.peaks is None and arguments.peaks_by is not None:
        raise ValueError("--peaks-by needs --peaks")
    if base is None and settings.peaks is None and not settings.criteria:
        settings = replace(settings, criteria=FilterSettings.criteria)
    settings.check()
    return replace(recipe, settings=settings)


def add_marks_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `with_marks`."""
    add = parser.add_argument_group("parting what touches").add_argument
    add(
        "--marks",
        type=options.path,
        metavar="FILE",
        help="voxels to keep and to remove: CSV, or points from Fiji or 3D Slicer",
    )
    add(
        "--sharing-limit",
        "--marks-floor",
        dest="marks_floor",
        type=float,
        metavar="GREY",
        help="share out what is above this (default: from the scan)",
    )


def with_marks(arguments: argparse.Namespace, recipe: Recipe, volume: Volume) -> Recipe:
    separation = recipe.separation
    if arguments.marks is not None:
        separation = replace(separation, marks=read_marks(arguments.marks, volume), strict=True)
    if arguments.marks_floor is not None:
        if not separation.marks:
            raise ValueError("--sharing-limit (--marks-floor) needs --marks")
        separation = replace(separation, floor=arguments.marks_floor)
    return replace(recipe, separation=separation)


def recipe_for(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    outputs: Sequence[Path],
    frame: FrameIndex | None = None,
) -> Recipe:
    """Complete a recipe with the parts that need the volume: ``--region``'s file and ``--task``."""
    recipe = replace(recipe, region=with_region_file(arguments, recipe.region, volume, outputs))
    if getattr(arguments, "task", None) is None:
        return recipe
    dark = TASKS[arguments.task].dark if arguments.dark is None else arguments.dark
    base = Recipe(FilterSettings(TreeSettings(dark=dark)), recipe.region)
    return recipe_from(arguments, recipe_for_volume(volume, arguments.task, base, frame, arguments.threads))


def print_choice(
    arguments: argparse.Namespace, recipe: Recipe, volume: Volume, more: Sequence[str] = ()
) -> None:
    """Print the recipe that ``--task`` chose, in words and as flags."""
    if arguments.task is not None:
        tqdm.write(f"{recipe.describe(volume.units)}\n  {shell_line([*flags_of(recipe), *more])}")


def mask_from(arguments: argparse.Namespace, volume: Volume, outputs: Sequence[Path] = ()) -> Volume | None:
    """Read ``--mask``, the dual input. It has the shape of the whole volume or of one frame."""
    if arguments.mask is None:
        return None
    return volume.with_data(
        options.read_overlay(arguments, arguments.mask, "mask", volume, outputs, by_frame=True)
    )


class _Once(argparse.Action):
    """Rejects a repeated flag. argparse would keep the last value, and silently drop a criterion."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: Any, value: Any, flag: str | None = None
    ) -> None:
        if getattr(given, self.dest) is not None:
            parser.error(f"{flag} is given twice; add more criteria with --also A:T[:U]")
        setattr(given, self.dest, value)


def _criteria(arguments: argparse.Namespace, preset: tuple[Criterion, ...]) -> tuple[Criterion, ...]:
    """The preset's criteria, with the first one changed by the flags."""
    given = options.given(arguments, "attribute", "threshold", "upper")
    if not given:
        return preset
    first = preset[0] if preset else Criterion()
    if not preset or given.get("attribute", first.attribute) != first.attribute:
        if set(given) == {"attribute"}:
            raise ValueError("--attribute needs --threshold")
        first = Criterion(threshold=-math.inf)
    return replace(first, **given), *preset[1:]


def _criterion(text: str) -> Criterion:
    attribute, *bounds = text.split(":")
    try:
        threshold, upper = bounds if len(bounds) > 1 else (*bounds, "")
        return Criterion(attribute, float(threshold or "-inf"), float(upper) if upper else None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like area:50 or area:50:900, not {text!r}") from None
