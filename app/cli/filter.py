"""``napari-maxtree filter``: one volume, or a batch."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_maxtree.base.errors import USER_ERRORS, report
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.cli import in_chunks, options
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
from napari_maxtree.recipe.command import output_name
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.catalog import check_fits

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN OUT [options]\n       %(prog)s IN [IN ...] --output-dir DIR [options]"
    parser.add_argument(
        "files", nargs="+", type=options.path, metavar="IN", help="a volume, or a folder of slices"
    )
    parser.add_argument(
        "--output-dir", type=options.path, metavar="DIR", help="write NAME_filtered here for each input"
    )
    parser.add_argument(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=[suffix[1:] for suffix in WRITE_SUFFIXES],
        metavar="EXT",
        help="of the files in DIR: %(choices)s (default: the input's if it is one of these, else nii.gz)",
    )
    options.add_overwrite(parser)
    options.add_threads(parser)
    add_filter_options(parser)
    add_marks_options(parser)
    in_chunks.add_options(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    recipe = recipe_from(arguments)
    if arguments.output_dir is not None:
        return _run_batch(arguments, recipe)
    is_folder = arguments.files[-1].is_dir() and format_by_name(arguments.files[-1]) is not ZARR
    if len(arguments.files) != 2 or arguments.format is not None or is_folder:
        raise ValueError("give one input and one output file, or any number of inputs and --output-dir DIR")
    source, output = arguments.files
    # A run in chunks may take hours, so even a log file gets its progress.
    hidden, interval = (False, 1) if format_to_write(output) is ZARR else (None, 0.1)
    with tqdm(
        total=1, bar_format=_BAR, miniters=0, mininterval=interval, disable=hidden, leave=False, delay=1
    ) as bar:
        _filter_file(arguments, recipe, source, output, _advancing(bar, 0))
    return 0


def _run_batch(arguments: argparse.Namespace, recipe: Recipe) -> int:
    """Goes on past a bad input, and lists the failures at the end."""
    sources = list(dict.fromkeys(arguments.files))
    outputs = [
        arguments.output_dir / output_name(each, recipe.settings, arguments.format) for each in sources
    ]
    try:
        arguments.output_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"{arguments.output_dir}: cannot make this folder: {error.strerror}") from error
    failures = []
    written: dict[str, Path] = {}
    with tqdm(total=len(sources), bar_format=_BAR, miniters=0) as bar:
        for number, (source, output) in enumerate(zip(sources, outputs, strict=True)):
            bar.set_description_str(f"{number + 1}/{len(sources)} {source.name}")
            try:
                if (rival := written.setdefault(output.name.casefold(), source)) != source:
                    raise ValueError(f"its output, {output.name}, has the same name as that of {rival}")
                options.check_output(arguments, output, sources)
                _filter_file(arguments, recipe, source, output, _advancing(bar, number))
            except USER_ERRORS as error:
                failures.append(f"{source}: {str(error).removeprefix(f'{source}: ')}")
            _advancing(bar, number)(1)
    report(f"filtered {len(sources) - len(failures)} of {len(sources)} into {arguments.output_dir}")
    for failure in failures:
        report(f"failed: {failure}")
    return 1 if failures else 0


def _advancing(bar: tqdm, start: int) -> Callable[[float], object]:
    def advance(done: float) -> None:
        bar.n = start + done
        bar.update(0)

    return advance


def _filter_file(
    arguments: argparse.Namespace,
    recipe: Recipe,
    source: Path,
    output: Path,
    progress: Callable[[float], object],
) -> None:
    volume, opened = options.open_input(arguments, source, [output])
    with options.naming(source):
        recipe = with_marks(arguments, recipe_for(arguments, recipe, volume, [output]), volume)
    if opened.levels and format_to_write(output) is ZARR:
        with options.naming(source):
            return in_chunks.filter_zarr(arguments, recipe, volume, opened, output, progress)
    in_chunks.refuse_options(arguments)
    try:
        result = _filter_in_memory(arguments, recipe, volume, source, output, progress)
    except MemoryError:
        if format_to_write(output) is not ZARR:
            raise
        with options.naming(source):
            return in_chunks.filter_loaded(arguments, recipe, volume, output, progress)
    write(output, result)


def _filter_in_memory(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    source: Path,
    output: Path,
    progress: Callable[[float], object],
) -> Volume:
    mask = mask_from(arguments, volume, [output])
    if "S" in volume.axes:
        report(f"warning: {source}: it is a colour image; each colour is filtered on its own")
    with options.naming(source):
        loaded = volume.with_data(_loaded(volume))
        return recipe.run(loaded, mask, arguments.threads, lambda done: progress(0.9 * done))


def _loaded(volume: Volume) -> np.ndarray:
    """Lazy data is refused by its tree's needs first, since that message says what to do instead."""
    if not isinstance(volume.data, np.ndarray):
        check_fits(frame_shape(volume), volume.data.dtype)
    return in_memory(volume.data)
