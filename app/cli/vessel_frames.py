"""What ``network`` and ``mesh`` share: an input's frames, each with its name and its threshold."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import SPACE, Volume, frame_indices
from napari_maxtree.cli import options
from napari_maxtree.cli.batch import Progress
from napari_maxtree.cli.segment_options import Index, read_grey


@dataclass(frozen=True)
class Frame:
    index: Index
    name: str  # such as "T=2 C=0"; empty if the file has no other
    progress: Progress

    def file(self, path: Path) -> Path:
        """Its own file, for a format that holds one frame."""
        return path.with_stem("_".join([path.stem, *self.name.replace("=", "").split()]))


def read_frames(
    arguments: argparse.Namespace, source: Path, outputs: Sequence[Path], progress: Progress
) -> tuple[Volume, list[Frame]]:
    volume = read_grey(argparse.Namespace(**vars(arguments), input=source), outputs)
    indices = list(frame_indices(volume))

    def frame(turn: int, index: Index) -> Frame:
        places = [f"{axis}={at}" for axis, at in zip(volume.axes, index, strict=True) if axis not in SPACE]
        name = " ".join(places) if len(indices) > 1 else ""
        return Frame(index, name, lambda done: progress((turn + done) / len(indices)))

    return volume, [frame(turn, index) for turn, index in enumerate(indices)]


def check_frame_files(
    arguments: argparse.Namespace, frames: Sequence[Frame], outputs: Sequence[Path]
) -> None:
    for frame in frames:
        for output in outputs:
            options.check_output(arguments, frame.file(output))


def threshold_of(arguments: argparse.Namespace, image: np.ndarray) -> float | None:
    from napari_maxtree.base.thresholds import chosen_threshold

    if arguments.dark and arguments.threshold is None:
        raise ValueError("--dark needs a --threshold")
    return chosen_threshold(image, arguments.dark) if arguments.threshold == "otsu" else arguments.threshold


def why_empty(arguments: argparse.Namespace) -> str:
    side = "below" if arguments.dark else "above"
    return "every voxel is zero" if arguments.threshold is None else f"no voxel is {side} the threshold"
