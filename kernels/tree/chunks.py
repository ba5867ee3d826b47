"""The exact filter of a volume whose chunks are never in memory together. Every function here is pure.

Up: each chunk is `summarise`d by its boundary tree, and the summaries are `merge`d pairwise. A node
that settles on the way has its final attribute, so whether it passes is known there and then.
Down: `descend` turns what a box's live nodes become into what its halves' live nodes become, and
`filter_chunk` builds the chunk's tree once more and paints it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.keys import from_keys
from napari_maxtree.kernels.tree import merge as merging
from napari_maxtree.kernels.tree.boundary import Boundary
from napari_maxtree.kernels.tree.build import build_tree
from napari_maxtree.kernels.tree.measure import measure_own
from napari_maxtree.kernels.tree.paint import paint
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.passes import fold
from napari_maxtree.kernels.tree.rules import RULES, Descent, support_parent
from napari_maxtree.kernels.tree.source import Source, nan_value
from napari_maxtree.kernels.tree.statistics import Statistic
from napari_maxtree.kernels.tree.structure import Tree

CHUNKED_RULES = ("direct", "min", "max", "subtractive")


class Filter(NamedTuple):
    shape: tuple[int, ...]  # of the whole, in 3-D
    dtype: np.dtype
    connectivity: int
    reverse: bool
    statistic: Statistic
    passes: Callable[[np.ndarray], np.ndarray]  # of the statistic's rows
    rule: str
    residue: bool


class Summary(NamedTuple):
    """All that the rest of the volume needs to know of a box."""

    boundary: Boundary
    rows: np.ndarray  # of each live node's own voxels and settled descendants
    supported: np.ndarray  # under the max rule, whether one of those descendants passes


class Decided(NamedTuple):
    """The nodes that a merge settled, and where its halves' live nodes went."""

    parent: np.ndarray
    level: np.ndarray
    passes: np.ndarray
    numbers: tuple[np.ndarray, ...]


class Outcome(NamedTuple):
    """What becomes of some nodes."""

    level: np.ndarray
    kept: np.ndarray
    output: np.ndarray  # as a `Descent` has it


def summarise(job: Filter, region: Region, chunk: np.ndarray, lowest: Any) -> Summary:
    """``lowest`` is the whole volume's lowest value, for which a NaN stands."""
    return _build(job, region, chunk, lowest)[1]


def merge(job: Filter, axis: int, low: Summary, high: Summary) -> tuple[Summary, Decided]:
    boundary, merged = merging.merge(low.boundary, high.boundary, axis, job.connectivity)
    numbers = tuple(np.split(merged.numbers, [merged.num_low]))
    size = boundary.key.size + merged.settled.key.size
    rows, supported = np.zeros((size, job.statistic.columns), np.int64), np.zeros(size, bool)
    for half, nodes in zip((low, high), numbers, strict=True):
        fold(half.rows, nodes, rows, False)
        supported[nodes[half.supported]] = True
    return _decide(job, boundary, *merged.settled, rows, supported, numbers)


def conclude(job: Filter, whole: Summary) -> Outcome:
    """What the live nodes of the whole volume become: nothing lies beyond it, so all but the root settle."""
    parent, key = whole.boundary.parent, whole.boundary.key
    root = whole.boundary._replace(parent=parent[:1], key=key[:1])
    _, decided = _decide(job, root, parent[1:], key[1:], whole.rows.copy(), whole.supported.copy(), ())
    level, kept = from_keys(root.key, job.dtype, job.reverse), np.ones(1, bool)
    of_root = Outcome(level, kept, Descent(RULES[job.rule], root.parent, level, kept, False).output)
    return _extend(job, of_root, decided.parent, decided.level, decided.passes)[0]


def descend(job: Filter, live: Outcome, decided: Decided) -> tuple[Outcome, ...]:
    """What each half's live nodes become."""
    outcome, _ = _extend(job, live, decided.parent, decided.level, decided.passes)
    return tuple(Outcome(*(array[nodes] for array in outcome)) for nodes in decided.numbers)


def filter_chunk(job: Filter, region: Region, chunk: np.ndarray, lowest: Any, live: Outcome) -> np.ndarray:
    """The chunk's part of the result."""
    tree, summary, passes = _build(job, region, chunk, lowest)
    count = live.level.size
    if summary.boundary.key.size != count:
        raise ValueError("the image changed while it was being filtered")
    _, levels = _extend(job, live, tree.parent[count:], tree.level[count:], passes[count:])
    result = np.empty(chunk.shape, levels.dtype)
    paint(tree, levels, result, 1)
    if job.dtype.kind == "f":
        np.copyto(result, np.nan, where=np.isnan(chunk))
    return result


def _build(job: Filter, region: Region, chunk: np.ndarray, lowest: Any) -> tuple[Tree, Summary, np.ndarray]:
    """On one thread, as the scheduler runs chunks side by side. Also whether each settled node passes."""
    source = Source(chunk, job.reverse, nan_values=(None if nan_value(chunk) is None else lowest, None))
    tree, boundary = build_tree(source, job.connectivity, 1, open_sides=region.open_sides(job.shape))
    passes, rows = measure_own(tree, job.statistic, job.passes, 1, region.start)
    live, shared = boundary.key.size, tree.num_shared
    fold(rows[live:], tree.parent[live:shared], rows, False)
    passes[:live], passes[live:shared] = False, job.passes(rows[live:])
    if job.rule == "max":
        support_parent(tree.parent, passes, live, passes.size)
    return tree, _summary(boundary, rows, passes), passes


def _decide(
    job: Filter,
    boundary: Boundary,
    parent: np.ndarray,
    key: np.ndarray,
    rows: np.ndarray,
    passes: np.ndarray,
    numbers: tuple[np.ndarray, ...],
) -> tuple[Summary, Decided]:
    """Finish the settled nodes' ``rows`` and ``passes``, which start with the live nodes', in place."""
    live = boundary.key.size
    fold(rows[live:], parent, rows, False)
    passes[live:] |= job.passes(rows[live:])
    if job.rule == "max":
        support_parent(np.concatenate((boundary.parent, parent)), passes, live, passes.size)
    decided = Decided(parent, from_keys(key, job.dtype, job.reverse), passes[live:].copy(), numbers)
    return _summary(boundary, rows, passes), decided


def _summary(boundary: Boundary, rows: np.ndarray, passes: np.ndarray) -> Summary:
    """Copies, because views would keep the settled nodes' memory alive."""
    live = boundary.key.size
    return Summary(Boundary(*(array.copy() for array in boundary)), rows[:live].copy(), passes[:live].copy())


def _extend(
    job: Filter, live: Outcome, parent: np.ndarray, level: np.ndarray, passes: np.ndarray
) -> tuple[Outcome, np.ndarray]:
    """The outcome of a box's live nodes and after them its settled ones; and the values to paint."""
    count = live.level.size
    parent = np.concatenate((np.zeros(count, np.uint32), parent))
    level, kept = np.concatenate((live.level, level)), np.concatenate((live.kept, passes))
    descent = Descent(RULES[job.rule], parent, level, kept, job.residue)
    descent.output[:count] = live.output
    descent.publish(0, count)
    descent.visit(count, level.size)
    return Outcome(level, kept, descent.output), descent.result
