"""``napari-maxtree measure``: a CSV table of objects."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import check_connectivity
from napari_maxtree.base.errors import report
from napari_maxtree.base.series import FrameIndex, frame_index, frame_of, stacked
from napari_maxtree.cli import batch, in_chunks, options, runner
from napari_maxtree.files import write
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.routing import names_a_file
from napari_maxtree.files.tables import Rows, save_rows, write_rows
from napari_maxtree.objects.measuring import BORDERS
from napari_maxtree.recipe.nearby_vessels import vessel_distances

_STANDARD_OUTPUT = Path("standard output")
_FIELDS = ("connectivity", "fill_holes", "split", "diameter", "smallest", "largest", "border")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no OUT.csv the table goes to standard output. Without --threshold, --connectivity, --split or "
        "a recipe, IN holds labels, and each is one object."
    )
    batch.add_files(parser, "NAME_objects.csv, and one totals.csv,", [".csv"], "csv")
    batch.add_totals(parser)
    parser.add_argument(
        "--labels", type=options.volume_path, metavar="FILE", help="write the objects that were counted"
    )
    runner.add_recipe_options(parser, "measure only where this is not 0")
    runner.add_atlas_options(parser)
    add = add_object_options(parser).add_argument
    add("--intensity", type=options.path, metavar="FILE", help="to take mean intensities from (default: IN)")
    add(
        "--intensity-channel",
        type=options.channel,
        metavar="C",
        help="or from this channel, by name or from 0",
    )
    in_chunks.add_options(parser)


def add_object_options(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of `object_fields`, and ``--vessels``. Returns their group."""
    group = parser.add_argument_group("objects; sizes are areas or volumes in the file's unit")
    options.add_connectivity(group)
    options.add_split(group)
    add = group.add_argument
    add("--diameter", type=float, metavar="D", help="or part crowds into objects about this wide; 0 does not")
    add("--fill-holes", action=argparse.BooleanOptionalAction, help="add to an object what it encloses")
    add(
        "--smallest",
        type=options.number_or("auto"),
        metavar="SIZE",
        help="leave out smaller objects; 'auto' leaves out specks",
    )
    add("--largest", type=float, metavar="SIZE", help="leave out larger objects")
    add(
        "--border",
        choices=list(BORDERS),
        help="keep objects on the edge of the image or region (default), drop them, or drop only those at "
        "the sides of a stack",
    )
    add(
        "--vessels",
        metavar="FILE|C",
        help="measure each one's distance to the vessels in this file or channel",
    )
    return group


def object_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of `Measuring` that the flags set."""
    unset = {"smallest": "auto", "diameter": 0}
    given = options.given(arguments, *_FIELDS)
    return {name: None if value == unset.get(name) else value for name, value in given.items()}


def run(arguments: argparse.Namespace) -> int:
    if arguments.output_dir is None and len(arguments.files) == 1:
        arguments.files.append(_STANDARD_OUTPUT)
    work = partial(in_chunks.or_in_chunks, _measure_file, arguments)
    return batch.run_files(arguments, lambda path: f"{stem_of(path)}_objects.csv", work, "measured", "labels")


def _measure_file(
    arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress
) -> list[Rows]:
    """Write one input's files, and return its totals."""
    table = None if output is _STANDARD_OUTPUT else output
    options.check_tables(table, arguments.totals)
    outputs = options.distinct(table, arguments.totals, arguments.labels)
    job = _with_object_flags(arguments, runner.measuring_job(arguments, path, outputs, "labels"))
    if job.source is not None:
        from napari_maxtree.cli import chunked_runs

        return chunked_runs.measure(arguments, job, table, progress)
    volume, series, channel = job.volume, job.record.series, job.record.recipe.measuring.intensity_channel
    intensity_at = options.read_beside(arguments, arguments.intensity, "intensity image", volume, outputs)
    vessels_at, (job, atlas) = (
        _vessel_reader(arguments, job, outputs),
        runner.atlas_from(arguments, job, outputs),
    )

    rows, totals, labels = [], [], []
    for run, share in job.runs(progress):
        with options.naming(path):
            if (vessels := vessels_at(run.frame)) is not None:
                vessels = vessel_distances(run.pipeline, vessels.transpose(run.pipeline.order))
            run = run.with_beside(atlas, vessels)
            intensity_frame = run.frame if channel is None else series.in_channel(run.frame, channel)
            intensity = intensity_at(frame_index(volume, intensity_frame))
            found = run.object_report(
                None if intensity is None else intensity.transpose(run.pipeline.order), share
            )
            found = run.with_ranges(found) if arguments.totals else found
        counted = run.pipeline.counted(run.recipe)
        rows.append(found.rows.led_by(series.places(run.frame)))
        totals.append(found.totals.led_by(series.places(run.frame)))
        labels += [run.pipeline.stored(counted.labels).data] if arguments.labels else []
        if job.record.names_filter or counted.too_small or counted.too_large or counted.on_border:
            report(f"{job.record.file} {series.title(run.frame)}".rstrip() + f": {found.line}")
        job.warn(run.frame, found.warnings)

    if arguments.labels:
        write(arguments.labels, stacked(volume, job.frames, labels))
    if table is not None:
        save_rows(table, rows)
    else:
        if rows[0].origin.preset:
            report("warning: the recipe column names a preset, which is written only beside an OUT.csv")
        write_rows(sys.stdout, rows)
    return totals


def _with_object_flags(arguments: argparse.Namespace, job: runner.Job) -> runner.Job:
    given = object_fields(arguments)
    with options.naming(job.path):
        if arguments.intensity is not None or arguments.intensity_channel is not None:
            channel = job.record.series.channel(arguments.intensity_channel)
            given |= {"intensity_layer": None, "intensity_channel": channel}
        if arguments.connectivity is not None:
            check_connectivity(arguments.connectivity, len(job.volume.spacing))
    return job.measured_with({"intensity": arguments.intensity, "vessels": arguments.vessels}, **given)


def _vessel_reader(
    arguments: argparse.Namespace, job: runner.Job, outputs: list[Path]
) -> Callable[[FrameIndex], np.ndarray | None]:
    volume, series, text = job.volume, job.record.series, arguments.vessels
    if text is None or names_a_file(text):
        read = options.read_beside(arguments, text and options.path(text), "vessels' image", volume, outputs)
        return lambda frame: read(frame_index(volume, frame))
    with options.naming(job.path):
        channel = series.channel(options.channel(text)) or 0
    return lambda frame: frame_of(volume, series.in_channel(frame, channel))
