"""``napari-maxtree network``: centrelines, a table of their branches, and totals."""

import argparse
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.series import frame_index, stacked
from napari_maxtree.base.thresholds import chosen_threshold
from napari_maxtree.base.volume import frame_shape
from napari_maxtree.cli import batch, in_chunks, options, runner
from napari_maxtree.files import write
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.tables import Provenance, Rows, save_rows
from napari_maxtree.network.edits import Root, VesselPath
from napari_maxtree.network.files import (
    NETWORK_SUFFIXES,
    check_figure_name,
    network_suffix,
    save_network,
    save_routes,
)
from napari_maxtree.network.network import Network
from napari_maxtree.recipe.reports import Run

_PATH_FILES = ("profile", "path_table", "path_figure")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT ends in .csv, .graphml, .swc or .vtk, and is in DICOM's (LPS) world. "
        "Without --threshold or a recipe, all that is not zero is vessel, and labels stay apart."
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
    add_network_options(parser)
    parser.add_argument(
        "--skeleton", type=options.volume_path, metavar="FILE", help="write the centrelines' voxels"
    )
    add = parser.add_argument
    add("--segments", type=options.path, metavar="FILE.csv", help="write a row for each segment or label")
    add("--root", type=_numbers, action="append", metavar="Z,Y,X", help="count generations from here")
    add = parser.add_argument_group(
        "the tissue's distance to the vessels, which the totals then sum up"
    ).add_argument
    add("--distances", type=options.path, metavar="FILE.csv", help="write its histogram")
    add("--distance-map", type=options.volume_path, metavar="FILE", help="write it for each voxel")
    runner.add_atlas_options(parser)
    add = parser.add_argument_group("paths: those of a workspace or preset, or else of --path").add_argument
    add(
        "--path",
        type=_numbers,
        nargs=2,
        action="append",
        metavar="Z,Y,X",
        help="measure the way between two voxels, counted from 0",
    )
    add("--path-name", action="append", default=[], metavar="NAME", help="one for each --path")
    add(
        "--references",
        type=_pair,
        metavar="BEFORE,AFTER",
        help="judge a narrowing against the diameters at these distances",
    )
    add("--profile", type=options.path, metavar="FILE.csv", help="write the section at each point")
    add("--path-table", type=options.path, metavar="FILE.csv", help="write a row for each path")
    add("--path-figure", type=options.path, metavar="FILE", help="draw them, as .png, .pdf or .svg")
    runner.add_recipe_options(parser, "take the totals where it is not 0; with a recipe, filter there too")
    in_chunks.add_options(parser)


def add_network_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("centrelines").add_argument
    add(
        "--prune",
        type=float,
        metavar="LENGTH",
        help="drop spurs that stand out less, in the file's unit; 0 keeps all (default: bumps and stubs)",
    )
    add("--diameter-classes", type=_pair, metavar="THIN,THICK", help="the limits of the totals' classes")


def run(arguments: argparse.Namespace) -> int:
    if arguments.path_name and len(arguments.path_name) != len(arguments.path or ()):
        raise ValueError("give one --path-name for each --path")
    if arguments.path_figure:
        check_figure_name(arguments.path_figure)
    name, work = (
        f"_network.{arguments.format or 'csv'}",
        partial(in_chunks.or_in_chunks, _measure_file, arguments),
    )
    return batch.run_files(
        arguments,
        lambda path: stem_of(path) + name,
        work,
        "measured",
        "skeleton",
        "segments",
        "distances",
        "distance_map",
        "path",
        "root",
        *_PATH_FILES,
    )


