"""The flags for a run in chunks, and what such a run chooses before it starts."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import MOST_VOXELS
from napari_maxtree.base.errors import report
from napari_maxtree.base.memory import available_memory
from napari_maxtree.base.series import FrameIndex, Series, frame_index, frame_of
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.cli import options
from napari_maxtree.cli.filter_options import recipe_for, recipe_from
from napari_maxtree.files import in_memory
from napari_maxtree.files.formats import ZARR, format_by_name
from napari_maxtree.files.source import Source
from napari_maxtree.files.tables import Rows
from napari_maxtree.prepare.levels import sample
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.session.tuning_box import Box

_SURVEY_BYTES_A_VOXEL = 8  # beside the image: a CT's masks and their labels
_MOST_GLIMPSED, _GLIMPSE_SIDE = 512**3, 96  # voxels that are read whole, and else the side of a sample
_SAMPLE_SIDE = {2: 2048, 3: 192}
_PLACES, _VOTERS = 3, 5  # samples along each axis, and how many of them choose the recipe
_FAINT = 0.3  # of the highest contrast: a sample with less lies outside the specimen


def add_options(parser: argparse.ArgumentParser, title: str = "from Zarr, in chunks") -> None:
    group = parser.add_argument_group(title).add_mutually_exclusive_group()
    group.add_argument(
        "--memory-limit",
        type=options.size,
        metavar="SIZE",
        help="of this machine's workers in all, such as 4GiB (default: three quarters of what is free)",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def refuse_options(arguments: argparse.Namespace, needs: str) -> None:
    """Reject the flags for chunks in a run in memory, which could not honour them."""
    if _is_told(arguments):
        raise ValueError(f"--memory-limit and --scheduler need {needs}")


def measures_in_chunks(arguments: argparse.Namespace, volume: Volume, source: Source | None) -> bool:
    """Whether a command that can run in chunks is told to, or must as a frame has too many voxels."""
    if not hasattr(arguments, "memory_limit"):
        return False
    if source is None or not source.levels:
        refuse_options(arguments, "an input that is Zarr")
        return False
    return _is_told(arguments) or math.prod(frame_shape(volume)) > MOST_VOXELS


def or_in_chunks(
    work: Callable[..., list[Rows] | None], arguments: argparse.Namespace, path: Path, *more: Any
) -> list[Rows] | None:
    """``work(arguments, path, *more)``, and again in chunks if a Zarr turns out not to fit."""
    try:
        return work(arguments, path, *more)
    except MemoryError:
        if _is_told(arguments) or format_by_name(path) is not ZARR:
            raise
    report(f"{path} does not fit in memory, so it is worked on in chunks")
    return work(
        argparse.Namespace(**vars(arguments) | {"memory_limit": available_memory() * 3 // 4}), path, *more
    )


def glimpse(volume: Volume, frame: FrameIndex) -> np.ndarray:
    """A frame's voxels, or of a large one on disk its samples, one after another."""
    if isinstance(volume.data, np.ndarray) or math.prod(frame_shape(volume)) <= _MOST_GLIMPSED:
        return frame_of(volume, frame)
    image = volume.data[frame_index(volume, frame)]
    return np.concatenate([in_memory(image[box]) for box in _sample_boxes(image.shape, _GLIMPSE_SIDE)])


def recipe_on_disk(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    outputs: Sequence[Path],
    frame: FrameIndex | None = None,
) -> Recipe:
    """`recipe_for`, without the mask of ``--region``. A frame that does not fit is judged by samples."""
    if arguments.task is None:
        return recipe
    needed = math.prod(frame_shape(volume)) * (_SURVEY_BYTES_A_VOXEL + np.dtype(volume.data.dtype).itemsize)
    if needed <= (arguments.memory_limit or available_memory()):
        chosen = recipe_for(arguments, recipe, volume, outputs, frame)
        return replace(chosen, region=replace(chosen.region, mask=None)) if arguments.region else chosen
    from napari_maxtree.study.voting import consensus, vote_on

    image = volume.data[frame_index(volume, frame or Series.of(volume).frames()[0])]
    region, samples = placed_on_disk(arguments, arguments.region, "region", volume, outputs), []
    for box in _sample_boxes(image.shape, _SAMPLE_SIDE[image.ndim], recipe.region):
        inside = None if region is None else (np.asarray(region[box]) != 0) != recipe.region.invert
        values = sample(in_memory(image[box]), inside) if inside is None or inside.any() else np.zeros(1)
        samples.append(
            (np.ptp(np.quantile(values, [0.002, 0.998])), box, inside is not None and Bitmap.of(inside))
        )
    highest = max(each[0] for each in samples)
    samples = [each for each in samples if each[0] >= _FAINT * highest]
    votes = []
    for at in np.unique(np.linspace(0, len(samples) - 1, _VOTERS).round().astype(int)):
        _, box, mask = samples[at]
        part = Volume(in_memory(image[box]), volume.spacing, volume.units, volume.affine)
        within = Region(mask=mask) if mask and mask.array().any() else Region()
        votes.append(vote_on(part, arguments.task, arguments.dark, within, arguments.threads))
    chosen, agreeing = consensus(votes)
    report(
        f"the recipe is chosen from {len(votes)} samples spread over the volume, of which {agreeing} agree"
    )
    return recipe_from(arguments, replace(chosen, region=recipe.region))


def placed_on_disk(
    arguments: argparse.Namespace, file: Path | None, what: str, volume: Volume, outputs: Sequence[Path]
) -> Any:
    """`options.read_overlay` as an image that is resampled box by box. One in Zarr is not read."""
    from napari_maxtree.chunked.views import Placed
    from napari_maxtree.files.placing import index_map

    if file is None:
        return None
    overlay, source = options.open_input(arguments, file, outputs, flags=False)
    with options.naming(file):
        to_overlay = index_map(overlay, volume, what, lambda doubt: report(f"warning: {file}: {doubt}"))
        data = source.levels[0] if source.levels else in_memory(overlay.data)
    return data if to_overlay is None else Placed(data, to_overlay, frame_shape(volume))


def _is_told(arguments: argparse.Namespace) -> bool:
    return bool(options.given(arguments, "memory_limit", "scheduler"))


def _sample_boxes(shape: tuple[int, ...], side: int, region: Region | None = None) -> list[Box]:
    """Boxes that do not overlap, spread evenly over an image or over the box of its region."""
    is_cropped = region is not None and not region.invert and len(region.box or ()) == len(shape)
    along = []
    for axis, size in enumerate(shape):
        start, stop = region.box[axis] if is_cropped and region and region.box else (0, size)
        start, length = min(start, size - 1), max(min(stop, size) - start, 1)
        width, count = min(side, length), max(min(_PLACES, length // side), 1)
        firsts = (start + (2 * place + 1) * length // (2 * count) - width // 2 for place in range(count))
        along.append([slice(first, first + width) for first in firsts])
    return list(product(*along))
