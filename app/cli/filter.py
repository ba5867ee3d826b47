"""``napari-maxtree filter``: one volume or workspace, or a batch."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from napari_maxtree.base.errors import report
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.cli import batch, in_chunks, options
from napari_maxtree.cli.filter_options import (
    add_filter_options,
    add_marks_options,
    mask_from,
    recipe_for,
    recipe_from,
    with_marks,
)
from napari_maxtree.files import in_memory, write
from napari_maxtree.files.formats import WRITE_SUFFIXES, ZARR, format_by_name, format_to_write
from napari_maxtree.recipe import workspace
from napari_maxtree.recipe.command import output_name
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.catalog import check_fits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "NAME_filtered")
    parser.epilog = f"An input may be a workspace ({workspace.SUFFIX}), which brings its scan and its recipe."
    parser.add_argument(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=[suffix[1:] for suffix in WRITE_SUFFIXES],
        metavar="EXT",
        help="of the files in DIR: %(choices)s (default: the input's if it is one of these, else nii.gz)",
    )
    options.add_threads(parser)
    add_filter_options(parser)
    add_marks_options(parser)
    in_chunks.add_options(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    recipe = recipe_from(arguments)
    work = partial(_filter_file, arguments, recipe)
    if arguments.output_dir is not None:
        name_of = partial(output_name, settings=recipe.settings, extension=arguments.format)
        return batch.run_batch(arguments, name_of, work, "filtered")
    source, output = batch.one_pair(arguments)
    if output.is_dir() and format_by_name(output) is not ZARR:
        raise ValueError("give one input and one output file, or any number of inputs and --output-dir DIR")
    # A run in chunks may take hours, so even a log file gets its progress.
    with batch.progress_bar(always=format_to_write(output) is ZARR) as progress:
        work(source, output, progress)
    return 0


def _filter_file(
    arguments: argparse.Namespace, recipe: Recipe, source: Path, output: Path, progress: batch.Progress
) -> None:
    links = opened = None
    if source.suffix.lower() == workspace.SUFFIX:
        recipe, volume, links = _replay(arguments, source, output)
    else:
        volume, opened = options.open_input(arguments, source, [output])
    with options.naming(source):
        is_chunked = opened and opened.levels and format_to_write(output) is ZARR
        surveyed = in_chunks.part_to_choose_from(arguments, volume) if is_chunked else volume
        recipe = with_marks(arguments, recipe_for(arguments, recipe, surveyed, [output]), volume)
        if opened and is_chunked:
            return in_chunks.filter_zarr(arguments, recipe, volume, opened, output, progress)
    in_chunks.refuse_options(arguments)
    links = mask_from(arguments, volume, [output]) or links
    if "S" in volume.axes:
        report(f"warning: {source}: it is a colour image; each colour is filtered on its own")
    with options.naming(source):
        try:
            result = recipe.run(_loaded(volume), links, arguments.threads, lambda done: progress(0.9 * done))
        except MemoryError:
            if format_to_write(output) is not ZARR or links is not None:
                raise
            return in_chunks.filter_loaded(arguments, recipe, volume, output, progress)
    write(output, result)


def _replay(arguments: argparse.Namespace, file: Path, output: Path) -> tuple[Recipe, Volume, Volume | None]:
    """A workspace's recipe as the flags change it, its scan, and its dual input."""
    if arguments.preset or arguments.task or options.reading_from(arguments):
        raise ValueError(
            f"{file}: a workspace has its own recipe and scan: give no --preset, --task or reading flag"
        )
    stored = workspace.load_workspace(file)
    options.check_output(arguments, output)
    with options.naming(file):
        return recipe_from(arguments, stored.recipe), *stored.volumes()


def _loaded(volume: Volume) -> Volume:
    """Lazy data is refused by its tree's needs first, since that message says what to do instead."""
    if not isinstance(volume.data, np.ndarray):
        check_fits(frame_shape(volume), volume.data.dtype)
    return volume.with_data(in_memory(volume.data))
