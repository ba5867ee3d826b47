"""How tasks get their chunks. Each pass reads anew, or Dask would keep the whole volume in between."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import dask.core
import numpy as np
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from napari_maxtree.files.source import errors_of_chunks
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.tree.partition import Region

Chunking = Sequence[Sequence[int]]
"""The chunks' sizes along each of the image's axes."""


@dataclass(frozen=True)
class _Window:
    array: Any
    index: tuple[int | slice, ...]


def load(chunk: Any) -> np.ndarray:
    """The voxels, in 3-D, of what `Reader.new_pass` gave a task."""
    if isinstance(chunk, _Window):
        with errors_of_chunks():
            chunk = chunk.array[chunk.index]
    return as_volume(np.asarray(chunk))


class Reader:
    """Of ``image[frame]``: a Dask array, or a Zarr or other array that tasks can slice themselves."""

    def __init__(
        self, image: Any, frame: tuple[int, ...], chunking: Chunking, boxes: Sequence[Region]
    ) -> None:
        self._tasks: dict[Hashable, Any] = {}
        self._needs: dict[Hashable, Any] = {}
        if isinstance(image, dask.array.Array):
            image = image[frame].rechunk(tuple(map(tuple, chunking)), method="tasks")
            keys = list(dask.core.flatten(image.__dask_keys__()))
            graph = image.__dask_graph__()  # optimising fuses tasks, but leaves out persisted chunks
            self._tasks, self._needs = cull({**graph, **image.__dask_optimize__(graph, keys)}, keys)
            self._chunks = {box: keys[box.index] for box in boxes}
        else:
            self._chunks = {box: _window(image, (*frame, *box.slices[-len(chunking) :])) for box in boxes}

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


def _window(image: Any, index: tuple[int | slice, ...]) -> _Window:
    """A view of an array in memory costs nothing, and only it would travel to a worker."""
    return _Window(image[index], ()) if isinstance(image, np.ndarray) else _Window(image, index)


def _run(key: Hashable, task: Any, needs: list[Hashable], *inputs: Any) -> Any:
    return dask.core.get({key: task}, [key], cache=dict(zip(needs, inputs, strict=False)))[0]
