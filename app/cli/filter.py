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
    print_choice,
    recipe_for,
    recipe_from,
    with_marks,
)
from napari_maxtree.cli.scans import open_scan
from napari_maxtree.files import in_memory, write
from napari_maxtree.files.formats import WRITE_SUFFIXES, ZARR, format_to_write
from napari_maxtree.recipe.command import OWN_FORMAT, output_name, result_word
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.catalog import check_fits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "NAME_filtered", WRITE_SUFFIXES, OWN_FORMAT)
    add_filter_options(parser)
    add_marks_options(parser)
    in_chunks.add_options(parser, "from Zarr to Zarr, in chunks")


def run(arguments: argparse.Namespace) -> int:
    recipe = recipe_from(arguments)
    name_of = partial(output_name, ending=result_word(recipe.settings), extension=arguments.format)
    return batch.run_files(arguments, name_of, partial(_filter_file, arguments, recipe), "filtered")


def _filter_file(
    arguments: argparse.Namespace, recipe: Recipe, source: Path, output: Path, progress: batch.Progress
) -> None:
    is_to_zarr = format_to_write(output) is ZARR
    scan = open_scan(arguments, source, [output])
    volume, opened = scan.volume, scan.source
    with options.naming(source):
        recipe = recipe if scan.recipe is None else recipe_from(arguments, scan.recipe)
        is_chunked = opened and opened.levels and is_to_zarr
        choose = in_chunks.recipe_on_disk if is_chunked else recipe_for
        recipe = with_marks(arguments, choose(arguments, recipe, volume, [output]), volume)
        print_choice(arguments, recipe, volume)
        if opened and is_chunked:
            from napari_maxtree.cli.chunked_runs import filter_zarr

            return filter_zarr(arguments, recipe, volume, opened, output, progress)
    in_chunks.refuse_options(arguments, "an input and an output that are both Zarr")
    links = mask_from(arguments, volume, [output]) or scan.links
    if "S" in volume.axes:
        report(f"warning: {source}: it is a colour image; each colour is filtered on its own")
    with options.naming(source):
        try:
            result = recipe.run(_loaded(volume), links, arguments.threads, lambda done: progress(0.9 * done))
        except MemoryError:
            if not is_to_zarr or links is not None:
                raise
            from napari_maxtree.cli.chunked_runs import filter_loaded

            return filter_loaded(arguments, recipe, volume, output, progress)
    write(output, result)


def _loaded(volume: Volume) -> Volume:
    """Load the voxels. First check that a lazy volume's tree fits, since that error gives advice."""
    if not isinstance(volume.data, np.ndarray):
        check_fits(frame_shape(volume), volume.data.dtype)
    return volume.with_data(in_memory(volume.data))
