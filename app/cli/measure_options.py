"""The measuring step from flags."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_maxtree.base.volume import Volume
from napari_maxtree.cli import options
from napari_maxtree.cli.filter_options import mask_from
from napari_maxtree.cli.segment_options import add_objects, read_grey
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.filter.settings import FilterSettings, TreeSettings
from napari_maxtree.objects.counting import EVERY_OBJECT, measuring_of
from napari_maxtree.objects.measuring import BORDERS, Measuring
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.recipe.workspace import StoredImage, load_workspace

_FIELDS = ("dark", "connectivity", "fill_holes", "split", "largest", "border", "intensity_channel")
_CHOSEN = {"threshold": "otsu", "smallest": "auto"}  # the word that leaves each to the data


class Subject(NamedTuple):
    """What is measured: the result of ``recipe``, or without one the volume as it is."""

    volume: Volume
    file: str
    reading: dict[str, Any]
    recipe: Recipe | None
    links: Volume | None
    links_file: str | Path | None


def add_measuring(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filtering first, as the panel does; the flags below override it")
    add = group.add_mutually_exclusive_group().add_argument
    add("--preset", type=options.path, metavar="FILE", help="a recipe saved by the panel")
    add("--task", choices=list(TASKS), help="choose a recipe from the scan")
    group.add_argument("--mask", type=options.path, metavar="FILE", help="the filter's dual input")

    group = parser.add_argument_group("finding objects")
    add_objects(group)
    add = group.add_argument
    add("--dark", action=argparse.BooleanOptionalAction, help="take the voxels below T")
    add("--fill-holes", action=argparse.BooleanOptionalAction, help="add to an object what it encloses")

    add = parser.add_argument_group("counting; sizes are areas or volumes in the file's unit").add_argument
    add("--region", type=options.path, metavar="FILE", help="measure only where this is not 0")
    add("--smallest", type=_size, metavar="SIZE", help="leave out smaller objects; 'auto' leaves out specks")
    add("--largest", type=float, metavar="SIZE", help="leave out larger objects")
    add(
        "--border",
        choices=list(BORDERS),
        help="keep objects on the edge of the image or region (default), drop them, or drop only those at "
        "the sides of a stack",
    )
    add("--intensity", type=options.path, metavar="FILE", help="to take mean intensities from (default: IN)")
    add("--intensity-channel", type=int, metavar="C", help="take them from this channel, counting from 0")


def read_subject(arguments: argparse.Namespace, outputs: Sequence[Path]) -> Subject:
    """Once sure that writing ``outputs`` would destroy nothing."""
    file = arguments.input
    if not is_workspace(file):
        recipe, volume = _recipe_from(arguments), read_grey(arguments, outputs)
        links = mask_from(arguments, volume, outputs)
        return Subject(volume, str(file), options.reading_from(arguments), recipe, links, arguments.mask)
    if arguments.preset or arguments.task or arguments.mask or options.reading_from(arguments):
        raise ValueError(
            f"{file}: a workspace has its own recipe: give no --preset, --task, --mask or reading flag"
        )
    work = load_workspace(file)
    for output in outputs:
        options.check_output(arguments, output)
    with options.naming(file):
        volume, links = work.volumes()
    mask = _name(work.links) if work.links else None
    return Subject(volume, _name(work.scan), work.scan.reading, work.recipe, links, mask)


def _name(image: StoredImage) -> str:
    return str(image.source().path) if image.paths else f"layer {image.name}"


def _recipe_from(arguments: argparse.Namespace) -> Recipe | None:
    """The preset, or what a task starts from. None if IN is measured as it is."""
    if arguments.task is not None:
        return Recipe(FilterSettings(TreeSettings(dark=TASKS[arguments.task].dark or bool(arguments.dark))))
    if arguments.preset is not None:
        return Recipe.load(arguments.preset)
    if arguments.mask is not None:
        raise ValueError(
            "--mask is the dual input of --preset or --task; to measure inside a mask, use --region"
        )
    if arguments.threshold is None and (arguments.dark or arguments.fill_holes):
        raise ValueError("--dark and --fill-holes need --threshold")
    return None


def measuring_from(arguments: argparse.Namespace, recipe: Recipe | None, ndim: int) -> Measuring:
    base = EVERY_OBJECT if recipe is None else measuring_of(recipe, ndim)
    if arguments.intensity is not None:
        base = replace(base, intensity_channel=None)
    elif base.intensity_layer is not None and arguments.intensity_channel is None:
        raise ValueError(
            f"intensities are to come from the layer {base.intensity_layer!r}; give it with --intensity"
        )
    given = options.given(arguments, *_FIELDS, *_CHOSEN)
    given |= {name: None for name, word in _CHOSEN.items() if given.get(name) == word}
    return replace(base, **given, intensity_layer=None)


def _size(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or 'auto', not {text!r}") from None