def _measure_file(
    arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress
) -> list[Rows]:
    """Write one input's files, and return its totals."""
    options.check_tables(
        arguments.totals, arguments.segments, arguments.distances, arguments.profile, arguments.path_table
    )
    files = {f".{kind}": output.with_suffix(f".{kind}") for kind in arguments.also}
    files[network_suffix(output)] = output
    outputs = options.distinct(
        *files.values(),
        arguments.totals,
        arguments.skeleton,
        arguments.segments,
        arguments.distances,
        arguments.distance_map,
        *(getattr(arguments, each) for each in _PATH_FILES),
    )
    table = files.pop(".csv", None)
    # In a file that is taken as it is, a region cuts no vessel: it only says where the totals are taken.
    region = arguments.region if runner.takes_file_as_is(arguments, path) else None
    uncut = argparse.Namespace(**vars(arguments) | {"region": None}) if region else arguments
    job = runner.measuring_job(uncut, path, outputs, None)
    job = job.measured_with({"region": region}, **options.given(arguments, "prune", "diameter_classes"))
    with options.naming(path):
        job = _with_edits(arguments, job)
    if job.source is not None:
        from napari_maxtree.cli import chunked_runs

        return chunked_runs.network(
            arguments, job, outputs[: len(files) + bool(table)], bool(region), progress
        )
    frame_files = [job.frame_files(arguments, file) for file in files.values()]
    region_at = options.read_beside(arguments, region, "region", job.volume, outputs)
    job, atlas = runner.atlas_from(arguments, job, outputs)

    histograms, maps = [], []
    branches, totals, segments, skeletons, routes, paths = [], [], [], [], {}, []
    for run, share in job.runs(progress):
        with options.naming(path):
            if (within := region_at(frame_index(job.volume, run.frame))) is not None:
                if not (within := foreground(within)).any():
                    raise ValueError(f"the region is empty: {region}")
                run = _with_level_from(run, within)
            run = run.with_beside(atlas, tissue_distances=bool(arguments.distances or arguments.distance_map))
            found, network = run.branch_report(within, share), run.pipeline.network(run.recipe)
            found = run.with_ranges(found) if arguments.totals else found
            measured = run.pipeline.paths(run.recipe)
        summary = _summary(found.totals) if atlas is None else f"{job.record.file}: {found.line}"
        tqdm.write(summary + _about_labels(network, run.recipe.mask.keeps_labels))
        job.warn(run.frame, found.warnings)
        for each in run.recipe.paths:
            if isinstance(route := measured[each.name], str):
                if arguments.path or options.given(arguments, *_PATH_FILES):
                    raise ValueError(f"{path}: {each.name}: {route}")
                job.warn(run.frame, [f"{each.name}: {route}"])
                continue
            paths.append(run.path_report(each, route, found.rows.origin))
            routes[f"{each.name} {found.rows.origin.frame}".strip()] = route
            tqdm.write(f"{each.name}: {paths[-1].line}")
            job.warn(run.frame, paths[-1].warnings)
        branches.append(found.rows)
        totals.append(found.totals)
        segments += [run.segment_report().rows] if arguments.segments else []
        skeletons += [network.skeleton.view(np.uint8)] if arguments.skeleton else []
        histograms += [run.tissue_report(within).rows] if arguments.distances else []
        maps += (
            [run.pipeline.stored(run.pipeline.distances(run.recipe)).data] if arguments.distance_map else []
        )
        for named in frame_files:
            save_network(named[run.frame], network, found.rows.origin)
    profiles, summaries = [each.rows for each in paths], [each.totals for each in paths]
    tables = {
        table: branches,
        arguments.segments: segments,
        arguments.distances: histograms,
        arguments.profile: profiles,
        arguments.path_table: summaries,
    }
    for file, parts in tables.items():
        if file is not None:
            save_rows(file, parts)
    if arguments.path_figure:
        save_routes(arguments.path_figure, routes, Provenance())
    for file, images in (arguments.skeleton, skeletons), (arguments.distance_map, maps):
        if file is not None:
            write(file, stacked(job.volume, job.frames, images))
    return totals


def _with_level_from(run: Run, inside: np.ndarray) -> Run:
    """If the level is Otsu's, compute it from the voxels in the region only."""
    masking = run.recipe.mask
    if masking.level is not None or masking.method != "otsu":
        return run
    level = chosen_threshold(run.pipeline.image, run.recipe.mask_is_dark, inside)
    return run._replace(recipe=replace(run.recipe, mask=replace(masking, level=level)))


def _with_edits(arguments: argparse.Namespace, job: runner.Job) -> runner.Job:
    """Put the roots and paths of the flags in place of the recipe's."""
    recipe, pairs = job.record.recipe, arguments.path or ()
    names = arguments.path_name or [f"path {number + 1}" for number in range(len(pairs))]
    paths = [VesselPath(name, *pair) for name, pair in zip(names, pairs, strict=True)] or recipe.paths
    recipe = replace(
        recipe,
        roots=tuple(map(Root, arguments.root or ())) or recipe.roots,
        paths=tuple(replace(each, references=arguments.references or each.references) for each in paths),
    )
    recipe.check()
    recipe.check_fits(frame_shape(job.volume))
    wanted = options.given(arguments, "references", *_PATH_FILES)
    if wanted and not any(recipe.for_frame(frame).paths for frame in job.frames):
        raise ValueError(f"--{next(iter(wanted)).replace('_', '-')} needs the two points of --path")
    return replace(job, record=replace(job.record, recipe=recipe))


def _summary(totals: Rows) -> str:
    values, unit = {name: column[0] for name, column in totals.columns.items()}, totals.units or "px"
    counts = ", ".join(
        f"{name} {values[name]}" for name in ("branches", "junctions", "ends", "loops", "components")
    )
    return (
        f"{' '.join(filter(None, totals.origin[:2]))}: length {values['length']:.6g} {unit}, {counts}, "
        f"volume fraction {values['volume_fraction']:.3g}, pruned at {values['prune']:g} {unit}"
    )


def _about_labels(network: Network, are_the_files: bool) -> str:
    if (count := len(np.unique(network.branches["label"]))) < 2:
        return ""
    return f"; {count} labels traced apart" + (" (--level nonzero joins them)" if are_the_files else "")


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a voxel's indices like 40,120,96, not {text!r}") from None


def _pair(text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        first = second = math.nan
    if not (math.isfinite(first) and math.isfinite(second)):
        raise argparse.ArgumentTypeError(f"must be two lengths like 2,5.5, not {text!r}")
    return first, second
