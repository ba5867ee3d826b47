"""``napari-maxtree label``: connected components."""

import argparse

import numpy as np

from napari_maxtree.cli import operators, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    operators.add_files(parser)
    operators.add_threshold(parser)
    options.add_connectivity(parser)
    options.add_split(parser)
    parser.add_argument("--no-background", action="store_true", help="label the zeros like any other value")


def run(arguments: argparse.Namespace) -> None:
    from napari_maxtree.base.labelling import label
    from napari_maxtree.objects.splitting import Splitter

    if arguments.no_background and arguments.split is not None:
        raise ValueError("--split needs a background; leave out --no-background")
    volume = operators.read_grey(arguments, [arguments.output])
    connectivity, threads = arguments.connectivity, arguments.threads

    def find_objects(index: operators.Index) -> np.ndarray:
        image = operators.thresholded(arguments, volume.data[index])
        if arguments.split is None:
            return label(image, connectivity, threads=threads, zero_is_background=not arguments.no_background)
        return Splitter(image, connectivity, volume.spacing, threads=threads).split(arguments.split)

    operators.write_each(arguments, volume, find_objects)
