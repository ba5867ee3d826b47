"""What the segmentation commands share."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.volume import Volume, frame_indices, frame_shape, map_frames
from napari_maxtree.cli import options
from napari_maxtree.files import write

Index = tuple[int | slice, ...]


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=options.path, metavar="IN", help="a volume, or a folder of slices")
    options.add_overwrite(parser)
    options.add_threads(parser)
    options.add_reading(parser)


def add_files(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("output", type=options.volume_path, metavar="OUT", help="the volume to write")


def add_threshold(parser: Any) -> None:
    parser.add_argument(
        "--threshold",
        type=_threshold,
        metavar="T",
        help="first keep only the voxels above T, which is a number or 'otsu'",
    )


def add_objects(parser: Any) -> None:
    """The flags that `find_objects` obeys."""
    add_threshold(parser)
    options.add_connectivity(parser)
    parser.add_argument(
        "--split",
        type=float,
        metavar="DEPTH",
        help="cut touching objects where a neck's radius is this much below theirs, in the file's unit",
    )


def thresholded(arguments: argparse.Namespace, frame: np.ndarray) -> np.ndarray:
    """The frame as it is if there is no ``--threshold``."""
    from napari_maxtree.base.thresholds import above, otsu_threshold

    if arguments.threshold is None:
        return frame
    return above(frame, otsu_threshold(frame) if arguments.threshold == "otsu" else arguments.threshold)


def find_objects(
    arguments: argparse.Namespace, frame: np.ndarray, spacing: Sequence[float], **labelling: Any
) -> np.ndarray:
    from napari_maxtree.base.labelling import label
    from napari_maxtree.objects.splitting import Splitter

    image, threads = thresholded(arguments, frame), arguments.threads
    if arguments.split is None:
        return label(image, arguments.connectivity, threads=threads, **labelling)
    return Splitter(image, arguments.connectivity, spacing, threads=threads).split(arguments.split)


def read_beside(
    arguments: argparse.Namespace, file: Path | None, volume: Volume, outputs: Sequence[Path]
) -> Callable[[Index], np.ndarray | None]:
    """A second file, which has the input's shape or that of one frame, as a function of a frame's index."""
    if file is None:
        return lambda _: None
    data = options.read_input(arguments, file, outputs, flags=False).data
    if data.shape not in (volume.data.shape, frame_shape(volume)):
        raise ValueError(f"{file}: must have the input's shape {volume.data.shape}, not {data.shape}")
    return lambda index: data[index] if data.shape == volume.data.shape else data


def read_grey(arguments: argparse.Namespace, outputs: Sequence[Path]) -> Volume:
    volume = options.read_input(arguments, arguments.input, outputs)
    if "S" in volume.axes:
        raise ValueError(f"{arguments.input}: is a colour image; save one channel, or a grey copy, first")
    return volume


def write_each(
    arguments: argparse.Namespace, volume: Volume, operator: Callable[[Index], np.ndarray]
) -> None:
    """Write the results for each time point and channel, with the input's geometry."""
    indices = frame_indices(volume)
    with options.naming(arguments.input):
        result = map_frames(volume, lambda _: operator(next(indices)))
    write(arguments.output, result)


def _threshold(text: str) -> float | str:
    try:
        return text if text == "otsu" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or 'otsu', not {text!r}") from None
