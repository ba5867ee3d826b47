"""How tasks get their chunks. Each pass reads anew, or Dask would keep the whole volume in between."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array
import dask.core
import numpy as np
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from napari_maxtree.chunked.views import Box, read
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.tree.partition import Region

Chunking = Sequence[Sequence[int]]
"""The chunks' sizes along each of the image's axes."""


@dataclass(frozen=True)
class Window:
    """A box that a task reads for itself."""

    array: Any
    box: Box

    def load(self) -> np.ndarray:
        return read(self.array, self.box)


def window(image: Any, box: Box) -> Window:
    """Describe a box for a task to read. Of an array in memory, only that box is sent to the worker."""
    return Window(image[box], ()) if isinstance(image, np.ndarray) else Window(image, box)


def load(chunk: Any) -> np.ndarray:
    """The voxels, in 3-D, of what `Reader.new_pass` gave a task."""
    return as_volume(chunk.load() if isinstance(chunk, Window) else np.asarray(chunk))


def check_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(f"a worker cannot see {folder.parent}; all must share its file system")


class Reader:
    """Gives tasks their chunks of a Dask array, or of a Zarr or other array that they can slice."""

    def __init__(self, image: Any, chunking: Chunking, boxes: Sequence[Region]) -> None:
        self._tasks: dict[Hashable, Any] = {}
        self._needs: dict[Hashable, Any] = {}
        if isinstance(image, dask.array.Array):
            image = image.rechunk(tuple(map(tuple, chunking)), method="tasks")
            keys = list(dask.core.flatten(image.__dask_keys__()))
            graph = image.__dask_graph__()  # optimising fuses tasks, but leaves out persisted chunks
            self._tasks, self._needs = cull({**graph, **image.__dask_optimize__(graph, keys)}, keys)
            self._chunks = {box: keys[box.index] for box in boxes}
        else:
            self._chunks = {box: window(image, box.slices[-len(chunking) :]) for box in boxes}

    def new_pass(self, name: str, after: Hashable | None, tasks: dict[Hashable, Any]) -> dict[Region, Any]:
        """Each box's chunk, after adding to ``tasks`` a copy of the image's that waits for ``after``.

        ``dask.graph_manipulation.bind`` is meant for this, but breaks on sliced or rechunked arrays.
        """
        # A peer-to-peer rechunk lives in the scheduler and cannot be copied: Dask then spills its result.
        can_copy = not any("shuffle-barrier" in str(key) for key in self._tasks)
        copies: dict[Any, Any] = {
            key: (name, number)
            for number, (key, task) in enumerate(self._tasks.items())
            if can_copy and (dask.core.istask(task) or set(self._needs[key]) - {key})
        }
        for key, task in self._tasks.items():
            if key not in copies:
                tasks[key] = task
                continue
            needs = list(self._needs[key])
            waits = [] if after is None or any(each in copies for each in needs) else [after]
            inputs = [TaskRef(copies.get(each, each)) for each in (*needs, *waits)]
            tasks[copies[key]] = Task(copies[key], partial(_run, key, task, needs), *inputs)
        return {
            box: copies.get(chunk, chunk) if self._tasks else chunk for box, chunk in self._chunks.items()
        }


def _run(key: Hashable, task: Any, needs: list[Hashable], *inputs: Any) -> Any:
    return dask.core.get({key: task}, [key], cache=dict(zip(needs, inputs, strict=False)))[0]
