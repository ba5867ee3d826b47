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
from dask.array.core import normalize_chunks

from napari_maxtree.base.volume import Volume, frame_shape, world_order
from napari_maxtree.chunked.graph import filter_graph
from napari_maxtree.chunked.passes import Boxes
from napari_maxtree.chunked.plan import check_recipe, plan_filter, result_dtype, task_shape
from napari_maxtree.chunked.preparing import Preparer
from napari_maxtree.chunked.reading import FrameView, check_shared, frame_of
from napari_maxtree.chunked.running import Runner, on_threads
from napari_maxtree.files import zarr_writing
from napari_maxtree.files.atomic import check_replaceable, publish_folder
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.partition import Region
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
    plain: bool = False,
    progress: Progress = lambda _: None,
    cancel: threading.Event | None = None,
) -> None:
    """``recipe.apply(volume)`` into an OME-Zarr image, or a ``plain`` array."""
    runner, path = runner or on_threads(), path.expanduser().resolve()
    check_recipe(recipe)
    check_replaceable(path)
    volume = volume if plain else zarr_writing.in_ome_order(volume)
    image, stored_shape = volume.data, frame_shape(volume)
    if image.shape[-len(stored_shape) :] != stored_shape or volume.axes[-1] != "X":
        raise ValueError("in chunks, time and channels must come before the spatial axes")
    order = tuple(world_order(volume))  # as in memory, so that sums are rounded alike
    shape, spacing = tuple(stored_shape[axis] for axis in order), [volume.spacing[axis] for axis in order]
    job = plan_filter(recipe.settings, shape, np.dtype(image.dtype), spacing)
    most = runner.task_memory // (40 if job.dtype.itemsize <= 2 else 300)
    chunking = normalize_chunks(task_shape(shape, zarr_writing.chunk_shape(shape), most), shape)
    frames = list(np.ndindex(image.shape[: -len(shape)]))
    result = replace(volume, data=dask.array.empty(image.shape, dtype=result_dtype(job), chunks=-1))
    preparer = Preparer(recipe.preparation, spacing, job.subject.reverse, Boxes(shape, job.dtype, runner))
    share = 0 if recipe.preparation.changes_nothing else _PREPARING_SHARE

    def filter_frame(index: tuple[int, ...], out: Any, folder: Path, progress: Progress) -> None:
        preparing, filtering = _part(progress, 0, share), _part(progress, share, 1 - share)
        with preparer.prepared(frame_of(image, index, order), folder / "scratch", preparing, cancel) as ready:
            write = partial(_write_chunk, FrameView(out, index, order), folder / "receipts")
            graph = filter_graph(job, ready, chunking, write)
            runner.run(graph.tasks, graph.milestones, filtering, cancel)

    with _partial_folder(
        path, repr((recipe.settings, recipe.preparation, volume, order, chunking, plain))
    ) as folder:
        out, each = zarr_writing.open_finest(folder / "store", result, plain), _FILTERING_SHARE / len(frames)
        for turn, index in enumerate(frames):
            filter_frame(index, out, folder, _part(progress, turn * each, each))
        if not plain:
            for level, steps in enumerate(zarr_writing.pyramid_steps(folder / "store", result)):
                name, left = f"shrink-{uuid4().hex}", (1 - _FILTERING_SHARE) / 8**level
                tasks = {(name, number): (step,) for number, step in enumerate(steps)}
                runner.run(tasks, list(tasks), _part(progress, 1 - left, left * 7 / 8), cancel)
        publish_folder(folder / "store", path)
    progress(1.0)


@contextmanager
def _partial_folder(path: Path, description: str) -> Iterator[Path]:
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
            for name in ("receipts", "store"):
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
    ndim, result = len(out.shape), chunks.filter_chunk(job, region, chunk, live)
    out[region.slices[-ndim:]] = result.reshape(result.shape[-ndim:])
    receipt.write_bytes(digest.digest())


def _part(progress: Progress, start: float, share: float) -> Progress:
    return lambda done: progress(start + share * done)
