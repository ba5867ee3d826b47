"""Passes over a whole image, box by box, into scratch arrays.

A finished task leaves a receipt with its results, so the same passes in the same folder resume.
"""

import copy
import math
import shutil
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple, Self
from uuid import uuid4

import numcodecs
import numpy as np
import zarr

from napari_maxtree.base.memory import format_bytes
from napari_maxtree.chunked.plan import NO_MARGINS, task_shape, with_margins
from napari_maxtree.chunked.reading import Window, check_shared, window
from napari_maxtree.chunked.running import Runner
from napari_maxtree.chunked.views import Box, within

Results = tuple[np.ndarray, ...]

_SCRATCH_SIDE = {2: 512, 3: 64}  # small, as a margin of one voxel costs decoding the chunks that it lies in
_LEAST_MEMORY = 32 << 20  # a task gets this much, whatever the runner says


class Tile(NamedTuple):
    """The box that a task answers for, and the one that it reads, in an image of ``shape``."""

    own: Box
    read: Box
    shape: tuple[int, ...]

    @property
    def inner(self) -> Box:
        """The own box within what is read."""
        return within(self.own, self.read)

    def with_margins(self, margins: Sequence[int]) -> Self:
        sides = zip(self.own, margins, self.shape, strict=False)
        read = tuple(slice(max(own.start - by, 0), min(own.stop + by, size)) for own, by, size in sides)
        return self._replace(read=read)

    def on_grid(self, grid: Box) -> Box:
        """Where, in what is read, the own box has the voxels ``image[grid]``."""
        return tuple(
            slice(inner.start + ((each.start or 0) - own.start) % each.step, inner.stop, each.step)
            for inner, own, each in zip(self.inner, self.own, grid, strict=True)
        )


