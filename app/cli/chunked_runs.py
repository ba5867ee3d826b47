"""The commands' work in chunks, on worker processes that read the input themselves."""

import argparse
import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from tqdm import tqdm

from napari_maxtree.base.errors import report
from napari_maxtree.base.segments import segments_of
from napari_maxtree.base.series import FrameIndex, frame_index
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.chunked import store
from napari_maxtree.chunked.passes import Passes
from napari_maxtree.chunked.pipeline import ChunkedPipeline, expected_passes
from napari_maxtree.chunked.plan import check_mask, check_recipe
from napari_maxtree.chunked.reports import ChunkedRun
from napari_maxtree.chunked.running import Runner, on_cluster, on_threads
from napari_maxtree.chunked.views import Placed, frame_of
from napari_maxtree.cli import options
from napari_maxtree.cli.batch import Progress
from napari_maxtree.cli.in_chunks import placed_on_disk
from napari_maxtree.cli.runner import Job, atlas_names
from napari_maxtree.files.atomic import check_replaceable
from napari_maxtree.files.formats import ZARR, format_to_write
from napari_maxtree.files.source import Source
from napari_maxtree.files.tables import Rows, save_rows
from napari_maxtree.network.files import save_network
from napari_maxtree.recipe.recipe import Recipe

# Flags that need the whole mask in memory.
_REFUSED = (
    "mask", "fit", "reference", "vessels", "skeleton", "segments", "distances", "distance_map", "path",
    "profile", "path_table", "path_figure",
)  # fmt: skip
_FREE = ("scheduler", "memory_limit", "threads", "overwrite", "totals")  # to change when a run is resumed


def filter_zarr(
    arguments: argparse.Namespace,
    recipe: Recipe,
    volume: Volume,
    source: Source,
    output: Path,
    progress: Progress,
) -> None:
    """A plain array gives a plain array."""
    _refuse_flags(arguments)
    check_recipe(recipe)
    plain = source.is_plain_zarr and not output.name.lower().endswith(".ome.zarr")
    stored = replace(volume, data=source.levels[0])
    region = placed_on_disk(arguments, arguments.region, "region", volume, [output])
    with on_cluster(
        arguments.scheduler, arguments.memory_limit, arguments.threads, source.paths, output
    ) as runner:
        store.filter_to_zarr(stored, output, recipe, runner, region=region, plain=plain, progress=progress)


def filter_loaded(
    arguments: argparse.Namespace, recipe: Recipe, volume: Volume, output: Path, progress: Progress
) -> None:
    """Filter in chunks on threads, for a volume that is in memory but whose tree would not fit."""
    store.filter_to_zarr(volume, output, recipe, on_threads(arguments.threads), progress=progress)


def segment(arguments: argparse.Namespace, job: Job, output: Path, progress: Progress) -> None:
    _check_zarr(output)
    with _running(arguments, job, [output], progress) as (run, folder, _):
        store.save_to_zarr(
            run.stored(run.pipeline.mask), run.volume, folder / "store", output, run.pipeline.passes
        )


def measure(arguments: argparse.Namespace, job: Job, table: Path | None, progress: Progress) -> list[Rows]:
    if table is None:
        raise ValueError(f"{job.path}: in chunks, give an OUT.csv, beside which the unfinished work is kept")
    if arguments.labels:
        _check_zarr(arguments.labels)
    (job, names), series = atlas_names(arguments, job), job.record.series
    outputs = options.distinct(table, arguments.totals, arguments.labels)
    given = placed_on_disk(arguments, arguments.intensity, "intensity image", job.volume, outputs)
    with _running(arguments, job, outputs, progress) as (run, folder, region):
        channel = job.record.recipe.measuring.intensity_channel
        frame = run.frame if channel is None else series.in_channel(run.frame, channel)
        intensity = (
            _frame(job, frame, run.order)
            if given is None
            else _shared(given, folder / "scratch" / "intensity", run.order)
        )
        found, objects = run.object_report(intensity, region, names)
        if arguments.labels:
            ids = np.insert(objects.table["label"], 0, 0) if job.record.recipe.labels_are_objects else None
            numbers = run.stored(objects.counted.labels)
            store.save_to_zarr(
                numbers, run.volume, folder / "store", arguments.labels, run.pipeline.passes, ids
            )
        save_rows(table, [found.rows.led_by(series.places(run.frame))])
    report(f"{job.record.file} {series.title(run.frame)}".rstrip() + f": {found.line}")
    job.warn(run.frame, found.warnings)
    return [found.totals.led_by(series.places(run.frame))]


def network(
    arguments: argparse.Namespace, job: Job, files: Sequence[Path], counts_only: bool, progress: Progress
) -> list[Rows]:
    """With ``counts_only``, ``--region`` cuts no vessel: it only says where the totals are taken."""
    job, names = atlas_names(arguments, job)
    with _running(arguments, job, files, progress, counts_only) as (run, _, region):
        found, traced = run.branch_report(region if counts_only or names is not None else None, names)
        for file in files:
            save_network(file, traced, found.rows.origin)
    tqdm.write(f"{job.record.file}: {found.line}")
    job.warn(run.frame, found.warnings)
    return [found.totals]


