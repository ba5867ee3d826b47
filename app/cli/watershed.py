"""``napari-maxtree watershed``: catchment basins, or the topological watershed."""

import argparse

import numpy as np

from napari_maxtree.cli import operators, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    operators.add_files(parser)
    parser.add_argument(
        "--method",
        choices=["topographic", "immersion", "topological"],
        default="topographic",
        help="the first two write labels, the last a grey image (default: %(default)s)",
    )
    options.add_connectivity(parser)
    parser.add_argument("--markers", type=options.path, metavar="FILE", help="labels to grow, 0 elsewhere")
    parser.add_argument("--mask", type=options.path, metavar="FILE", help="label only where this is not 0")
    parser.add_argument("--no-lines", action="store_true", help="give the line voxels to the basins")


def run(arguments: argparse.Namespace) -> None:
    from napari_maxtree.objects.watersheds import topological_watershed, watershed

    topological = arguments.method == "topological"
    if topological and (arguments.markers or arguments.mask or arguments.no_lines):
        raise ValueError("--method topological takes no --markers, --mask or --no-lines")
    volume = operators.read_grey(arguments, [arguments.output])
    markers = options.read_beside(arguments, arguments.markers, "markers", volume, [arguments.output])
    mask = options.read_beside(arguments, arguments.mask, "mask", volume, [arguments.output])

    def flood(index: operators.Index) -> np.ndarray:
        image, connectivity, threads = volume.data[index], arguments.connectivity, arguments.threads
        if topological:
            return topological_watershed(image, connectivity, threads=threads)
        lines = not arguments.no_lines
        return watershed(
            image, connectivity, arguments.method, markers(index), mask(index), lines, threads=threads
        )

    operators.write_each(arguments, volume, flood)
