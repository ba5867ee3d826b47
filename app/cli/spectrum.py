"""``napari-maxtree spectrum``: a pattern spectrum as a table and a plot."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.checks import choose, either
from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.base.wording import shell_line
from napari_maxtree.cli import batch, options, runner
from napari_maxtree.cli.filter_options import add_tree_options, tree_recipe_from
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.tables import Provenance, Rows, preset_name, save_rows
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.filter.spectra import MAP_BINS, SPECTRUM_BINS, SizeShapeMap, Spectrum
from napari_maxtree.recipe import presets
from napari_maxtree.recipe.command import flags_of, words_of
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.reports import Run
from napari_maxtree.tree.catalog import ATTRIBUTES

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN OUT.csv [options]"
    runner.add_one_frame(parser)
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
    attribute = arguments.attribute or (preset.settings.criteria or FilterSettings.criteria)[0].attribute
    names = [attribute] if arguments.size is None else [arguments.size, attribute]
    for name in names:
        choose(ATTRIBUTES, name, "attribute")
    if arguments.size == attribute:
        raise ValueError(f"--size and --attribute must differ, and both are {attribute}")
    table, *plots = outputs = _outputs(arguments)

    frame = runner.one_frame(arguments, tree_recipe_from(arguments, preset), outputs)
    volume = frame.pipeline.volume
    spectrum: Spectrum | SizeShapeMap
    with options.naming(arguments.input), batch.progress_bar() as progress:
        tree = frame.pipeline.tree(frame.recipe, progress)
        if arguments.size is None:
            spectrum = Spectrum.of(tree, attribute, arguments.bins or SPECTRUM_BINS)
        else:
            spectrum = SizeShapeMap.of(tree, arguments.size, attribute, arguments.bins or MAP_BINS)

    for plot in plots:
        from napari_maxtree.cli.spectrum_figure import save_figure

        units = {name: ATTRIBUTES[name].unit(volume.units, len(tree.shape)) for name in names}
        with atomic_path(plot) as draft:
            save_figure(draft, spectrum, arguments.input.absolute().name, units)
    save_rows(table, [Rows(_columns(spectrum), volume.units, _origin(arguments, frame, attribute))])


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    """The table, and the plot if there is to be one."""
    if arguments.output.suffix.lower() != ".csv":
        raise ValueError(f"{arguments.output}: the table's name must end in .csv")
    plot = arguments.plot or arguments.output.with_suffix(".png")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ValueError(f"{plot}: the plot's name must end in {either(_PLOT_SUFFIXES)}")
    return [arguments.output] if arguments.no_plot else [arguments.output, plot]


def _columns(spectrum: Spectrum | SizeShapeMap) -> dict[str, np.ndarray]:
    """The table's columns: one row for each bin, with the last axis changing fastest."""
    if isinstance(spectrum, Spectrum):
        axes = {spectrum.attribute: spectrum.axis}
        sums = {"filtered_sum": spectrum.sums[:-1]}
    else:
        axes, sums = {spectrum.size: spectrum.size_axis, spectrum.shape: spectrum.shape_axis}, {}
    columns: dict[str, np.ndarray] = {}
    for (name, axis), bins in zip(axes.items(), np.indices(spectrum.mass.shape), strict=True):
        edges = axis.edges(len(spectrum.mass))
        columns |= {f"{name}_from": edges[bins.ravel()], f"{name}_to": edges[bins.ravel() + 1]}
    return columns | {"mass": spectrum.mass.ravel()} | sums


def _origin(arguments: argparse.Namespace, run: Run, attribute: str) -> Provenance:
    record, preset = run.record, ""
    recipe = replace(record.recipe.with_edits(()), settings=FilterSettings(run.recipe.settings.tree, ()))
    if recipe.region.mask is not None and record.region_file is None:
        preset = presets.text_of(recipe.to_dict())
        words = ["--preset", preset_name(preset)]
    else:
        words = flags_of(recipe)
        del words[(rule := words.index("--rule")) : rule + 2]  # a spectrum has none
    flags = {"attribute": attribute, "size": arguments.size, "bins": arguments.bins, **record.flags}
    line = shell_line([PROGRAM, "spectrum", *words_of(flags.items()), *words])
    return Provenance(record.file, record.series.name(run.frame), line, preset)
