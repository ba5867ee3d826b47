"""Shared code of ``label``, ``distance`` and ``watershed``, which apply one operator and no recipe."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.volume import Volume, frame_indices, map_frames
from napari_maxtree.cli import options
from napari_maxtree.files import write

Index = tuple[int | slice, ...]


def add_files(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    parser.add_argument("output", type=options.volume_path, metavar="OUT", help="the volume to write")


def add_threshold(parser: Any) -> None:
    parser.add_argument(
        "--threshold",
        type=options.number_or("otsu"),
        metavar="T",
        help="first keep only the voxels above T, which is a number or 'otsu'",
    )


def thresholded(arguments: argparse.Namespace, frame: np.ndarray) -> np.ndarray:
    """The voxels above ``--threshold``, or the unchanged frame without that flag."""
    from napari_maxtree.base.thresholds import above, otsu_threshold

    if arguments.threshold is None:
        return frame
    return above(frame, otsu_threshold(frame) if arguments.threshold == "otsu" else arguments.threshold)


def read_grey(arguments: argparse.Namespace, outputs: Sequence[Path]) -> Volume:
    volume = options.read_input(arguments, arguments.input, outputs)
    options.refuse_colour(arguments.input, volume)
    return volume


def write_each(
    arguments: argparse.Namespace, volume: Volume, operator: Callable[[Index], np.ndarray]
) -> None:
    """Write the results for each time point and channel, with the input's geometry."""
    indices = frame_indices(volume)
    with options.naming(arguments.input):
        result = map_frames(volume, lambda _: operator(next(indices)))
    write(arguments.output, result)
