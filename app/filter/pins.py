"""Structures that are kept or removed whatever the filter says. The panel lists them as marks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_maxtree.base.edits import Voxel, check_voxel, transposed_voxel
from napari_maxtree.tree.maxtree import MaxTree, MinTree


@dataclass(frozen=True)
class Pin:
    """Keep or remove the component that holds ``voxel`` at ``level``.

    It names no node, so it still means the same after a rebuild with another connectivity. ``frame`` is its
    time point and channel; ``()`` means all of them.
    """

    voxel: tuple[int, ...]
    level: float
    keep: bool
    frame: tuple[int, ...] = ()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        check_voxel(self.voxel, shape, "pin")

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, voxel=transposed_voxel(self.voxel, order))


def lineage(tree: MaxTree, voxel: Voxel) -> Iterator[int]:
    """The nodes that hold a voxel, from the innermost to the root."""
    node, parent = tree.node_at(voxel), tree.parent
    while node:
        yield node
        node = int(parent[node])
    yield 0


def with_pins(
    tree: MaxTree, selection: np.ndarray, rule: str, pins: tuple[Pin, ...]
) -> tuple[np.ndarray, str]:
    """The selection and rule to filter with. Pins overrule the rule, and a later pin an earlier one."""
    if not pins:
        return selection, rule
    kept = tree.kept(selection, rule=rule)
    for pin in pins:
        kept[tree.select_component(pinned_node(tree, pin))] = pin.keep
    return kept, "subtractive" if rule == "subtractive" else "direct"


def pinned_node(tree: MaxTree, pin: Pin) -> int:
    nodes = np.fromiter(lineage(tree, pin.voxel), np.intp)
    levels = tree.level[nodes]
    within = int(np.count_nonzero(levels <= pin.level if isinstance(tree, MinTree) else levels >= pin.level))
    return int(nodes[max(within - 1, 0)])