@contextmanager
def _running(
    arguments: argparse.Namespace,
    job: Job,
    outputs: Sequence[Path],
    progress: Progress,
    counts_only: bool = False,
) -> Iterator[tuple[ChunkedRun, Path, Any]]:
    """The run, its folder beside the first output, and the image of ``--region`` in its axis order."""
    volume, record, source = job.volume, job.record, job.source
    assert source is not None
    with options.naming(job.path):
        _refuse_flags(arguments)
        frame, recipe, order = _checked_frame(job)
    region_file = Path(record.region_file) if record.region_file else None
    region_file = arguments.region if counts_only else region_file
    placed = placed_on_disk(arguments, region_file, "region", volume, outputs)
    inputs = [*source.paths, *filter(None, [region_file, getattr(arguments, "intensity", None)])]
    image, spacing = _frame(job, frame, order), [volume.spacing[axis] for axis in order]
    one_frame = volume.with_data(volume.data[frame_index(volume, frame)])
    with _resumable(arguments, recipe, inputs, outputs[0]) as (runner, folder), options.naming(job.path):
        advance = store.share_of(progress, expected_passes(recipe))
        passes = Passes(image.shape, image.dtype, runner, folder / "scratch", advance)
        region = _shared(placed, folder / "scratch" / "region", order)
        cutting = store.region_image(recipe, None, volume, order) if region is None or counts_only else region
        pipeline = ChunkedPipeline(image, spacing, recipe.transposed(order), cutting, passes)
        pipeline.level_region = region if counts_only else None
        yield ChunkedRun(pipeline, one_frame, order, record, frame), folder, region
    progress(1.0)


def _checked_frame(job: Job) -> tuple[FrameIndex, Recipe, tuple[int, ...]]:
    """The job's one frame, its recipe, and the order of axes to work in. Refuses what chunks cannot do."""
    if len(job.frames) > 1:
        raise ValueError("in chunks, one frame is measured at a time; choose it with --time and --channel")
    (frame,), world = job.frames, store.frame_order(job.volume)
    recipe, order = (
        job.record.recipe.for_frame(frame),
        world if job.record.names_filter else tuple(sorted(world)),
    )
    check_mask(recipe, tuple(frame_shape(job.volume)[axis] for axis in order))
    if recipe.paths or segments_of(job.volume):
        report(f"warning: {job.path}: paths and the names of segments are left out in chunks")
    return frame, recipe, order


@contextmanager
def _resumable(
    arguments: argparse.Namespace, recipe: Recipe, inputs: Sequence[Path], output: Path
) -> Iterator[tuple[Runner, Path]]:
    """Start the workers, and open the folder of unfinished work, which is kept if the run is the same."""
    output = output.expanduser().resolve()
    flags = {
        name: value for name, value in vars(arguments).items() if name not in _FREE and not callable(value)
    }
    with on_cluster(arguments.scheduler, arguments.memory_limit, arguments.threads, inputs, output) as runner:
        # Free memory varies, and a run can be resumed only with the same tiles.
        runner = replace(runner, task_memory=1 << (runner.task_memory * 5 // 4).bit_length() - 1)
        description = repr((recipe, flags, runner.task_memory, _fingerprint(inputs)))
        with store.partial_folder(output, description) as folder:
            try:
                yield runner, folder
            except ValueError:  # the same run would fail again, so there is nothing to resume
                shutil.rmtree(folder, ignore_errors=True)
                raise


def _frame(job: Job, frame: FrameIndex, order: tuple[int, ...]) -> Any:
    assert job.source is not None
    return frame_of(job.source.levels[0], tuple(frame), order)


def _shared(image: Any, path: Path, order: tuple[int, ...]) -> Any:
    """An image of `placed_on_disk` in this order. One in memory goes to disk, or each task would carry it."""
    if image is None:
        return None
    if isinstance(array := image.array if isinstance(image, Placed) else image, np.ndarray):
        array = zarr.create_array(path, data=array, chunks=(64,) * array.ndim, zarr_format=2, overwrite=True)
    return frame_of(replace(image, array=array) if isinstance(image, Placed) else array, (), order)


def _fingerprint(paths: Sequence[Path]) -> str:
    """It changes if any of the files is written."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            status = file.stat()
            digest.update(repr((file, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def _check_zarr(output: Path) -> None:
    if format_to_write(output) is not ZARR:
        raise ValueError(f"{output}: in chunks, an image is written as Zarr; end its name in .zarr")
    check_replaceable(output)


def _refuse_flags(arguments: argparse.Namespace) -> None:
    for name in _REFUSED:
        if getattr(arguments, name, None) is not None:
            what = "a dual-input tree (--mask)" if name == "mask" else f"--{name.replace('_', '-')}"
            raise ValueError(f"{what} is not supported in chunks")
