"""The exact filter of a volume whose chunks are never in memory together. Every function here is pure.

Up: each chunk is `summarise`d by its boundary tree, and the summaries are `merge`d pairwise. A node
that settles on the way has its final voxels and its parent's final level, so whether it passes is known.
Down: `descend` turns what a box's live nodes become into what its halves' live nodes become, and
`filter_chunk` builds the chunk's tree once more and paints it.

A size or contrast that passes in one box passes in the whole, so such a filter leaves most live nodes
out of the summaries. With floats that all differ, those would otherwise hold about one node for each voxel.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.keys import from_keys
from napari_maxtree.kernels.tree import merge as merging
from napari_maxtree.kernels.tree.attributes import ImageInfo
from napari_maxtree.kernels.tree.boundary import Boundary
from napari_maxtree.kernels.tree.build import build_tree
from napari_maxtree.kernels.tree.chains import only_joints
from napari_maxtree.kernels.tree.measure import Measure, measure_own, statistics_for
from napari_maxtree.kernels.tree.paint import paint
from napari_maxtree.kernels.tree.partition import Region
from napari_maxtree.kernels.tree.passes import fold
from napari_maxtree.kernels.tree.rules import RULES, Descent, as_output, support_parent
from napari_maxtree.kernels.tree.source import KeyReader, nan_value
from napari_maxtree.kernels.tree.structure import Tree
from napari_maxtree.kernels.tree.values import landmarks

CHUNKED_RULES = ("direct", "min", "max", "subtractive")


class Test(NamedTuple):
    """One criterion."""

    measure: Callable[[ImageInfo], Measure]
    passes: Callable[[np.ndarray], np.ndarray]  # of the measured values
    is_increasing: bool = False  # every ancestor of a node that passes also passes


class Filter(NamedTuple):
    subject: ImageInfo  # with the shape in 3-D; a float image's values are known only after `surveyed`
    connectivity: int
    tests: tuple[Test, ...]
    rule: str
    residue: bool

    @property
    def dtype(self) -> np.dtype:
        return self.subject.values.dtype

    def levels(self, keys: np.ndarray) -> np.ndarray:
        return from_keys(keys, self.dtype, self.subject.reverse)

    def verdicts(self) -> list[Measure]:
        """For each statistic that the tests need, whether nodes pass all those that read it."""
        measures = [test.measure(self.subject) for test in self.tests]
        readers = defaultdict(list)
        for test, each, statistic in zip(self.tests, measures, statistics_for(measures), strict=True):
            readers[statistic].append((each.formula, test.passes))
        return [Measure(statistic, partial(_pass_all, each)) for statistic, each in readers.items()]


class Summary(NamedTuple):
    """All that the rest of the volume needs to know of a box."""

    boundary: Boundary
    rows: list[np.ndarray]  # for each verdict: of each live node's own voxels and settled descendants
    supported: np.ndarray  # under the max rule, whether one of those descendants passes


class Spared(NamedTuple):
    """The live nodes that a box left out of its summary. They keep their levels."""

    which: np.ndarray  # a bool for each live node
    level: np.ndarray


class Decided(NamedTuple):
    """The nodes that a merge settled, and where its halves' live nodes went."""

    parent: np.ndarray
    level: np.ndarray
    passes: np.ndarray
    numbers: tuple[np.ndarray, ...]
    spared: Spared


class NodeResults(NamedTuple):
    """What becomes of some nodes."""

    level: np.ndarray
    kept: np.ndarray
    output: np.ndarray  # as a `Descent` has it


def surveyed(job: Filter, marks: Sequence[np.ndarray]) -> Filter:
    """The job, completed for a float image whose chunks have these `landmarks`."""
    values = landmarks(np.concatenate(marks))
    values[0] = 0 if np.isnan(values[0]) else values[0]  # a NaN stands for the lowest value
    return job._replace(subject=job.subject._replace(values=values.astype(job.dtype)))


