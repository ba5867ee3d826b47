"""``napari-maxtree segment``: a scan's mask."""

import argparse
from functools import partial
from pathlib import Path

from napari_maxtree.base.series import stacked
from napari_maxtree.cli import batch, options, runner
from napari_maxtree.cli.filter_options import add_filter_options, add_marks_options, print_choice
from napari_maxtree.cli.mask_options import add_mask_options
from napari_maxtree.files import write
from napari_maxtree.files.formats import WRITE_SUFFIXES, format_to_write
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.recipe.analysis import Analysis
from napari_maxtree.recipe.command import OWN_FORMAT, output_name

# Any of these says how to filter. The others, such as the region's, leave that to the first suggestion.
_RECIPE_FLAGS = (
    "task", "preset", "attribute", "threshold", "upper", "peaks", "rule", "residue", "smoothing", "window",
    "floor", "ceiling", "background", "tubeness", "connectivity", "bridge", "cut", "mask",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The mask is 1 in the structures and 0 elsewhere. With no flag on how to filter, a grey scan gets "
        "--task vessels, and a mask or a label image is taken as it is."
    )
    batch.add_files(parser, "NAME_mask", WRITE_SUFFIXES, OWN_FORMAT)
    runner.add_frames(parser)
    add_filter_options(parser)
    add_marks_options(parser)
    add_mask_options(parser, beside_filter_flags=True)


def run(arguments: argparse.Namespace) -> int:
    name_of = partial(output_name, ending="mask", extension=arguments.format)
    return batch.run_files(arguments, name_of, partial(_segment_file, arguments), "segmented")


def _segment_file(arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress) -> None:
    format_to_write(output)
    if not (arguments.also or options.given(arguments, *_RECIPE_FLAGS) or is_workspace(path)):
        arguments = argparse.Namespace(**vars(arguments) | {"task": runner.FROM_THE_SCAN})
    job, masks = runner.recipe_job(arguments, arguments, path, [output]), []
    print_choice(arguments, job.record.recipe, job.volume)
    for run, share in job.runs(progress):
        with options.naming(path):
            run.pipeline.mask(run.recipe, share)
        analysis = Analysis(run.pipeline, run.recipe)
        masks.append(analysis.mask.data)
        job.warn(run.frame, analysis.warnings)
    write(output, stacked(job.volume, job.frames, masks))
