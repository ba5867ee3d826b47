"""From which nodes pass to what each node's voxels become."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.keys import bits_of
from napari_maxtree.kernels.tree.passes import downwards, upwards
from napari_maxtree.kernels.tree.structure import Tree


class Rule(NamedTuple):
    summary: str
    keep: Callable[[Tree, np.ndarray, int], None]  # turns "passes" into "is kept", in place
    subtracts: bool = False


def _keep_as_is(tree: Tree, passes: np.ndarray, threads: int) -> None:
    """What passes is what is kept."""


def _keep_if_all_ancestors(tree: Tree, passes: np.ndarray, threads: int) -> None:
    downwards(tree, threads, require_parent, passes)


def _keep_if_any_descendant(tree: Tree, passes: np.ndarray, threads: int) -> None:
    upwards(tree, threads, support_parent, passes)


def _keep_cheapest(tree: Tree, passes: np.ndarray, threads: int) -> None:
    _mark_worth_keeping(tree.parent, passes)
    _keep_if_all_ancestors(tree, passes, threads)


RULES = {
    "direct": Rule("Keep exactly the structures that pass, at their own brightness.", _keep_as_is),
    "min": Rule("Keep a structure only if it and everything that encloses it pass.", _keep_if_all_ancestors),
    "max": Rule("Keep a structure if it or anything inside it passes.", _keep_if_any_descendant),
    "subtractive": Rule(
        "Keep the structures that pass, and take away the brightness of the removed ones that they stood on.",
        _keep_as_is,
        subtracts=True,
    ),
    "viterbi": Rule(
        "Remove only whole branches, and go against the criterion for as few structures as possible.",
        _keep_cheapest,
    ),
}


def output_levels(tree: Tree, kept: np.ndarray, subtracts: bool, threads: int) -> np.ndarray:
    """What each node's voxels become."""
    visit, level = level_pass(tree.level, subtracts)
    output = np.empty_like(level)
    output[0] = level[0]
    downwards(tree, threads, visit, kept, level, output)
    return as_levels(output, tree.level.dtype)


def level_pass(level: np.ndarray, subtracts: bool) -> tuple[Callable[..., None], np.ndarray]:
    """The downward kernel that makes output levels, and ``level`` in the form that it works on."""
    if not subtracts:
        return _nearest_kept, bits_of(level)
    if level.dtype.kind != "f":
        return _add_rises, bits_of(level)  # wrapping around makes one kernel serve signed and Min-trees
    check_can_subtract(level)
    return _add_float_rises, level.astype(np.float64, copy=False)


def as_levels(output: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Back from the form of `level_pass`."""
    return output.astype(dtype, copy=False) if output.dtype.kind == "f" else output.view(dtype)


def check_can_subtract(level: np.ndarray) -> None:
    if level.dtype.kind == "f" and level.size and not np.isfinite(float(level.max()) - float(level.min())):
        raise ValueError(
            "the subtractive rule and spectra cannot subtract infinite values, or values whose difference "
            "overflows; clip them or use another rule"
        )


@kernel
def require_parent(parent: np.ndarray, start: int, stop: int, kept: np.ndarray) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        kept[node] &= kept[parent[node]]


@kernel
def support_parent(parent: np.ndarray, start: int, stop: int, kept: np.ndarray) -> None:
    for index in range(stop - 1, start - 1, -1):
        node = np.uint32(index)
        if kept[node] > kept[parent[node]]:  # writing only news keeps threads off each other's cache lines
            kept[parent[node]] = True


@kernel
def _mark_worth_keeping(parent: np.ndarray, passes: np.ndarray) -> None:
    """Whether keeping a node, and the best choice below it, costs less than removing its whole branch.

    Removing a node that passes costs 1, and so does keeping one that fails.
    """
    savings = np.zeros(parent.size, np.uint32)
    for index in range(parent.size - 1, 0, -1):
        node = np.uint32(index)
        saving = max(0, savings[node] + 2 * passes[node] - 1)
        savings[parent[node]] += saving
        passes[node] = saving > 0


@kernel
def _nearest_kept(
    parent: np.ndarray, start: int, stop: int, kept: np.ndarray, level: np.ndarray, output: np.ndarray
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        inherited = output[parent[node]]
        output[node] = inherited ^ (inherited ^ level[node]) & -np.uint64(kept[node])


@kernel
def _add_rises(
    parent: np.ndarray, start: int, stop: int, kept: np.ndarray, level: np.ndarray, output: np.ndarray
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        output[node] = output[parent[node]] + (level[node] - level[parent[node]] & -np.uint64(kept[node]))


@kernel
def _add_float_rises(
    parent: np.ndarray, start: int, stop: int, kept: np.ndarray, level: np.ndarray, output: np.ndarray
) -> None:
    for index in range(start, stop):
        node = np.uint32(index)
        base, inherited = level[parent[node]], output[parent[node]]
        risen = inherited + (level[node] - base)
        # Rounding must neither change a node below which nothing went, nor carry one past its own level.
        risen = min(risen, level[node]) if level[node] > base else max(risen, level[node])
        risen = level[node] if inherited == base else risen
        output[node] = risen if kept[node] else inherited
