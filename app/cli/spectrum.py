"""``napari-maxtree spectrum``: a pattern spectrum as a table and a plot."""

import argparse
import csv
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path

from napari_maxtree.base.checks import choose, either
from napari_maxtree.cli import options
from napari_maxtree.cli.filter_options import add_tree_options, tree_recipe_from
from napari_maxtree.cli.one_tree import add_input, build_tree
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.filter.spectra import MAP_BINS, SPECTRUM_BINS, SizeShapeMap, Spectrum
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.settings import Criterion, Settings
from napari_maxtree.tree.catalog import ATTRIBUTES

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN OUT.csv [options]"
    add_input(parser)
    parser.add_argument("output", type=options.path, metavar="OUT.csv", help="the table, with a row a bin")
    group = parser.add_argument_group("spectrum")
    group.add_argument(
        "--attribute", metavar="A", help=f"{either(list(ATTRIBUTES))} (default: {Criterion.attribute})"
    )
    group.add_argument("--size", metavar="A", help="a second attribute, such as volume, for a size-shape map")
    group.add_argument(
        "--bins",
        type=options.count,
        metavar="N",
        help=f"on each axis (default: {SPECTRUM_BINS}, or {MAP_BINS} with --size)",
    )
    group.add_argument(
        "--preset", type=options.path, metavar="FILE", help="take the tree and the attribute from this preset"
    )
    plot = group.add_mutually_exclusive_group()
    plot.add_argument(
        "--plot", type=options.path, metavar="FILE", help=f"{either(_PLOT_SUFFIXES)} (default: OUT.png)"
    )
    plot.add_argument("--no-plot", action="store_true", help="write only the table")
    add_tree_options(parser)


def run(arguments: argparse.Namespace) -> None:
    preset = Recipe() if arguments.preset is None else Recipe.load(arguments.preset)
    attribute = arguments.attribute or (preset.settings.criteria or Settings.criteria)[0].attribute
    names = [attribute] if arguments.size is None else [arguments.size, attribute]
    for name in names:
        choose(ATTRIBUTES, name, "attribute")
    if arguments.size == attribute:
        raise ValueError(f"--size and --attribute must differ, and both are {attribute}")
    table, *plots = outputs = _outputs(arguments)

    tree, _, volume = build_tree(arguments, tree_recipe_from(arguments, preset), outputs)
    spectrum: Spectrum | SizeShapeMap
    with options.naming(arguments.input):
        if arguments.size is None:
            spectrum = Spectrum.of(tree, attribute, arguments.bins or SPECTRUM_BINS)
        else:
            spectrum = SizeShapeMap.of(tree, arguments.size, attribute, arguments.bins or MAP_BINS)

    for plot in plots:
        from napari_maxtree.cli.spectrum_figure import save_figure

        units = {name: ATTRIBUTES[name].unit(volume.units, len(tree.shape)) for name in names}
        with atomic_path(plot) as draft:
            save_figure(draft, spectrum, arguments.input.absolute().name, units)
    with atomic_path(table) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(_rows(spectrum))


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    """The table, and the plot if there is to be one."""
    if arguments.output.suffix.lower() != ".csv":
        raise ValueError(f"{arguments.output}: the table's name must end in .csv")
    plot = arguments.plot or arguments.output.with_suffix(".png")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ValueError(f"{plot}: the plot's name must end in {either(_PLOT_SUFFIXES)}")
    return [arguments.output] if arguments.no_plot else [arguments.output, plot]


def _rows(spectrum: Spectrum | SizeShapeMap) -> Iterator[list[object]]:
    if isinstance(spectrum, Spectrum):
        axes = {spectrum.attribute: spectrum.axis}
        columns = {"mass": spectrum.mass, "filtered_sum": spectrum.sums[:-1]}
    else:
        axes = {spectrum.size: spectrum.size_axis, spectrum.shape: spectrum.shape_axis}
        columns = {"mass": spectrum.mass}
    yield [*(f"{name}_{end}" for name in axes for end in ("from", "to")), *columns]
    bins = product(*(pairwise(axis.edges(len(spectrum.mass)).tolist()) for axis in axes.values()))
    for ends, *values in zip(bins, *(column.ravel().tolist() for column in columns.values()), strict=True):
        yield [*(end for pair in ends for end in pair), *values]
