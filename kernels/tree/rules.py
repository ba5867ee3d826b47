"""The filtering rules: given the nodes that pass, the level that each node's voxels get."""

from collections.abc import Callable
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import select
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.threads import parallel_map
from napari_maxtree.kernels.tree.contrast import distance, distance_dtype
from napari_maxtree.kernels.tree.passes import in_parts, own_ranges, upwards
from napari_maxtree.kernels.tree.structure import Tree


class Rule(NamedTuple):
    """Which of the nodes that pass are kept, and what a kept node's level becomes."""

    summary: str
    from_below: Callable[[Tree, np.ndarray, int], None] | None = None  # an upward pass, in place
    needs_parent: bool = False  # a node is kept only if its parent is
    subtracts: bool = False


def _mark_worth_keeping(tree: Tree, passes: np.ndarray, threads: int) -> None:
    """Whether keeping a node, with the best choice inside it, costs less than removing its whole branch.

    Removing a node that passes costs 1, and so does keeping one that fails.
    """

    def gather(own: tuple[int, int]) -> np.ndarray:
        savings = np.zeros(tree.num_shared + own[1] - own[0], np.uint32)
        _gather_savings(tree.parent, passes, savings, *own)
        return savings[: tree.num_shared]

    of_shared = reduce(iadd, parallel_map(gather, own_ranges(tree, threads), threads))
    _gather_savings(tree.parent, passes, of_shared, 1, tree.num_shared)


RULES = {
    "direct": Rule("Keep exactly the structures that pass, at their own brightness."),
    "min": Rule("Keep a structure only if it and everything that encloses it pass.", needs_parent=True),
    "max": Rule(
        "Keep a structure if it or anything inside it passes.",
        lambda tree, passes, threads: upwards(tree, threads, partial(support_parent, tree.parent, passes)),
    ),
    "subtractive": Rule(
        "Keep the structures that pass, and take away the brightness of the removed ones that they stood on.",
        subtracts=True,
    ),
    "viterbi": Rule(
        "Remove only whole branches, and go against the criterion for as few structures as possible.",
        _mark_worth_keeping,
        needs_parent=True,
    ),
}


class Descent:
    """A rule's downward pass. `visit` ranges of nodes, parents first, to finish ``kept`` and ``result``.

    A range's result is final as soon as it is visited, so it can be painted while it is in the cache.
    """

    def __init__(
        self, rule: Rule, parent: np.ndarray, level: np.ndarray, kept: np.ndarray, residue: bool
    ) -> None:
        self._rule, self._parent, self._level, self.kept, self._residue = rule, parent, level, kept, residue
        if rule.subtracts and level.dtype.kind == "f":
            check_can_subtract(level)
            self._kernel, self._input = _add_float_rises, without_float16(level)
        else:  # on raw bits: wrapping around makes one kernel serve signed integers and Min-trees
            self._kernel, self._input = _add_rises if rule.subtracts else _nearest_kept, bits_of(level)
        self.output = np.empty(level.size, as_output(rule, level[:0]).dtype)
        self.output[0] = self._input[0]
        self._is_in_place = self.output.itemsize == level.itemsize and not residue
        dtype = distance_dtype(level.dtype) if residue else level.dtype
        self.result = self.output.view(dtype) if self._is_in_place else np.empty(level.size, dtype)
        self.publish(0, 1)

    def visit(self, start: int, stop: int) -> None:
        self._go_down(start, stop)
        self.publish(start, stop)

    def visit_shared(self, count: int, threads: int) -> None:
        """`visit` the first nodes, after the root. Other threads help with all that needs no order."""
        if self._is_in_place:
            return self._go_down(1, count)
        # Touching fresh memory takes as long as the way down itself.
        in_parts(lambda part: self.output[1:][part].fill(0), count - 1, threads)
        self._go_down(1, count)
        in_parts(lambda part: self.publish(part.start, part.stop), count, threads)

    def publish(self, start: int, stop: int) -> None:
        """Convert a range of ``output``, which the kernels work on, into ``result``."""
        level, output = self._level[start:stop], self.output[start:stop]
        if self._residue:
            output = output.astype(level.dtype) if output.dtype.kind == "f" else output.view(level.dtype)
            self.result[start:stop] = distance(level, output)
        elif not self._is_in_place:
            self.result[start:stop] = output

    def _go_down(self, start: int, stop: int) -> None:
        if self._rule.needs_parent:
            require_parent(self._parent, self.kept, start, stop)
        self._kernel(self._parent, self.kept, self._input, self.output, start, stop)


def as_output(rule: Rule, level: np.ndarray) -> np.ndarray:
    """Levels in the form of a `Descent`'s ``output``."""
    return level.astype(np.float64) if rule.subtracts and level.dtype.kind == "f" else bits_of(level)


def without_float16(level: np.ndarray) -> np.ndarray:
    """Replace float16, which numba does not support."""
    return level.astype(np.float32) if level.dtype == np.float16 else level


def check_can_subtract(level: np.ndarray) -> None:
    if level.dtype.kind == "f" and not np.isfinite(float(level.max()) - float(level.min())):
        raise ValueError(
            "the subtractive rule and spectra cannot subtract infinite values, or values whose difference "
            "overflows; clip them or use another rule"
        )


@kernel
def require_parent(parent: np.ndarray, kept: np.ndarray, start: int, stop: int) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        kept[node] &= kept[parent[node]]


@kernel
def support_parent(parent: np.ndarray, kept: np.ndarray, start: int, stop: int) -> None:
    for index in range(stop - 1, start - 1, -1):
        node = np.uint32(index)
        if kept[node] > kept[parent[node]]:  # write only changes, so threads share fewer cache lines
            kept[parent[node]] = True


@kernel
def _gather_savings(
    parent: np.ndarray, passes: np.ndarray, savings: np.ndarray, start: int, stop: int
) -> None:
    """``savings`` has an entry for each of some first nodes, and after them for those of the range."""
    skipped = np.uint32(stop - savings.size)
    for index in range(stop - 1, start - 1, -1):
        node = np.uint32(index)
        saving = max(0, savings[np.uint32(node - skipped)] + 2 * passes[node] - 1)
        savings[np.uint32(parent[node] - skipped * (parent[node] >= start))] += saving
        passes[node] = saving > 0


@kernel
def _nearest_kept(
    parent: np.ndarray, kept: np.ndarray, level: np.ndarray, output: np.ndarray, start: int, stop: int
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        output[node] = select(kept[node], level[node], output[parent[node]])


@kernel
def _add_rises(
    parent: np.ndarray, kept: np.ndarray, level: np.ndarray, output: np.ndarray, start: int, stop: int
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        rise = level[node] - level[parent[node]]
        output[node] = output[parent[node]] + select(kept[node], rise, np.uint64(0))


@kernel
def _add_float_rises(
    parent: np.ndarray, kept: np.ndarray, level: np.ndarray, output: np.ndarray, start: int, stop: int
) -> None:
    bits = output.view(np.uint64)  # an integer that was just written is read back sooner than a float
    for index in range(start, stop):
        node = np.uint32(index)
        if kept[node]:
            own, base = np.float64(level[node]), np.float64(level[parent[node]])
            inherited = output[parent[node]]
            if inherited == base:  # rounding must not change a node below which nothing went
                output[node] = own
            else:  # nor carry one past its own level
                risen = inherited + (own - base)
                output[node] = min(risen, own) if own > base else max(risen, own)
        else:
            bits[node] = bits[parent[node]]
