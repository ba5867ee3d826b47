"""Everyday jobs, each of which chooses its own settings from the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_maxtree.recipe.settings import Criterion, Settings, TreeSettings
from napari_maxtree.tree.maxtree import MaxTree

# Non-compactness by the number of dimensions: of a rod about 10 times as long as it is wide,
_VESSEL = {2: 0.8, 3: 2.0}
# and of an ellipse or an egg twice as long as it is wide.
_ROUND = {2: 0.2, 3: 0.3}


@dataclass(frozen=True)
class Task:
    """``dark`` says which tree it needs. The first criterion that it chooses is the slider's."""

    label: str
    summary: str
    choose: Callable[[MaxTree], tuple[Criterion, ...]]
    rule: str
    dark: bool = False

    def settings(self, tree: MaxTree, tree_settings: TreeSettings) -> Settings:
        """The task's filter for ``tree``, which was built with ``tree_settings``."""
        return Settings(tree_settings, self.choose(tree), self.rule)


def _vessels(tree: MaxTree) -> tuple[Criterion, ...]:
    # Thick vessels in a tight crop are stubby: come down, by half at most, to stay well below the longest.
    usual = _VESSEL[len(tree.shape)]
    longest = tree.attribute("non_compactness").max()
    elongated = Criterion("non_compactness", round(float(np.clip(longest / 2, usual / 2, usual)), 1))
    # In thick slices a few voxels of noise are a rod already, so shape alone would keep them.
    if max(tree.spacing) > 3 * min(tree.spacing):
        return elongated, *_specks(tree)
    return (elongated,)


def _specks(tree: MaxTree) -> tuple[Criterion, ...]:
    """Nearly all peaks of a scan are noise: the size that removes 99 in 100, unless that is no speck."""
    sizes = _side_branch_sizes(tree)
    smallest = 2 ** len(tree.shape) + 1
    size = np.quantile(sizes, 0.99, method="lower") + 1 if sizes.size else smallest
    return (Criterion("area", float(max(smallest, min(size, _cube(tree, 1 / 32))))),)


def _holes(tree: MaxTree) -> tuple[Criterion, ...]:
    return (Criterion("area", max(2.0, _cube(tree, 1 / 5))),)


def _round_objects(tree: MaxTree) -> tuple[Criterion, ...]:
    # Specks are compact too, and so is the background, which fills the image's box.
    (larger_than_specks,) = _specks(tree)
    largest = max(larger_than_specks.threshold, float(math.prod(tree.shape) // 5))
    return replace(larger_than_specks, upper=largest), Criterion(
        "non_compactness", 0.0, _ROUND[len(tree.shape)]
    )


def _cube(tree: MaxTree, fraction: float) -> float:
    """The voxels in a box whose sides are this fraction of the image's."""
    return float(round(math.prod(tree.shape) * fraction ** len(tree.shape)))


def _side_branch_sizes(tree: MaxTree) -> np.ndarray:
    """The area of every node that has a sibling at least as large: the size at which its peak dies out."""
    area, parent = tree.attribute("area")[1:], tree.parent[1:]
    largest_child = np.zeros(tree.num_nodes, area.dtype)
    np.maximum.at(largest_child, parent, area)
    is_largest = area == largest_child[parent]
    ties = np.bincount(parent[is_largest], minlength=tree.num_nodes)
    return area[~is_largest | (ties[parent] > 1)]


TASKS = {
    "vessels": Task(
        "Enhance vessels",
        "Keep bright structures that are long or branched, and remove compact ones and the background.",
        _vessels,
        "subtractive",
    ),
    "specks": Task(
        "Remove specks",
        "Flatten bright spots of fewer than λ voxels. Every larger structure keeps its exact outline.",
        _specks,
        "direct",
    ),
    "holes": Task(
        "Fill holes",
        "Fill dark spots of fewer than λ voxels up to the level of their surroundings.",
        _holes,
        "direct",
        dark=True,
    ),
    "round": Task(
        "Keep round objects",
        "Keep bright, compact structures of at least λ voxels, and remove long ones and the background.",
        _round_objects,
        "subtractive",
    ),
}
