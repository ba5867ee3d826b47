"""``napari-maxtree filter`` into Zarr, chunk by chunk."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.errors import report
from napari_maxtree.base.memory import available_memory
from napari_maxtree.base.volume import SPACE, Volume, frame_shape
from napari_maxtree.cli import options
from napari_maxtree.files.source import Source
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.session.tuning_box import describe_region, region_around

_SURVEY_BYTES_A_VOXEL = 8  # beside the image: a CT's masks and their labels


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("from Zarr to Zarr, in chunks").add_mutually_exclusive_group()
    group.add_argument(
        "--memory-limit",
        type=options.size,
        metavar="SIZE",
        help="of this machine's workers in all, such as 4GiB (default: three quarters of what is free)",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def refuse_options(arguments: argparse.Namespace) -> None:
    """Reject the flags for chunks in a run in memory, which could not honour them."""
    if arguments.memory_limit is not None or arguments.scheduler is not None:
        raise ValueError("--memory-limit and --scheduler need an input and an output that are both Zarr")


def part_to_choose_from(arguments: argparse.Namespace, volume: Volume) -> Volume:
    """The part that ``--task`` looks at: the whole volume if one frame fits in memory, or its middle."""
    shape, limit = frame_shape(volume), arguments.memory_limit or available_memory()
    needed = math.prod(shape) * (_SURVEY_BYTES_A_VOXEL + np.dtype(volume.data.dtype).itemsize)
    # A region needs the whole volume's shape, so that `check_recipe` can reject it with a clear message.
    if arguments.task is None or arguments.region or arguments.crop or needed <= limit:
        return volume
    middle = region_around(np.divide(shape, 2).tolist(), shape, volume.data.dtype)
    report(f"the recipe is chosen from the middle of the volume, {describe_region(middle)}")
    sides = iter(middle)
    return replace(
        volume, data=volume.data[tuple(next(sides) if axis in SPACE else slice(None) for axis in volume.axes)]
    )


def filter_zarr(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    source: Source,
    output: Path,
    progress: Callable[[float], object],
) -> None:
    """Filter on worker processes, which read the input themselves. A plain array gives a plain array."""
    from napari_maxtree.chunked.running import on_cluster
    from napari_maxtree.chunked.store import filter_to_zarr

    _check(arguments, recipe)
    plain = source.is_plain_zarr and not output.name.lower().endswith(".ome.zarr")
    stored = replace(volume, data=source.levels[0])
    with on_cluster(
        arguments.scheduler, arguments.memory_limit, arguments.threads, source.paths, output
    ) as runner:
        filter_to_zarr(stored, output, recipe, runner, plain=plain, progress=progress)


def filter_loaded(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    output: Path,
    progress: Callable[[float], object],
) -> None:
    """Filter in chunks on threads, for a volume that is in memory but whose tree would not fit."""
    from napari_maxtree.chunked.running import on_threads
    from napari_maxtree.chunked.store import filter_to_zarr

    _check(arguments, recipe)
    filter_to_zarr(volume, output, recipe, on_threads(arguments.threads), progress=progress)


def _check(arguments: argparse.Namespace, recipe: Recipe) -> None:
    """Reject what cannot run in chunks, before a cluster is started."""
    from napari_maxtree.chunked.plan import check_recipe

    if arguments.mask is not None:
        raise ValueError("a dual-input tree (--mask) is not supported in chunks")
    check_recipe(recipe)
