"""A neighbourhood filter over a whole image, box by box, into a scratch array."""

import math
import shutil
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self
from uuid import uuid4

import numcodecs
import numpy as np
import zarr

from napari_maxtree.base.memory import format_bytes
from napari_maxtree.chunked.plan import task_shape, with_margins
from napari_maxtree.chunked.reading import Box, Window, check_shared, window
from napari_maxtree.chunked.running import Runner
from napari_maxtree.prepare.levels import extremes, sample_stride

_SCRATCH_SIDE = {2: 512, 3: 64}  # small, as a margin of one voxel costs decoding the chunks that it lies in
_LEAST_MEMORY = 32 << 20  # a task gets this much, whatever the runner says


class Figures(NamedTuple):
    """Statistics of a whole image, gathered in one pass for the next."""

    extremes: np.ndarray  # ignoring NaN
    finite_extremes: np.ndarray  # empty if no value is finite
    is_finite: bool
    grid: np.ndarray  # of a float image, the values that `sample` reads


class Boxes:
    """How an image is cut up, so that a task's box and its margins fit the runner's memory."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, runner: Runner) -> None:
        self.shape, self.runner = shape, runner
        self.stored = tuple(min(size, _SCRATCH_SIDE[len(shape)]) for size in shape)
        self._bytes_a_voxel = 24 + 4 * dtype.itemsize  # a few copies, and float32 work arrays
        self._most_read = max(runner.task_memory, _LEAST_MEMORY) // self._bytes_a_voxel

    def cut(self, margins: Sequence[int]) -> list[tuple[Box, ...]]:
        """For each task the box that it writes, and the one that it reads."""
        along = map(
            _sides, self.shape, task_shape(self.shape, self.stored, self._most_read, margins), margins
        )
        return [tuple(zip(*sides, strict=True)) for sides in product(*along)]

    def overhead(self, margins: Sequence[int]) -> float:
        """How many times a pass with these margins reads each voxel. Infinite if no task would fit."""
        box = task_shape(self.shape, self.stored, self._most_read, margins)
        read = with_margins(box, margins, self.shape)
        return read / math.prod(box) if read <= self._most_read else math.inf

    def check_fits(self, margins: Sequence[int], what: str) -> None:
        if any(margins) and self.overhead(margins) == math.inf:
            needed = with_margins(self.stored, margins, self.shape) * self._bytes_a_voxel
            raise MemoryError(
                f"in chunks, {what} reaches {max(margins)} voxels far, so a task needs "
                f"{format_bytes(needed)} and has {format_bytes(self.runner.task_memory)}; "
                "allow more memory or fewer threads"
            )


class Passes:
    """Runs passes into scratch arrays, which stay in ``folder`` until the ``with`` block ends."""

    def __init__(
        self, boxes: Boxes, folder: Path, progress: Callable[[float], object], cancel: threading.Event | None
    ) -> None:
        self._boxes, self._folder, self._progress, self._cancel = boxes, folder, progress, cancel
        self._scratch: list[tuple[Any, Path]] = []
        self._done = 0

    def __enter__(self) -> Self:
        shutil.rmtree(self._folder, ignore_errors=True)  # a killed run's
        self._folder.mkdir(exist_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def survey(self, image: Any) -> Figures:
        return self._run(np.asarray, [image], [0] * len(image.shape), None)

    def apply(
        self, step: Callable[..., np.ndarray], images: Sequence[Any], margins: Sequence[int], dtype: Any
    ) -> tuple[Any, Figures]:
        """``step(*images)``, for a step that reads no further than ``margins``."""
        path = self._folder / uuid4().hex
        out = zarr.create_array(
            path,
            shape=self._boxes.shape,
            chunks=self._boxes.stored,
            dtype=dtype,
            zarr_format=2,
            compressors=numcodecs.Blosc("lz4"),
        )
        self._scratch.append((out, path))
        return out, self._run(step, images, margins, out)

    def keep_only(self, *images: Any) -> None:
        """Delete the other scratch arrays."""
        for array, path in self._scratch:
            if not any(array is each for each in images):
                shutil.rmtree(path, ignore_errors=True)

    def _run(
        self, step: Callable[..., Any], images: Sequence[Any], margins: Sequence[int], out: Any
    ) -> Figures:
        name, tasks = f"prepare-{uuid4().hex}", {}
        stride = sample_stride(math.prod(self._boxes.shape), len(margins))
        for number, (own, read) in enumerate(self._boxes.cut(margins)):
            windows = [window(image, read) for image in images]
            tasks[name, number] = (partial(_on_box, step, windows, own, read, stride, out, self._folder),)
        parts = self._boxes.runner.run(
            tasks, list(tasks), lambda done: self._progress(self._done + done), self._cancel
        )
        self._done += 1
        all_extremes, finite_extremes, are_finite, grids = zip(*parts, strict=True)
        return Figures(
            _extremes(np.concatenate(all_extremes)),
            _extremes(np.concatenate(finite_extremes)),
            all(are_finite),
            np.concatenate(grids),
        )


def _sides(size: int, step: int, margin: int) -> list[tuple[slice, slice]]:
    """Along one axis: what each task writes, and what it reads."""
    return [
        (
            slice(start, min(start + step, size)),
            slice(max(start - margin, 0), min(start + step + margin, size)),
        )
        for start in range(0, size, step)
    ]


def _on_box(
    step: Callable[..., np.ndarray],
    windows: list[Window],
    own: Box,
    read: Box,
    stride: int,
    out: Any,
    folder: Path,
) -> Figures:
    check_shared(folder)
    within = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, read, strict=True))
    values = step(*(each.load() for each in windows))[within]
    if out is not None:
        out[own] = values
    ends = _extremes(values)
    if values.dtype.kind != "f":
        return Figures(ends, ends, True, np.empty(0))
    finite = np.isfinite(values)
    grid = values[tuple(slice(-side.start % stride, None, stride) for side in own)].flatten()
    return (
        Figures(ends, ends, True, grid)
        if finite.all()
        else Figures(ends, _extremes(values[finite]), False, grid)
    )


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.array(extremes(values, None) if values.size else (), values.dtype)
