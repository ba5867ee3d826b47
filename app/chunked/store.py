"""A chunked filter from any array into a Zarr folder, which appears only when it is whole.

The work happens in ``OUT.partial``. Each finished chunk leaves a receipt there, a digest of all that
decides its voxels, so a second run paints only what is missing or would now come out differently.
"""

import hashlib
import math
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

from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.chunked.graph import filter_graph
from napari_maxtree.chunked.plan import plan_filter, result_dtype
from napari_maxtree.chunked.running import Runner, on_threads
from napari_maxtree.files import zarr_writing
from napari_maxtree.files.atomic import check_replaceable, publish_folder
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.recipe.settings import Settings

_MOST_VOXELS_A_TASK = 256**3
_FILTERING_SHARE = 0.9  # of the progress; the pyramid has the rest


def filter_to_zarr(
    volume: Volume,
    path: Path,
    settings: Settings,
    runner: Runner | None = None,
    *,
    plain: bool = False,
    progress: Callable[[float], object] = lambda _: None,
    cancel: threading.Event | None = None,
) -> None:
    """Filter each time point and channel into an OME-Zarr image, or a ``plain`` array."""
    runner, path = runner or on_threads(), path.expanduser().resolve()
    check_replaceable(path)
    volume = volume if plain else zarr_writing.in_ome_order(volume)
    image, shape = volume.data, frame_shape(volume)
    if image.shape[-len(shape) :] != shape or volume.axes[-1] != "X":
        raise ValueError("in chunks, time and channels must come before the spatial axes")
    job = plan_filter(settings, shape, np.dtype(image.dtype), volume.spacing)
    chunking = normalize_chunks(task_shape(shape, job.dtype, runner.task_memory), shape)
    frames = list(np.ndindex(image.shape[: -len(shape)]))
    result = replace(volume, data=dask.array.empty(image.shape, dtype=result_dtype(job), chunks=-1))

    with _workshop(path, repr((settings, volume, chunking, plain))) as folder:
        out = zarr_writing.open_finest(folder / "store", result, plain)
        for turn, frame in enumerate(frames):
            graph = filter_graph(
                job, image, chunking, partial(_write_chunk, out, frame, folder / "receipts"), frame
            )
            share = _FILTERING_SHARE / len(frames)
            runner.run(graph.tasks, graph.milestones, partial(_report, progress, turn * share, share), cancel)
        if not plain:
            for level, steps in enumerate(zarr_writing.pyramid_steps(folder / "store", result)):
                name, left = f"shrink-{uuid4().hex}", (1 - _FILTERING_SHARE) / 8**level
                tasks = {(name, number): (step,) for number, step in enumerate(steps)}
                runner.run(tasks, list(tasks), partial(_report, progress, 1 - left, left * 7 / 8), cancel)
        publish_folder(folder / "store", path)
    progress(1.0)


def task_shape(shape: tuple[int, ...], dtype: np.dtype, memory: int) -> tuple[int, ...]:
    """A box of whole stored chunks, so that no two tasks write one file, whose tree fits in ``memory``."""
    most = min(_MOST_VOXELS_A_TASK, memory // (40 if dtype.itemsize <= 2 else 300))
    box = list(zarr_writing.chunk_shape(shape))
    while growing := [axis for axis in reversed(range(len(shape))) if box[axis] < shape[axis]]:
        larger = box.copy()
        larger[min(growing, key=box.__getitem__)] *= 2
        if math.prod(map(min, larger, shape)) > most:
            break
        box = larger
    return tuple(box)


@contextmanager
def _workshop(path: Path, description: str) -> Iterator[Path]:
    """The folder of the unfinished output: kept if the run fails, and emptied if it was another job's."""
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
    out: Any,
    frame: tuple[int, ...],
    receipts: Path,
    job: chunks.Filter,
    region: Region,
    chunk: np.ndarray,
    lowest: Any,
    live: chunks.Outcome,
) -> None:
    if not receipts.is_dir():
        raise FileNotFoundError(f"a worker cannot see {receipts.parent}; all must share its file system")
    digest = hashlib.sha256(repr(lowest).encode())
    for array in (chunk, *live):
        digest.update(np.ascontiguousarray(array).data)
    receipt = receipts / "-".join(map(str, (*frame, region.index)))
    if receipt.exists() and receipt.read_bytes() == digest.digest():
        return
    receipt.unlink(missing_ok=True)
    ndim = out.ndim - len(frame)
    result = chunks.filter_chunk(job, region, chunk, lowest, live)
    out[(*frame, *region.slices[-ndim:])] = result.reshape(result.shape[-ndim:])
    receipt.write_bytes(digest.digest())


def _report(progress: Callable[[float], object], start: float, share: float, done: float) -> None:
    progress(start + share * done)
