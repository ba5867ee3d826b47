"""Turns an input and the flags into a pipeline for each frame, for the commands that run a recipe."""

import argparse
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.errors import PROGRAM, report
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.cli import Parser, in_chunks, options
from napari_maxtree.cli.batch import Progress
from napari_maxtree.cli.filter_options import (
    add_filter_options,
    add_marks_options,
    mask_from,
    recipe_for,
    recipe_from,
    with_marks,
)
from napari_maxtree.cli.mask_options import add_mask_options, masking_from
from napari_maxtree.cli.prepare_options import with_region_file
from napari_maxtree.cli.scans import Input, open_scan
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.files.sheets import read_label_names
from napari_maxtree.files.source import Source
from napari_maxtree.filter.settings import NO_FILTER
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.mask.settings import Masking
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.reports import Run
from napari_maxtree.recipe.tasks import TASKS, first_task

FROM_THE_SCAN = "first"  # as a task: the one that the viewer would open the scan with


@dataclass(frozen=True)
class Job:
    """One input, the frames of it that were asked for, and its recipe, which is in ``record``."""

    path: Path
    volume: Volume
    links: Volume | None
    frames: list[FrameIndex]
    record: Record
    threads: int | None
    source: Source | None = None  # of a volume that stays on disk, to be worked on in chunks

    def measured_with(self, flags: dict[str, Any] | None = None, **fields: Any) -> "Job":
        """A copy with these fields of `Measuring` changed, and with more ``flags`` to record."""
        recipe = self.record.recipe
        recipe = replace(recipe, measuring=replace(recipe.measuring, **fields))
        recipe.check()
        return replace(
            self, record=replace(self.record, recipe=recipe, flags={**self.record.flags, **(flags or {})})
        )

    def runs(self, progress: Progress) -> Iterator[tuple[Run, Progress]]:
        """Yield each frame's run, and a callback for its share of the progress."""
        # A file that is taken as it is keeps its own axes in the tables.
        order = None if self.record.names_filter else range(len(self.volume.spacing))
        for turn, frame in enumerate(self.frames):
            with options.naming(self.path):
                pipeline = Pipeline.of_frame(self.volume, frame, self.links, self.threads, order)
            recipe = self.record.recipe.for_frame(frame).transposed(pipeline.order)
            share = lambda done, turn=turn: progress((turn + done) / len(self.frames))  # noqa: E731
            yield Run(pipeline, recipe, self.record, frame), share

    def warn(self, frame: FrameIndex, warnings: Sequence[str]) -> None:
        for warning in warnings:
            report(f"warning: {self.path} {self.record.series.title(frame)}".rstrip() + f": {warning}")

    def frame_files(self, arguments: argparse.Namespace, path: Path) -> dict[FrameIndex, Path]:
        """A checked output file for each frame, for a format that holds only one frame."""
        tags = {frame: self.record.series.name(frame).replace("=", "").split() for frame in self.frames}
        files = {frame: path.with_stem("_".join([path.stem, *tags[frame]])) for frame in self.frames}
        for file in files.values():
            options.check_output(arguments, file)
        return files


