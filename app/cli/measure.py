"""``napari-maxtree measure``: a CSV table of objects."""

import argparse
import sys
from functools import partial
from pathlib import Path

from napari_maxtree.base.checks import check_connectivity
from napari_maxtree.base.errors import report
from napari_maxtree.base.series import frame_index, stacked
from napari_maxtree.cli import batch, options, runner
from napari_maxtree.files import write
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.tables import Rows, save_rows, write_rows
from napari_maxtree.objects.measuring import BORDERS

_STANDARD_OUTPUT = Path("standard output")
_FIELDS = ("connectivity", "fill_holes", "split", "smallest", "largest", "border", "intensity_channel")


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

    group = parser.add_argument_group("objects; sizes are areas or volumes in the file's unit")
    options.add_connectivity(group)
    options.add_split(group)
    add = group.add_argument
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
    add("--intensity", type=options.path, metavar="FILE", help="to take mean intensities from (default: IN)")
    add("--intensity-channel", type=int, metavar="C", help="take them from this channel, counting from 0")


def run(arguments: argparse.Namespace) -> int:
    if arguments.output_dir is None and len(arguments.files) == 1:
        arguments.files.append(_STANDARD_OUTPUT)
    work = partial(_measure_file, arguments)
    return batch.run_files(arguments, lambda path: f"{stem_of(path)}_objects.csv", work, "measured", "labels")


def _measure_file(
    arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress
) -> list[Rows]:
    """Write one input's files, and return its totals."""
    table = None if output is _STANDARD_OUTPUT else output
    options.check_tables(table, arguments.totals)
    outputs = options.distinct(table, arguments.totals, arguments.labels)
    job = _with_object_flags(arguments, runner.measuring_job(arguments, path, outputs, "labels"))
    volume, series, channel = job.volume, job.record.series, job.record.recipe.measuring.intensity_channel
    intensity_at = options.read_beside(arguments, arguments.intensity, "intensity image", volume, outputs)

    rows, totals, labels = [], [], []
    for run, share in job.runs(progress):
        with options.naming(path):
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
            report(f"{job.record.file} {series.name(run.frame)}".rstrip() + f": {found.line}")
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
    given = options.given(arguments, *_FIELDS)
    if arguments.smallest == "auto":
        given["smallest"] = None
    if arguments.intensity is not None:
        given.setdefault("intensity_channel", None)
    if arguments.intensity is not None or arguments.intensity_channel is not None:
        given["intensity_layer"] = None
    if arguments.connectivity is not None:
        with options.naming(job.path):
            check_connectivity(arguments.connectivity, len(job.volume.spacing))
    return job.measured_with({"intensity": arguments.intensity}, **given)