def summarise(job: Filter, region: Region, chunk: np.ndarray) -> Summary:
    return _spare(job, _build(job, region, chunk)[1])[0]


def merge(job: Filter, axis: int, low: Summary, high: Summary) -> tuple[Summary, Decided]:
    boundary, merged = merging.merge(low.boundary, high.boundary, axis, job.connectivity)
    numbers = tuple(np.split(merged.numbers, [low.boundary.key.size]))
    size = boundary.key.size + merged.settled.key.size
    statistics = [each.statistic for each in job.verdicts()]
    rows = [np.full((size, each.columns), each.nothing, np.int64) for each in statistics]
    supported = np.zeros(size, bool)
    for half, nodes in zip((low, high), numbers, strict=True):
        for statistic, of_half, of_both in zip(statistics, half.rows, rows, strict=True):
            fold(of_half, nodes, of_both, statistic.largest)
        supported[nodes[half.supported]] = True
    live, level, passes = _decide(job, Summary(boundary, rows, supported), *merged.settled)
    summary, spared = _spare(job, live)
    return summary, Decided(merged.settled.parent, level, passes, numbers, spared)


def conclude(job: Filter, whole: Summary) -> NodeResults:
    """What the live nodes of the whole volume become: nothing lies beyond it, so all but the root settle."""
    parent, key = whole.boundary.parent, whole.boundary.key
    root = whole.boundary._replace(parent=parent[:1], key=key[:1])
    draft = Summary(root, [rows.copy() for rows in whole.rows], whole.supported.copy())
    _, level, passes = _decide(job, draft, parent[1:], key[1:])
    return _extend(job, _untouched(job, job.levels(root.key)), parent[1:], level, passes)[0]


def descend(job: Filter, live: NodeResults, decided: Decided) -> tuple[NodeResults, ...]:
    """What each half's live nodes become."""
    live = _with_spared(job, live, decided.spared)
    outcome, _ = _extend(job, live, decided.parent, decided.level, decided.passes)
    return tuple(NodeResults(*(array[nodes] for array in outcome)) for nodes in decided.numbers)


def filter_chunk(job: Filter, region: Region, chunk: np.ndarray, live: NodeResults) -> np.ndarray:
    """The chunk's part of the result."""
    tree, summary, passes = _build(job, region, chunk)
    sent, spared = _spare(job, summary)
    if sent.boundary.key.size != live.level.size:
        raise ValueError("the image changed while it was being filtered")
    live, count = _with_spared(job, live, spared), spared.which.size
    _, levels = _extend(job, live, tree.parent[count:], tree.level[count:], passes[count:])
    result = np.empty(chunk.shape, levels.dtype)
    paint(tree, levels, result, 1)
    if job.dtype.kind == "f":
        np.copyto(result, np.nan, where=np.isnan(chunk))
    return result


def _build(job: Filter, region: Region, chunk: np.ndarray) -> tuple[Tree, Summary, np.ndarray]:
    """Build a chunk's tree, and test its settled nodes. One thread: chunks already run in parallel."""
    whole = job.subject
    lowest = None if nan_value(chunk) is None else whole.values[0]
    source = KeyReader(chunk, whole.reverse, nan_values=(lowest, None))
    tree, boundary = build_tree(source, job.connectivity, 1, open_sides=region.open_sides(whole.shape))
    live, shared = boundary.key.size, tree.num_shared
    passes, all_rows = np.ones(tree.parent.size, bool), []
    for verdict in job.verdicts():
        passed, rows = measure_own(tree, verdict, 1, region.start)
        passed[live:shared] = _judge(verdict, rows, tree.level, tree.parent[live:shared])
        passes[live:] &= passed[live:]
        all_rows.append(rows)
    passes[:live] = False
    if job.rule == "max":
        support_parent(tree.parent, passes, live, passes.size)
    return tree, _live_part(Summary(boundary, all_rows, passes)), passes


