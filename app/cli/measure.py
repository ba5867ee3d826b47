"""``napari-maxtree measure``: a CSV table of objects."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.arrays import workers_for
from napari_maxtree.base.errors import report
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.volume import SPACE, Volume, frame_shape, space_last, world_order
from napari_maxtree.cli import options
from napari_maxtree.cli import segment_options as shared
from napari_maxtree.cli.measure_options import Subject, add_measuring, measuring_from, read_subject
from napari_maxtree.cli.prepare_options import with_region_file
from napari_maxtree.files import write
from napari_maxtree.files.tables import Provenance, save_rows, write_rows
from napari_maxtree.objects.counting import Counter, Objects
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.totals import describe_totals, total_rows
from napari_maxtree.recipe.provenance import measure_flags, recipe_text
from napari_maxtree.recipe.recipe import Recipe, frame_steps
from napari_maxtree.recipe.suggestions import recipe_for_volume

Count = Callable[
    [FrameIndex, np.ndarray], tuple[Objects, str]
]  # with intensities; gives the recipe in words too


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --threshold, --connectivity, --split, --preset or --task, IN holds labels, and each is one "
        "object. IN may also be a workspace."
    )
    shared.add_input(parser)
    add = parser.add_argument
    add("output", nargs="?", type=options.path, metavar="OUT.csv", help="(default: standard output)")
    add("--totals", type=options.path, metavar="FILE.csv", help="write the totals, a row for each frame")
    add("--labels", type=options.volume_path, metavar="FILE", help="write the objects that were counted")
    add("--time", type=int, metavar="T", help="only this time point, counting from 0")
    add("--channel", type=int, metavar="C", help="only this channel, counting from 0")
    add_measuring(parser)


def run(arguments: argparse.Namespace) -> None:
    outputs = _outputs(arguments)
    subject = read_subject(arguments, outputs)
    volume, recipe = subject.volume, subject.recipe
    series, intensity_at = (
        Series.of(volume),
        shared.read_beside(arguments, arguments.intensity, volume, outputs),
    )
    with options.naming(arguments.input):
        frames = series.frames(T=arguments.time, C=arguments.channel)
    measuring = measuring_from(arguments, recipe, len(volume.spacing))
    if recipe is None:
        count = _of_file(arguments, subject, measuring, outputs)
    else:
        count = _of_result(arguments, subject, recipe, series.frames().index(frames[0]), outputs)

    tables, totals, labels = [], [], []
    for frame in frames:
        with options.naming(arguments.input):
            channel = measuring.intensity_channel
            lit = _index(volume, frame if channel is None else series.in_channel(frame, channel))
            intensity = intensity_at(lit)
            objects, how = count(frame, np.asarray(volume.data[lit]) if intensity is None else intensity)
        origin = Provenance(subject.file, series.name(frame), how)
        tables.append(objects.table.rows(origin).led_by(series.places(frame)))
        totals.append(total_rows(objects, origin).led_by(series.places(frame)))
        labels += [objects.labels] if arguments.labels else []
        if recipe is not None or objects.too_small or objects.too_large or objects.on_border:
            report(f"{origin.file} {origin.frame}".rstrip() + f": {describe_totals(objects)}")

    if arguments.labels:
        write(arguments.labels, _stacked(volume, frames, labels))
    if arguments.totals:
        save_rows(arguments.totals, totals)
    if arguments.output:
        save_rows(arguments.output, tables)
    else:
        write_rows(sys.stdout, tables)


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    tables = [each for each in (arguments.output, arguments.totals) if each]
    for table in tables:
        if table.suffix.lower() != ".csv":
            raise ValueError(f"{table}: the table's name must end in .csv")
    if len({each.resolve() for each in tables}) < len(tables):
        raise ValueError("the table and the totals have the same name; give each its own")
    return tables + ([arguments.labels] if arguments.labels else [])


def _of_file(
    arguments: argparse.Namespace, subject: Subject, measuring: Measuring, outputs: list[Path]
) -> Count:
    """The objects of the file as it is, along its own axes."""
    volume, spacing, threads = subject.volume, subject.volume.spacing, arguments.threads
    region = with_region_file(arguments, Recipe().region, volume, outputs)
    with options.naming(arguments.input):
        inside = region.inside(np.empty(frame_shape(volume), bool), spacing, workers_for(threads, None))
    is_labelled = arguments.connectivity is None and arguments.split is None

    def count(frame: FrameIndex, intensity: np.ndarray) -> tuple[Objects, str]:
        image = volume.data[_index(volume, frame)]
        counter = Counter(image, spacing, volume.units, inside, threads)
        if arguments.threshold is not None:
            objects = counter.count(measuring, intensity)
        elif is_labelled:
            objects = counter.tally(counter.image, measuring, intensity, keep_ids=True)
        else:
            image = image if inside is None else np.where(inside, image, image.dtype.type(0))
            labels = shared.find_objects(arguments, image, spacing)
            objects = counter.tally(labels, measuring, intensity, keep_ids=False)
        more = {"connectivity": arguments.connectivity, "region": arguments.region}
        return objects, recipe_text("measure", _flags(arguments, subject, objects) | more)

    return count


def _of_result(
    arguments: argparse.Namespace, subject: Subject, recipe: Recipe, first: int, outputs: list[Path]
) -> Count:
    """The objects of a recipe's result. Its axes are in the viewer's order, so the table is the panel's."""
    volume, links = subject.volume, subject.links
    recipe = replace(recipe, region=with_region_file(arguments, recipe.region, volume, outputs))
    order, threads = world_order(volume), arguments.threads
    with options.naming(arguments.input):
        if arguments.task:
            recipe = recipe_for_volume(volume, arguments.task, recipe, first, threads)
        recipe.check_fits(frame_shape(volume))
    upright, measuring = recipe.transposed(order), measuring_from(arguments, recipe, len(order))

    def count(frame: FrameIndex, intensity: np.ndarray) -> tuple[Objects, str]:
        steps = frame_steps(volume, _index(volume, frame), links, threads)
        counter = Counter.of_result(steps, upright.for_frame(frame), volume.units)
        objects = counter.count(measuring, intensity.transpose(order))
        mask = None if links is None else str(subject.links_file)
        how = recipe_text("measure", _flags(arguments, subject, objects), recipe.for_frame(frame), mask)
        return replace(objects, labels=objects.labels.transpose(np.argsort(order))), how

    return count


def _flags(arguments: argparse.Namespace, subject: Subject, objects: Objects) -> dict[str, object]:
    return measure_flags(objects.measuring) | {"intensity": arguments.intensity} | subject.reading


def _index(volume: Volume, frame: FrameIndex) -> shared.Index:
    places = iter(frame)
    return tuple(slice(None) if axis in SPACE else next(places) for axis in volume.axes)


def _stacked(volume: Volume, frames: list[FrameIndex], labels: list[np.ndarray]) -> Volume:
    """With the input's axes, of which one that was narrowed to a time point or a channel has length 1."""
    sizes = [len(set(along)) for along in zip(*frames, strict=True)]
    data = np.stack(labels).reshape(*sizes, *frame_shape(volume))
    return replace(volume, data=data.transpose(np.argsort(space_last(volume.axes))))