def add_frames(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time", type=int, metavar="T", help="only this time point, counting from 0")
    parser.add_argument(
        "--channel", type=options.channel, metavar="C", help="only this channel, by name or from 0"
    )


def add_recipe_options(parser: argparse.ArgumentParser, region: str) -> None:
    """Add the flags of `measuring_job`. ``region`` is the help of ``--region``."""
    add_frames(parser)
    group = parser.add_argument_group("filtering first, as the panel does; the flags below override it")
    add = group.add_mutually_exclusive_group().add_argument
    add("--task", choices=list(TASKS), help="choose a recipe from the scan")
    add("--preset", type=options.path, metavar="FILE", help="a recipe saved by the panel")
    add = group.add_argument
    add("--filter", metavar="'FLAGS'", help="flags of the filter command, such as --filter='--smooth 1'")
    add("--mask", type=options.path, metavar="FILE", help="the filter's dual input")
    add("--region", type=options.path, metavar="FILE", help=region)
    add_mask_options(parser)


def add_atlas_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("an atlas as --region").add_argument
    add("--each-label", action="store_true", help="give the totals a row for each label of the region")
    add("--region-names", type=options.path, metavar="FILE", help="and name them by this table")


def atlas_names(arguments: argparse.Namespace, job: Job) -> tuple[Job, dict[int, str] | None]:
    """The job with the flags of `add_atlas_options` in its record, and the names; None with no atlas."""
    if not (arguments.each_label or arguments.region_names):
        return job, None
    if arguments.region is None:
        raise ValueError("--each-label and --region-names need a label image as --region")
    names = read_label_names(arguments.region_names) if arguments.region_names else {}
    return job.measured_with({"each-label": True, "region-names": arguments.region_names}), names


def atlas_from(arguments: argparse.Namespace, job: Job, outputs: Sequence[Path]) -> tuple[Job, Atlas | None]:
    """`atlas_names`, with the atlas in the file's axis order."""
    job, names = atlas_names(arguments, job)
    if names is None:
        return job, None
    labels = options.read_overlay(arguments, arguments.region, "region", job.volume, outputs)
    with options.naming(arguments.region):
        return job, Atlas.of(labels, names)


def takes_file_as_is(arguments: argparse.Namespace, path: Path) -> bool:
    return not (arguments.task or arguments.preset or arguments.filter is not None or is_workspace(path))


def measuring_job(
    arguments: argparse.Namespace, path: Path, outputs: Sequence[Path], method: str | None
) -> Job:
    """The job of measure, network or mesh. With no recipe and no level, ``method`` makes the mask.

    None takes the labels of a label image, and else all that is not zero.
    """
    if not takes_file_as_is(arguments, path):
        return recipe_job(_filter_arguments(arguments), arguments, path, outputs)
    if arguments.mask is not None:
        raise ValueError(
            "--mask is the dual input of --preset or --task; to work inside a mask, use --region"
        )
    masking = masking_from(arguments, Masking(method or "nonzero"))
    if masking.takes_as_is and masking.dark:
        raise ValueError("--dark needs a --threshold")
    scan = _read(arguments, path, outputs)
    if method is None and arguments.level is None:
        first = in_chunks.glimpse(scan.volume, Series.of(scan.volume).frames()[0])
        masking = replace(masking, method=mask_method(first, scan.volume) or "nonzero")
    recipe = Recipe(NO_FILTER, mask=masking, measuring=Measuring(smallest=0.0))
    if scan.source is None:
        recipe = replace(recipe, region=with_region_file(arguments, recipe.region, scan.volume, outputs))
    job = _job(arguments, path, scan, recipe, arguments.region)
    return replace(job, record=replace(job.record, names_filter=False))


def recipe_job(
    filtering: argparse.Namespace, arguments: argparse.Namespace, path: Path, outputs: Sequence[Path]
) -> Job:
    """A job that filters. ``filtering`` has the filter's flags, and ``arguments`` the mask's and frames'."""
    flagged = recipe_from(filtering)  # before a long read, so that a mistake is found at once
    masking_from(arguments, Masking("vessels"))
    scan = _read(filtering, path, outputs)
    links = None if scan.source else mask_from(filtering, scan.volume, outputs) or scan.links
    with options.naming(path):
        first = Series.of(scan.volume).chosen(arguments.time, arguments.channel)[0]
        if filtering.task == FROM_THE_SCAN:
            task = first_task(mask_method(in_chunks.glimpse(scan.volume, first), scan.volume) is not None)
            filtering = argparse.Namespace(**vars(filtering) | {"task": task})
        recipe = flagged if scan.recipe is None else recipe_from(filtering, scan.recipe)
        choose = in_chunks.recipe_on_disk if scan.source else recipe_for
        recipe = with_marks(filtering, choose(filtering, recipe, scan.volume, outputs, first), scan.volume)
        recipe = replace(recipe, mask=masking_from(arguments, recipe.mask))
        recipe.check_fits(frame_shape(scan.volume))
    flags = scan.flags | options.given(filtering, "mask")
    return _job(arguments, path, scan._replace(links=links, flags=flags), recipe, filtering.region)


def one_frame(arguments: argparse.Namespace, recipe: Recipe, outputs: Sequence[Path]) -> Run:
    """The run of the one frame that ``--frame`` names, for spectrum and sweep."""
    path = arguments.input
    volume = options.read_input(arguments, path, outputs)
    links, frames = mask_from(arguments, volume, outputs), Series.of(volume).frames()
    with options.naming(path):
        if (arguments.frame or 1) > len(frames):
            raise ValueError(f"has no frame {arguments.frame}; its last is {len(frames)}")
        if arguments.frame is None and len(frames) > 1:
            raise ValueError(f"has {len(frames)} time points or channels; choose one with --frame N")
        frame = frames[(arguments.frame or 1) - 1]
        recipe = recipe_for(arguments, recipe, volume, outputs, frame)
        recipe.check_fits(frame_shape(volume))
    flags = options.given(arguments, "frame", "mask") | options.reading_from(arguments)
    record = Record(str(path), Series.of(volume), recipe, flags, region_file=_name(arguments.region))
    return next(Job(path, volume, links, [frame], record, arguments.threads).runs(lambda _: None))[0]


def add_one_frame(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    parser.add_argument(
        "--frame", type=options.count, metavar="N", help="which time point or channel, counting from 1"
    )


def _read(arguments: argparse.Namespace, path: Path, outputs: Sequence[Path]) -> Input:
    """Load the voxels. The input keeps its source only if they stay on disk."""
    scan = open_scan(arguments, path, outputs)
    options.refuse_colour(path, scan.volume)
    if in_chunks.measures_in_chunks(arguments, scan.volume, scan.source):
        return scan
    return scan._replace(volume=options.loaded(path, scan.volume), source=None)


def _job(arguments: argparse.Namespace, path: Path, scan: Input, recipe: Recipe, region: Path | None) -> Job:
    series = Series.of(scan.volume)
    with options.naming(path):
        frames = series.chosen(arguments.time, arguments.channel)
    record = Record(scan.file, series, recipe, scan.flags, region_file=_name(region)).narrowed(frames)
    return Job(path, scan.volume, scan.links, frames, record, arguments.threads, scan.source)


def _filter_arguments(arguments: argparse.Namespace) -> argparse.Namespace:
    """Parse ``--filter`` as the filter command would, and add the flags that both commands share."""
    parser = Parser(prog=f"{PROGRAM} --filter", add_help=False)
    add_filter_options(parser)
    add_marks_options(parser)
    parser.set_defaults(**options.given(arguments, "task", "preset", "region", "mask"))
    if arguments.mask_dark and arguments.task not in (None, "none"):
        parser.set_defaults(dark=True)
    try:
        words = shlex.split(arguments.filter or "")
    except ValueError as error:
        raise ValueError(f"--filter: {str(error).lower()}") from None
    return argparse.Namespace(**vars(arguments) | vars(parser.parse_args(words)))


def _name(file: Path | None) -> str | None:
    return None if file is None else str(file)
