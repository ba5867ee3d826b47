"""``napari-maxtree measure``: a CSV table of objects."""

import argparse
import sys
from dataclasses import replace

import numpy as np

from napari_maxtree.base.volume import SPACE, frame_indices
from napari_maxtree.cli import options
from napari_maxtree.cli import segment_options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --threshold, --connectivity or --split, IN holds labels, and each is one object."
    shared.add_input(parser)
    parser.add_argument(
        "output", nargs="?", type=options.path, metavar="OUT.csv", help="(default: standard output)"
    )
    shared.add_objects(parser)
    parser.add_argument(
        "--intensity", type=options.path, metavar="FILE", help="to take mean intensities from (default: IN)"
    )


def run(arguments: argparse.Namespace) -> None:
    from napari_maxtree.measure.table import Column, measure

    outputs = [arguments.output] if arguments.output else []
    if outputs and arguments.output.suffix.lower() != ".csv":
        raise ValueError(f"{arguments.output}: the table's name must end in .csv")
    volume = shared.read_grey(arguments, outputs)
    intensity_at = shared.read_beside(arguments, arguments.intensity, volume, outputs)
    is_labelled = arguments.threshold is None and arguments.connectivity is None and arguments.split is None
    tables = []
    for index in frame_indices(volume):
        frame, intensity = volume.data[index], intensity_at(index)
        with options.naming(arguments.input):
            labels = frame if is_labelled else shared.find_objects(arguments, frame, volume.spacing)
            intensity = frame if intensity is None else intensity
            table = measure(labels, intensity, volume.spacing, volume.units, threads=arguments.threads)
        places = [
            Column({"T": "time", "C": "channel"}[axis], "", "", np.full(len(table), at))
            for axis, at in zip(volume.axes, index, strict=True)
            if axis not in SPACE
        ]
        tables.append(replace(table, columns=(*places, *table.columns)))

    columns = [
        parts[0]._replace(values=np.concatenate([part.values for part in parts]))
        for parts in zip(*(table.columns for table in tables), strict=True)
    ]
    whole = replace(tables[0], columns=tuple(columns))
    if outputs:
        whole.save(arguments.output)
    else:
        whole.write(sys.stdout)
