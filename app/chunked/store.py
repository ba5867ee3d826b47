"""A chunked filter from any array into a Zarr folder, which appears only when it is whole.

The work happens in ``OUT.partial``. Each finished chunk leaves a receipt there, a digest of all that
decides its voxels, so a second run paints only what is missing or would now come out differently.
"""

import hashlib
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array
import locket
import numpy as np

from napari_maxtree.base.volume import Volume, frame_shape, world_order
from napari_maxtree.chunked.graph import filter_graph, write_chunk
from napari_maxtree.chunked.passes import Passes
from napari_maxtree.chunked.plan import NO_MARGINS, check_recipe, filter_chunking, plan_filter, result_dtype
from napari_maxtree.chunked.preparing import Preparer
from napari_maxtree.chunked.reading import check_shared
from napari_maxtree.chunked.regions import inside_of
from napari_maxtree.chunked.running import Runner, on_threads
from napari_maxtree.chunked.views import FrameView, frame_of
from napari_maxtree.files import zarr_writing
from napari_maxtree.files.atomic import check_replaceable, publish_folder
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.mask.mask import Mask
from napari_maxtree.recipe.recipe import Recipe

Progress = Callable[[float], object]

# Of the progress: the frames' share, with the rest for the pyramid, and within a frame its preparation's.
_FILTERING_SHARE, _PREPARING_SHARE = 0.9, 0.5


def filter_to_zarr(
    volume: Volume,
    path: Path,
    recipe: Recipe,
    runner: Runner | None = None,
    *,
    region: Any = None,
    plain: bool = False,
    progress: Progress = lambda _: None,
    cancel: threading.Event | None = None,
) -> None:
    """``recipe.apply(volume)`` into an OME-Zarr image, or a ``plain`` array.

    ``region`` is an image on disk that stands for the region's mask.
    """
    runner, path = runner or on_threads(), path.expanduser().resolve()
    check_recipe(recipe)
    check_replaceable(path)
    volume = volume if plain else zarr_writing.in_ome_order(volume)
    image, order = volume.data, frame_order(volume)  # as in memory, so that sums are rounded alike
    shape = tuple(frame_shape(volume)[axis] for axis in order)
    spacing, region = [volume.spacing[axis] for axis in order], region_image(recipe, region, volume, order)
    job = plan_filter(recipe.settings, shape, np.dtype(image.dtype), spacing)
    chunking = filter_chunking(job, shape, zarr_writing.chunk_shape(shape), runner.task_memory)
    frames = list(np.ndindex(image.shape[: -len(shape)]))
    result = replace(volume, data=dask.array.empty(image.shape, dtype=result_dtype(job), chunks=-1))
    preparer = Preparer(
        recipe.preparation, spacing, job.subject.reverse, Passes(shape, job.dtype, runner, path)
    )
    share = _PREPARING_SHARE if preparer.count else 0

    def filter_frame(index: tuple[int, ...], out: Any, folder: Path, progress: Progress) -> None:
        preparing, filtering = _part(progress, 0, share), _part(progress, share, 1 - share)
        scratch = folder / "scratch"
        passes = Passes(shape, job.dtype, runner, scratch, share_of(preparing, preparer.count), cancel)
        shutil.rmtree(scratch, ignore_errors=True)  # a killed run's, whose input may have changed since
        try:
            inside = inside_of(replace(recipe.region, mask=None).transposed(order), region, spacing, passes)
            ready = preparer.prepared(frame_of(image, index, order), inside, passes)
            write = partial(_write_chunk, FrameView(out, index, order), folder / "receipts")
            graph = filter_graph(job, ready, chunking, write)
            runner.run(graph.tasks, graph.milestones, filtering, cancel)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    description = repr((recipe.settings, recipe.preparation, volume, order, chunking, plain))
    with partial_folder(path, description) as folder:
        out, each = zarr_writing.open_finest(folder / "store", result, plain), _FILTERING_SHARE / len(frames)
        for turn, index in enumerate(frames):
            filter_frame(index, out, folder, _part(progress, turn * each, each))
        if not plain:
            _add_pyramid(
                folder / "store",
                result,
                runner,
                _part(progress, _FILTERING_SHARE, 1 - _FILTERING_SHARE),
                cancel,
            )
        publish_folder(folder / "store", path)
    progress(1.0)


