"""``napari-maxtree network``: centrelines, a table of their branches, and totals."""

import argparse
import shlex
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_maxtree.base.errors import PROGRAM, report
from napari_maxtree.base.thresholds import above, below
from napari_maxtree.base.volume import Volume
from napari_maxtree.cli import batch, options
from napari_maxtree.cli.segment_options import add_threshold, read_beside
from napari_maxtree.cli.vessel_frames import Frame, check_frame_files, read_frames, threshold_of, why_empty
from napari_maxtree.files import write
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.inputs import note_read
from napari_maxtree.files.tables import Provenance, Rows, save_rows
from napari_maxtree.network.files import NETWORK_SUFFIXES, network_suffix, save_network
from napari_maxtree.network.network import Network, centrelines
from napari_maxtree.network.tables import branch_rows, profile_rows, total_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT ends in .csv, .graphml, .swc or .vtk, and is in DICOM's (LPS) world. "
        "Without --threshold, all that is not zero is vessel."
    )
    batch.add_files(parser, "NAME_network, and one totals.csv,")
    kinds = [each[1:] for each in NETWORK_SUFFIXES]
    parser.add_argument("--format", choices=kinds, help="of the files in DIR (default: csv)")
    parser.add_argument(
        "--also",
        choices=kinds,
        action="append",
        default=[],
        help="write this format too, under the same name",
    )
    add_threshold(parser)
    parser.add_argument("--dark", action="store_true", help="vessels lie below the threshold")
    parser.add_argument(
        "--prune",
        type=_length,
        metavar="LENGTH",
        help="drop spurs that stand out less, in the file's unit; 0 keeps all (default: about a diameter)",
    )
    parser.add_argument(
        "--region", type=options.path, metavar="FILE", help="take the totals where it is not zero"
    )
    parser.add_argument(
        "--totals", type=_table, metavar="FILE.csv", help="write the totals, a row for each frame"
    )
    parser.add_argument(
        "--skeleton", type=options.volume_path, metavar="FILE", help="write the centrelines' voxels"
    )
    parser.add_argument(
        "--path",
        type=_point,
        nargs=2,
        metavar="Z,Y,X",
        help="measure the way between two voxels, counted from 0",
    )
    parser.add_argument("--profile", type=_table, metavar="FILE.csv", help="write the diameter along --path")
    options.add_threads(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.profile and not arguments.path:
        raise ValueError("--profile needs the two points of --path")
    totals: list[Rows] = []

    def work(source: Path, output: Path, progress: batch.Progress) -> None:
        totals.extend(_measure_file(arguments, source, output, progress))

    status = 0
    if arguments.output_dir is None:
        with batch.progress_bar() as progress:
            work(*batch.one_pair(arguments), progress)
    else:
        if arguments.skeleton or arguments.path:
            raise ValueError("--skeleton and --path are for one input, and do not go with --output-dir")
        arguments.totals = arguments.totals or arguments.output_dir / "totals.csv"
        batch.make_folder(arguments.output_dir)
        note_read(*arguments.files)
        options.check_output(arguments, arguments.totals)
        extension = arguments.format or "csv"
        status = batch.run_batch(
            arguments, lambda each: f"{stem_of(each)}_network.{extension}", work, "measured"
        )
    if arguments.totals and totals:
        save_rows(arguments.totals, totals)
    return status


def _measure_file(
    arguments: argparse.Namespace, source: Path, output: Path, progress: batch.Progress
) -> list[Rows]:
    """Write one input's files, and return its totals."""
    suffix = network_suffix(output)
    files = {f".{kind}": output.with_suffix(f".{kind}") for kind in arguments.also} | {suffix: output}
    outputs = [*files.values(), *filter(None, (arguments.totals, arguments.skeleton, arguments.profile))]
    if len({each.resolve() for each in outputs}) < len(outputs):
        raise ValueError("two outputs have the same name; give each its own")
    table = files.pop(".csv", None)
    volume, frames = read_frames(arguments, source, outputs, progress)
    check_frame_files(arguments, frames, list(files.values()))
    region_at = read_beside(arguments, arguments.region, volume, outputs)
    skeleton = np.zeros(volume.data.shape, np.uint8) if arguments.skeleton else None

    branches, totals, profiles = [], [], []
    for frame in frames:
        with options.naming(source):
            network, origin = _network_of(arguments, source, volume, frame)
            totals.append(total_rows(network, origin, region_at(frame.index)))
            route = network.path(*arguments.path) if arguments.path else None
        tqdm.write(_summary(totals[-1]))
        if route is not None:
            profiles.append(profile_rows(network, route, origin))
            least, at = route.diameters[route.narrowest], route.distances[route.narrowest]
            tqdm.write(f"path: length {route.length:.5g}, least diameter {least:.3g} at {at:.4g}")
        branches.append(branch_rows(network, origin))
        for file in files.values():
            save_network(frame.file(file), network, origin)
        if skeleton is not None:
            skeleton[frame.index] = network.skeleton
    for path, parts in ((table, branches), (arguments.profile, profiles)):
        if path is not None:
            save_rows(path, parts)
    if skeleton is not None:
        write(arguments.skeleton, volume.with_data(skeleton))
    return totals


def _network_of(
    arguments: argparse.Namespace, source: Path, volume: Volume, frame: Frame
) -> tuple[Network, Provenance]:
    image = volume.data[frame.index]
    threshold = threshold_of(arguments, image)
    mask = image if threshold is None else (below if arguments.dark else above)(image, threshold)
    network = centrelines(
        volume.with_data(mask), prune=arguments.prune, threads=arguments.threads, progress=frame.progress
    )
    if not len(network.nodes.degrees):
        report(f"warning: {source}: {why_empty(arguments)}")
    # The values that were used, so that the recipe gives the same table even if they were chosen.
    flags = {"threshold": threshold, "prune": network.prune, "region": arguments.region}
    words = [PROGRAM, "network", *["--dark"] * arguments.dark]
    for name, value in (flags | options.reading_from(arguments)).items():
        if value is not None:
            words += [f"--{name}", ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]
    return network, Provenance(str(source), frame.name, shlex.join(words))


def _summary(totals: Rows) -> str:
    values, unit = {name: column[0] for name, column in totals.columns.items()}, totals.units or "px"
    counts = ", ".join(
        f"{name} {values[name]}" for name in ("branches", "junctions", "ends", "loops", "components")
    )
    return (
        f"{' '.join(filter(None, totals.origin[:2]))}: length {values['length']:.6g} {unit}, {counts}, "
        f"volume fraction {values['volume_fraction']:.3g}, pruned at {values['prune']:g} {unit}"
    )


def _length(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a length of 0 or more, not {text!r}")


def _point(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a voxel's indices like 40,120,96, not {text!r}") from None


def _table(text: str) -> Path:
    if not text.lower().endswith(".csv"):
        raise argparse.ArgumentTypeError(f"must end in .csv, not {text!r}")
    return options.path(text)
