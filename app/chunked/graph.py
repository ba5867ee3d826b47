"""The Dask graph of a chunked filter: up the tree of merges, and down again to the chunks."""

from collections.abc import Callable, Hashable
from functools import partial
from operator import getitem
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.task_spec import DataNode

from napari_maxtree.chunked.reading import Chunking, Reader, load
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.chunks import Filter, NodeResults
from napari_maxtree.kernels.tree.partition import Region, partition
from napari_maxtree.kernels.tree.values import landmarks

LastStep = Callable[[Filter, Region, np.ndarray, NodeResults], Any]
"""What to do with a chunk on the way down, such as `chunks.filter_chunk`."""


class Graph(NamedTuple):
    tasks: dict[Hashable, Any]
    name: str  # the last step's keys are (name, *the chunk's position)
    milestones: list[Hashable]  # those, and for each chunk a key with no result that marks its first pass


def filter_graph(job: Filter, image: Any, chunking: Chunking, last_step: LastStep) -> Graph:
    """The tasks that filter a 2-D or 3-D image."""
    token = uuid4().hex
    whole = partition([[0, 1]] * (3 - len(chunking)) + [np.cumsum([0, *each]).tolist() for each in chunking])
    boxes = whole.boxes()
    merges = whole.merges()[::-1]
    reader, graph = Reader(image, chunking, boxes), Graph({}, f"filter-{token}", [])

    def key(stage: str, region: Region) -> Hashable:
        return (f"{stage}-{token}", *region.start, *region.stop)

    def add(stage: str, region: Region, *task: Any) -> Hashable:
        graph.tasks[key(stage, region)] = task
        return key(stage, region)

    # A float image's job is a task's result. Any other is part of each task, which then waits for nothing.
    plan: Any = DataNode(None, job)
    scanned = None
    if job.dtype.kind == "f":
        read = reader.new_pass(f"scan-{token}", None, graph.tasks)
        found = [add("landmarks", box, _landmarks_in, read[box]) for box in boxes]
        plan = scanned = add("plan", whole, partial(chunks.surveyed, job), found)

    read = reader.new_pass(f"read-{token}", scanned, graph.tasks)
    for box in boxes:
        summary = add("summary", box, partial(_on_chunk, chunks.summarise, box), plan, read[box])
        graph.milestones.append(add("summarised", box, _nothing, summary))
    for region in merges:
        halves = [key("summary", half) for half in region.halves]
        merged = add("merge", region, partial(_merge, region.axis), plan, *halves)
        add("summary", region, getitem, merged, 0)
        add("decided", region, getitem, merged, 1)

    add("outcome", whole, _conclude, plan, key("summary", whole))
    for region in merges:
        both = add("descend", region, chunks.descend, plan, key("outcome", region), key("decided", region))
        for place, half in enumerate(region.halves):
            add("outcome", half, getitem, both, place)

    # No chunk is read again before every one can be finished at once.
    ready = add(
        "ready", whole, _nothing, [add("descended", box, _nothing, key("outcome", box)) for box in boxes]
    )
    read = reader.new_pass(f"reread-{token}", ready, graph.tasks)
    for box in boxes:
        last = (graph.name, *map(int, np.unravel_index(box.index, [len(each) for each in chunking])))
        graph.tasks[last] = (partial(_on_chunk, last_step, box), plan, read[box], key("outcome", box))
        graph.milestones.append(last)
    return graph


def write_chunk(out: Any, job: Filter, region: Region, chunk: np.ndarray, live: NodeResults) -> None:
    """With ``out`` given, a `LastStep` that filters a chunk into a 2-D or 3-D array."""
    ndim, result = len(out.shape), chunks.filter_chunk(job, region, chunk, live)
    out[region.slices[-ndim:]] = result.reshape(result.shape[-ndim:])


def _on_chunk(step: Callable[..., Any], box: Region, job: Filter, chunk: Any, *more: Any) -> Any:
    return step(job, box, load(chunk), *more)


def _landmarks_in(chunk: Any) -> np.ndarray:
    return landmarks(load(chunk))


def _merge(axis: int, job: Filter, low: chunks.Summary, high: chunks.Summary) -> Any:
    return chunks.merge(job, axis, _received(low), _received(high))


def _conclude(job: Filter, whole: chunks.Summary) -> NodeResults:
    return chunks.conclude(job, _received(whole))


def _received(arrays: Any) -> Any:
    """Make arrays from another worker writeable and aligned, or numba would compile the kernels anew."""
    if isinstance(arrays, np.ndarray):
        return np.require(arrays, requirements=("C", "A", "W"))
    parts = map(_received, arrays)
    return list(parts) if isinstance(arrays, list) else type(arrays)(*parts)


def _nothing(_: Any) -> None:
    """A task that only waits for its input, and does not keep it."""
