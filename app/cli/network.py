"""``napari-maxtree network``: centrelines, a table of their branches, and totals."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.series import frame_index, stacked
from napari_maxtree.base.thresholds import chosen_threshold
from napari_maxtree.cli import batch, options, runner
from napari_maxtree.files import write
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.tables import Provenance, Rows, save_rows
from napari_maxtree.network.files import NETWORK_SUFFIXES, network_suffix, save_network
from napari_maxtree.network.tables import profile_rows
from napari_maxtree.recipe.reports import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT ends in .csv, .graphml, .swc or .vtk, and is in DICOM's (LPS) world. "
        "Without --threshold or a recipe, all that is not zero is vessel."
    )
    batch.add_files(parser, "NAME_network, and one totals.csv,", NETWORK_SUFFIXES, "csv")
    batch.add_totals(parser)
    parser.add_argument(
        "--also",
        choices=[each[1:] for each in NETWORK_SUFFIXES],
        action="append",
        default=[],
        help="write this format too, under the same name",
    )
    parser.add_argument(
        "--prune",
        type=_length,
        metavar="LENGTH",
        help="drop spurs that stand out less, in the file's unit; 0 keeps all (default: about a diameter)",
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
    parser.add_argument(
        "--profile", type=options.path, metavar="FILE.csv", help="write the diameter along --path"
    )
    runner.add_recipe_options(parser, "take the totals where it is not 0; with a recipe, filter there too")


def run(arguments: argparse.Namespace) -> int:
    if arguments.profile and not arguments.path:
        raise ValueError("--profile needs the two points of --path")
    name, work = f"_network.{arguments.format or 'csv'}", partial(_measure_file, arguments)
    return batch.run_files(arguments, lambda path: stem_of(path) + name, work, "measured", "skeleton", "path")


def _measure_file(
    arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress
) -> list[Rows]:
    """Write one input's files, and return its totals."""
    options.check_tables(arguments.totals, arguments.profile)
    files = {f".{kind}": output.with_suffix(f".{kind}") for kind in arguments.also}
    files[network_suffix(output)] = output
    outputs = options.distinct(*files.values(), arguments.totals, arguments.skeleton, arguments.profile)
    table = files.pop(".csv", None)
    # In a file that is taken as it is, a region cuts no vessel: it only says where the totals are taken.
    region = arguments.region if runner.takes_file_as_is(arguments, path) else None
    uncut = argparse.Namespace(**vars(arguments) | {"region": None}) if region else arguments
    job = runner.measuring_job(uncut, path, outputs, "nonzero")
    job = job.measured_with({"region": region}, **options.given(arguments, "prune"))
    frame_files = [job.frame_files(arguments, file) for file in files.values()]
    region_at = options.read_beside(arguments, region, job.volume, outputs)

    branches, totals, profiles, skeletons = [], [], [], []
    for run, share in job.runs(progress):
        with options.naming(path):
            within = region_at(frame_index(job.volume, run.frame))
            run = run if within is None else _with_level_from(run, within)
            found, network = run.branch_report(within, share), run.pipeline.network(run.recipe)
            found = run.with_ranges(found) if arguments.totals else found
            route = network.path(*arguments.path) if arguments.path else None
        tqdm.write(_summary(found.totals))
        job.warn(run.frame, found.warnings)
        if route is not None:
            profiles.append(profile_rows(network, route, _with_path(found.rows.origin, arguments.path)))
            least, at = route.diameters[route.narrowest], route.distances[route.narrowest]
            tqdm.write(f"path: length {route.length:.5g}, least diameter {least:.3g} at {at:.4g}")
        branches.append(found.rows)
        totals.append(found.totals)
        skeletons += [network.skeleton.view(np.uint8)] if arguments.skeleton else []
        for named in frame_files:
            save_network(named[run.frame], network, found.rows.origin)
    for file, parts in (table, branches), (arguments.profile, profiles):
        if file is not None:
            save_rows(file, parts)
    if arguments.skeleton:
        write(arguments.skeleton, stacked(job.volume, job.frames, skeletons))
    return totals


def _with_level_from(run: Run, region: np.ndarray) -> Run:
    """If the level is Otsu's, compute it from the voxels in the region only."""
    masking, inside = run.recipe.mask, foreground(region)
    if masking.level is not None or masking.method != "otsu" or not inside.any():
        return run
    level = chosen_threshold(run.pipeline.image, run.recipe.mask_is_dark, inside)
    return run._replace(recipe=replace(run.recipe, mask=replace(masking, level=level)))


def _with_path(origin: Provenance, points: list[tuple[float, ...]]) -> Provenance:
    """Add ``--path`` to the recorded command, so that it gives the profile again."""
    ends = " ".join(",".join(f"{index:.12g}" for index in point) for point in points)
    return origin._replace(recipe=f"{origin.recipe} --path {ends}")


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