def save_to_zarr(
    image: Any, like: Volume, store: Path, path: Path, passes: Passes, values: np.ndarray | None = None
) -> None:
    """Write an image on disk, or ``values[image]``, as OME-Zarr. It is put together in ``store``."""
    dtype = np.dtype(image.dtype if values is None else values.dtype)
    dtype = np.dtype({"b": np.uint8, "f": np.int32}.get(dtype.kind, dtype))  # as in `Mask.as_numbers`
    result = like.with_data(dask.array.empty(image.shape, dtype=dtype, chunks=-1))
    out = zarr_writing.open_finest(store, result, False)
    passes.over(image.shape, out.chunks).apply(partial(_looked_up, values), [image], NO_MARGINS, out)
    _add_pyramid(store, result, passes.runner, lambda _: None, None)
    publish_folder(store, path)


def _looked_up(values: np.ndarray | None, box: np.ndarray) -> np.ndarray:
    return Mask(box).as_numbers() if values is None else values[box]


def frame_order(volume: Volume) -> tuple[int, ...]:
    shape = frame_shape(volume)
    if volume.data.shape[-len(shape) :] != shape or volume.axes[-1] != "X":
        raise ValueError("in chunks, time and channels must come before the spatial axes")
    return tuple(world_order(volume))


def region_image(recipe: Recipe, region: Any, volume: Volume, order: tuple[int, ...]) -> Any:
    """``region``, or else the mask of the recipe's region, with its axes in this order."""
    recipe.region.check_fits(frame_shape(volume))
    if region is None and recipe.region.mask is not None:
        region = recipe.region.mask.array()
    return None if region is None else frame_of(region, (), order)


def share_of(progress: Progress, expected: int) -> Progress:
    """Turns a number of passes into a share, which slows down past the number that is expected."""
    return lambda done: progress(
        0.9 * done / expected if done < expected else 1 - 0.1 / (1 + done - expected)
    )


def _add_pyramid(
    store: Path, result: Volume, runner: Runner, progress: Progress, cancel: threading.Event | None
) -> None:
    for level, steps in enumerate(zarr_writing.pyramid_steps(store, result)):
        name, left = f"shrink-{uuid4().hex}", 1 / 8**level
        tasks = {(name, number): (step,) for number, step in enumerate(steps)}
        runner.run(tasks, list(tasks), _part(progress, 1 - left, left * 7 / 8), cancel)


@contextmanager
def partial_folder(path: Path, description: str) -> Iterator[Path]:
    """Lock the unfinished output's folder. It survives a failed run, and is emptied for another job."""
    folder = path.with_name(path.name + ".partial")
    if folder.exists() and any(folder.iterdir()) and not (folder / "lock").exists():
        raise FileExistsError(f"{folder}: is in the way of the unfinished output; move it")
    folder.mkdir(exist_ok=True)
    lock = locket.lock_file(str(folder / "lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise BlockingIOError(f"{path}: another run is writing it now") from None
    try:
        label = folder / "job.txt"
        if not label.exists() or label.read_bytes() != description.encode():
            for name in ("receipts", "store", "scratch"):
                if (folder / name).exists():
                    shutil.rmtree(folder / name)
            label.write_bytes(description.encode())
        (folder / "receipts").mkdir(exist_ok=True)
        yield folder
    finally:
        lock.release()
    shutil.rmtree(folder, ignore_errors=True)


def _write_chunk(
    out: FrameView,
    receipts: Path,
    job: chunks.Filter,
    region: Region,
    chunk: np.ndarray,
    live: chunks.NodeResults,
) -> None:
    check_shared(receipts)
    digest = hashlib.sha256()
    for array in (job.subject.values, chunk, *live):
        digest.update(np.ascontiguousarray(array).data)
    receipt = receipts / "-".join(map(str, (*out.index, region.index)))
    if receipt.exists() and receipt.read_bytes() == digest.digest():
        return
    receipt.unlink(missing_ok=True)
    write_chunk(out, job, region, chunk, live)
    receipt.write_bytes(digest.digest())


def _part(progress: Progress, start: float, share: float) -> Progress:
    return lambda done: progress(start + share * done)
