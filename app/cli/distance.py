"""``napari-maxtree distance``: the distance to the nearest zero, in the file's unit."""

import argparse

import numpy as np

from napari_maxtree.base.errors import report
from napari_maxtree.cli import operators


def add_arguments(parser: argparse.ArgumentParser) -> None:
    operators.add_files(parser)
    operators.add_threshold(parser)
    parser.add_argument(
        "--metric",
        choices=["euclidean", "manhattan", "chessboard"],
        default="euclidean",
        help="(default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> None:
    from napari_maxtree.base.labelling import distance_transform

    volume = operators.read_grey(arguments, [arguments.output])

    def transform(index: operators.Index) -> np.ndarray:
        binary = operators.thresholded(arguments, volume.data[index])
        distances = distance_transform(binary, arguments.metric, volume.spacing, threads=arguments.threads)
        if np.isinf(distances.flat[0]):
            report(
                f"warning: {arguments.input}: has no background, so distances are infinite; try --threshold"
            )
        return distances.astype(np.float32)  # which every format holds

    operators.write_each(arguments, volume, transform)