class Passes:
    """Cuts images so that a task fits the runner's memory, and runs a step on each tile.

    ``progress`` is told how many passes are done.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype,
        runner: Runner,
        folder: Path,
        progress: Callable[[float], object] = lambda _: None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.shape, self.runner, self._folder = shape, runner, folder
        self.stored = tuple(min(size, _SCRATCH_SIDE[len(shape)]) for size in shape)
        self._bytes_a_voxel = 24 + 4 * dtype.itemsize  # a few copies, and float32 work arrays
        self.most_read = max(runner.task_memory, _LEAST_MEMORY) // self._bytes_a_voxel
        self._progress, self._cancel, self._numbers = progress, cancel, count()
        self._scratch: list[tuple[Any, Path]] = []

    def over(self, shape: tuple[int, ...], stored: tuple[int, ...] | None = None) -> Self:
        """Go on with images of another shape, or that are written in other chunks."""
        other = copy.copy(self)
        other.shape = shape
        other.stored = stored or tuple(min(size, _SCRATCH_SIDE[len(shape)]) for size in shape)
        return other

    def tiles(self, margins: Sequence[int]) -> list[Tile]:
        steps = task_shape(self.shape, self.stored, self.most_read, margins)
        along = [
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(self.shape, steps, strict=True)
        ]
        return [Tile(own, own, self.shape).with_margins(margins) for own in product(*along)]

    def overhead(self, margins: Sequence[int]) -> float:
        """How many times a pass with these margins reads each voxel. Infinite if no task would fit."""
        box = task_shape(self.shape, self.stored, self.most_read, margins)
        read = with_margins(box, margins, self.shape)
        return read / math.prod(box) if read <= self.most_read else math.inf

    def check_fits(self, margins: Sequence[int], what: str) -> None:
        if any(margins) and self.overhead(margins) == math.inf:
            needed = with_margins(self.stored, margins, self.shape) * self._bytes_a_voxel
            raise MemoryError(
                f"in chunks, {what} reaches {max(margins)} voxels far, so a task needs "
                f"{format_bytes(needed)} and has {format_bytes(self.runner.task_memory)}; "
                "allow more memory or fewer threads"
            )

    def gather(
        self, step: Callable[..., Results], images: Sequence[Any], margins: Sequence[int] = NO_MARGINS
    ) -> list[Results]:
        """``step(tile, *arrays)`` for each tile. An image that is None gives None."""
        return self.write(partial(_no_image, step), images, margins, None)[1]

    def apply(
        self, step: Callable[..., np.ndarray], images: Sequence[Any], margins: Sequence[int], out: Any
    ) -> Any:
        """``step(*images)``, for a step that reads no further than ``margins``."""
        return self.write(partial(_no_results, step), images, margins, out)[0]

    def write(
        self,
        step: Callable[..., tuple[np.ndarray | None, Results]],
        images: Sequence[Any],
        margins: Sequence[int],
        out: Any,
        extras: Sequence[Any] | None = None,
    ) -> tuple[Any, list[Results]]:
        """``step(tile, *arrays)`` returns the tile's own voxels and results. ``out`` is an array or a dtype.

        With ``extras``, each tile's step gets one as a last argument.
        """
        folder, progress = self.begin()
        out = self.scratch(folder, out) if isinstance(out, np.dtype | type) else out
        tiles, name, tasks = self.tiles(margins), f"pass-{uuid4().hex}", {}
        for number, tile in enumerate(tiles):
            if not (receipt := folder / f"{number}.npz").exists():
                windows = [None if image is None else window(image, tile.read) for image in images]
                more = () if extras is None else (extras[number],)
                tasks[name, number] = (partial(_on_tile, step, tile, windows, more, out, receipt),)
        self.run(tasks, list(tasks), progress)
        return out, [_results_in(folder / f"{number}.npz") for number in range(len(tiles))]

    def begin(self) -> tuple[Path, Callable[[float], object]]:
        """The next pass's folder, and the callback for its progress."""
        number = next(self._numbers)
        (folder := self._folder / str(number)).mkdir(parents=True, exist_ok=True)
        return folder, lambda done: self._progress(number + done)

    def run(self, tasks: Any, keys: Sequence[Any], progress: Callable[[float], object]) -> None:
        if keys:
            self.runner.run(tasks, keys, progress, self._cancel)

    def scratch(self, folder: Path, dtype: Any) -> Any:
        array = zarr.open_array(
            folder / "array",
            mode="a",
            shape=self.shape,
            chunks=self.stored,
            dtype=dtype,
            fill_value=0,
            zarr_format=2,
            compressor=numcodecs.Blosc("lz4"),
        )
        self._scratch.append((array, folder / "array"))
        return array

    def discard(self, *images: Any) -> None:
        """Delete those that are scratch arrays. No later pass may read them."""
        for array, path in self._scratch:
            if any(array is each for each in images):
                shutil.rmtree(path, ignore_errors=True)


def _on_tile(
    step: Callable[..., tuple[np.ndarray | None, Results]],
    tile: Tile,
    windows: list[Window | None],
    more: tuple[Any, ...],
    out: Any,
    receipt: Path,
) -> None:
    check_shared(receipt.parent)
    values, results = step(tile, *(each and each.load() for each in windows), *more)
    if out is not None:
        out[tile.own] = values
    draft = receipt.with_name(f"{uuid4().hex}.npz")
    np.savez(draft, *results)
    draft.replace(receipt)


def _results_in(receipt: Path) -> Results:
    with np.load(receipt) as file:
        return tuple(file.values())


def _no_image(step: Callable[..., Results], tile: Tile, *arrays: Any) -> tuple[None, Results]:
    return None, step(tile, *arrays)


def _no_results(step: Callable[..., np.ndarray], tile: Tile, *arrays: Any) -> tuple[np.ndarray, Results]:
    return step(*arrays)[tile.inner], ()


def on_lattice(tiles: Sequence[Tile], parts: Sequence[np.ndarray], grid: Box) -> np.ndarray:
    """Join what each tile took `Tile.on_grid` into ``image[grid]``."""
    lattice = [np.arange(size)[each] for size, each in zip(tiles[0].shape, grid, strict=True)]
    whole = np.empty([len(each) for each in lattice], parts[0].dtype)
    for tile, part in zip(tiles, parts, strict=True):
        ends = (at.searchsorted([own.start, own.stop]) for at, own in zip(lattice, tile.own, strict=True))
        whole[tuple(slice(*each) for each in ends)] = part
    return whole