def _decide(
    job: Filter, draft: Summary, parent: np.ndarray, key: np.ndarray
) -> tuple[Summary, np.ndarray, np.ndarray]:
    """Finish, in place, a summary whose arrays go on with the settled nodes of ``parent`` and ``key``.

    Also gives those nodes' levels, and whether they pass.
    """
    boundary, all_rows, passes = draft
    live, level = boundary.key.size, job.levels(np.concatenate((boundary.key, key)))
    passed = np.ones(key.size, bool)
    for verdict, rows in zip(job.verdicts(), all_rows, strict=True):
        passed &= _judge(verdict, rows, level, parent)
    passes[live:] |= passed
    if job.rule == "max":
        support_parent(np.concatenate((boundary.parent, parent)), passes, live, passes.size)
    return _live_part(draft), level[live:].copy(), passes[live:].copy()


def _judge(verdict: Measure, rows: np.ndarray, level: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Whether the settled nodes pass. Theirs are the last rows, which are entered in their parents' first."""
    settled = rows[len(rows) - parent.size :]
    fold(settled, parent, rows, verdict.statistic.largest)
    return verdict.formula(settled, level, parent)


def _spare(job: Filter, live: Summary) -> tuple[Summary, Spared]:
    """Leave out each node that lies on a chain, if its one live child passes on what it has so far.

    Such a node joins nothing, so it is the parent of no live node that fails. And all that hold it pass on
    that child's rows, so none misses its own.
    """
    boundary = live.boundary
    level, is_sent = job.levels(boundary.key), np.ones(boundary.key.size, bool)
    if all(test.is_increasing for test in job.tests):
        is_sent[:] = False
        for verdict, rows in zip(job.verdicts(), live.rows, strict=True):
            fails = ~_judge(verdict, rows.copy(), level, boundary.parent[1:])
            is_sent[boundary.parent[1:][fails]] = True
        boundary = only_joints(boundary, is_sent)
        live = Summary(boundary, [rows[is_sent] for rows in live.rows], live.supported[is_sent])
    return live, Spared(~is_sent, level[~is_sent])


def _with_spared(job: Filter, sent: NodeResults, spared: Spared) -> NodeResults:
    whole = NodeResults(*(np.empty(spared.which.size, array.dtype) for array in sent))
    for array, of_sent, of_spared in zip(whole, sent, _untouched(job, spared.level), strict=True):
        array[~spared.which], array[spared.which] = of_sent, of_spared
    return whole


def _untouched(job: Filter, level: np.ndarray) -> NodeResults:
    """The results of nodes that are kept together with all their ancestors."""
    return NodeResults(level, np.ones(level.size, bool), as_output(RULES[job.rule], level))


def _pass_all(readers: Sequence[tuple[Any, Any]], *nodes: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([passes(formula(*nodes)) for formula, passes in readers])


def _live_part(draft: Summary) -> Summary:
    """The live nodes' summary, copied: views would keep the settled nodes' memory alive."""
    live, boundary = draft.boundary.key.size, Boundary(*(array.copy() for array in draft.boundary))
    return Summary(boundary, [rows[:live].copy() for rows in draft.rows], draft.supported[:live].copy())


def _extend(
    job: Filter, live: NodeResults, parent: np.ndarray, level: np.ndarray, passes: np.ndarray
) -> tuple[NodeResults, np.ndarray]:
    """The outcome of a box's live nodes and after them its settled ones; and the values to paint."""
    count = live.level.size
    parent = np.concatenate((np.zeros(count, np.uint32), parent))
    level, kept = np.concatenate((live.level, level)), np.concatenate((live.kept, passes))
    descent = Descent(RULES[job.rule], parent, level, kept, job.residue)
    descent.output[:count] = live.output
    descent.publish(0, count)
    descent.visit(count, level.size)
    return NodeResults(level, kept, descent.output), descent.result
