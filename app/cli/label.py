"""``napari-maxtree label``: connected components."""

import argparse

from napari_maxtree.cli import segment_options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_files(parser)
    shared.add_objects(parser)
    parser.add_argument("--no-background", action="store_true", help="label the zeros like any other value")


def run(arguments: argparse.Namespace) -> None:
    if arguments.no_background and arguments.split is not None:
        raise ValueError("--split needs a background; leave out --no-background")
    volume = shared.read_grey(arguments, [arguments.output])
    shared.write_each(
        arguments,
        volume,
        lambda index: shared.find_objects(
            arguments, volume.data[index], volume.spacing, zero_is_background=not arguments.no_background
        ),
    )
