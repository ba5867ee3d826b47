"""``napari-maxtree segment``: a scan's mask."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.errors import report
from napari_maxtree.base.segments import merged, segments_of, with_segments
from napari_maxtree.base.series import frame_index, stacked
from napari_maxtree.base.wording import short
from napari_maxtree.cli import batch, in_chunks, options, runner
from napari_maxtree.cli.filter_options import add_filter_options, add_marks_options, print_choice
from napari_maxtree.cli.mask_options import add_mask_options
from napari_maxtree.files import write
from napari_maxtree.files.formats import WRITE_SUFFIXES, format_to_write
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.recipe.command import OWN_FORMAT, output_name
from napari_maxtree.recipe.comparing import Reference
from napari_maxtree.recipe.fitting import fit_mask
from napari_maxtree.recipe.provenance import mask_words
from napari_maxtree.recipe.reports import Report

# Any of these says how to filter. The others, such as the region's, leave that to the first suggestion.
_RECIPE_FLAGS = (
    "task", "preset", "attribute", "threshold", "upper", "peaks", "rule", "residue", "smoothing", "window",
    "floor", "ceiling", "clip_at_median", "background", "tubeness", "connectivity", "bridge", "cut",
    "mask",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The mask is 1 in the structures and 0 elsewhere, or holds the labels of segments, whose names an "
        "OUT.seg.nrrd keeps. With no flag on how to filter, a grey scan gets "
        "--task vessels, and a mask or a label image is taken as it is."
    )
    batch.add_files(parser, "NAME_mask", WRITE_SUFFIXES, OWN_FORMAT)
    runner.add_frames(parser)
    add_filter_options(parser)
    add_marks_options(parser)
    add_mask_options(parser, beside_filter_flags=True)
    parser.add_argument(
        "--reference",
        type=options.path,
        metavar="FILE",
        help="print Dice, centreline Dice and both sets of totals against this mask",
    )
    add = parser.add_argument_group("learning from an example").add_argument
    add(
        "--fit",
        type=options.path,
        metavar="MASK",
        help="tune the mask to this one, drawn on some slices or all",
    )
    add(
        "--save-preset",
        type=options.path,
        metavar="FILE",
        help="write the recipe, for other scans of this kind",
    )
    in_chunks.add_options(parser, "from Zarr to Zarr, in chunks")


def run(arguments: argparse.Namespace) -> int:
    name_of = partial(output_name, ending="mask", extension=arguments.format)
    return batch.run_files(
        arguments,
        name_of,
        partial(in_chunks.or_in_chunks, _segment_file, arguments),
        "segmented",
        "fit",
        "save_preset",
        "reference",
    )


def _segment_file(arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress) -> None:
    format_to_write(output)
    if not (arguments.also or options.given(arguments, *_RECIPE_FLAGS) or is_workspace(path)):
        arguments = argparse.Namespace(**vars(arguments) | {"task": runner.FROM_THE_SCAN})
    outputs = options.distinct(output, arguments.save_preset)
    job = runner.recipe_job(arguments, arguments, path, outputs)
    if arguments.fit is not None and job.source is None:
        job = _fitted(arguments, job, outputs, progress)
    print_choice(arguments, job.record.recipe, job.volume, mask_words(job.record.recipe))
    if job.source is None:
        _segment_frames(arguments, job, outputs, progress)
    else:
        from napari_maxtree.cli import chunked_runs

        chunked_runs.segment(arguments, job, output, progress)
    if arguments.save_preset is not None:
        job.record.recipe.portable().save(arguments.save_preset)


def _segment_frames(
    arguments: argparse.Namespace, job: runner.Job, outputs: list[Path], progress: batch.Progress
) -> None:
    path, output, masks = job.path, outputs[0], []
    reference_at = options.read_beside(arguments, arguments.reference, "reference", job.volume, outputs)
    for run, share in job.runs(progress):
        with options.naming(path):
            run.pipeline.mask(run.recipe, share)
        masks.append(run.pipeline.stored_mask(run.recipe))
        job.warn(run.frame, run.pipeline.warnings(run.recipe))
        if (voxels := reference_at(frame_index(job.volume, run.frame))) is not None:
            with options.naming(arguments.reference):
                reference = Reference(
                    voxels.transpose(run.pipeline.order), arguments.reference.name, run.pipeline
                )
                agreement = reference.compare(run)
            tqdm.write(_in_lines(agreement))
            job.warn(run.frame, agreement.warnings)
    labels = stacked(job.volume, job.frames, [each.data for each in masks])
    write(output, with_segments(labels, merged(*map(segments_of, masks))))


def _fitted(
    arguments: argparse.Namespace, job: runner.Job, outputs: list[Path], progress: batch.Progress
) -> runner.Job:
    if len(job.frames) > 1:
        raise ValueError(f"{job.path}: --fit takes one frame; choose it with --time and --channel")
    example = options.read_overlay(arguments, arguments.fit, "example", job.volume, outputs)
    (pipeline, recipe, *_), share = next(job.runs(progress))
    with options.naming(arguments.fit):
        fitted = fit_mask(pipeline, recipe, foreground(example).transpose(pipeline.order), share)
    report(fitted.describe())
    return replace(job, record=replace(job.record, recipe=replace(job.record.recipe, mask=fitted.masking)))


def _in_lines(agreement: Report) -> str:
    lines = [
        f"{agreement.rows.origin.frame} {agreement.line}".strip(),
        f"{'':32}{'ours':>12}{'reference':>12}",
    ]
    for _, title, unit, values in agreement.table.columns[1:-2]:
        ours, theirs = (short(each) if values.dtype.kind == "f" else each for each in values.tolist())
        lines.append(f"  {f'{title} ({unit})' if unit else title:30}{ours:>12}{theirs:>12}")
    return "\n".join(lines)
