"""The filter's settings, which the panel, presets and the command line share."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_maxtree.base.checks import check_any_connectivity, choose
from napari_maxtree.base.ranges import check_ranges
from napari_maxtree.kernels.tree.source import as_dtype, nan_value, without_nan
from napari_maxtree.prepare.levels import extremes
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES, check_fits
from napari_maxtree.tree.criteria import check_window
from napari_maxtree.tree.maxtree import MaxTree, MinTree
from napari_maxtree.tree.operators import box_closing, box_opening

LINKS = {
    "none": "Voxels belong together only where they touch.",
    "bridge": "Parts that lie close together pass or fail the filter as one. No voxel is added: "
    "to close a gap in the mask, use Mask > Correct.",
    "cut": "Cut thin links: parts joined only by a thin neck count as separate structures.",
}


@dataclass(frozen=True)
class TreeSettings:
    """The settings whose change needs a new tree."""

    connectivity: int | None = None
    dark: bool = False
    links: str = "none"
    radius: int = 1

    def check(self) -> None:
        """Raise ValueError unless some image could be built with these."""
        check_any_connectivity(self.connectivity)
        choose(LINKS, self.links, "links")
        check_ranges(self)

    def build(
        self,
        image: np.ndarray,
        spacing: Sequence[float] | None = None,
        *,
        mask: np.ndarray | None = None,
        inside: np.ndarray | None = None,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> MaxTree:
        """Build the tree. A ``mask`` of the caller's takes the place of ``links``.

        Voxels that are not ``inside`` must be at the root's level. The mask then links nothing across them.
        """
        if mask is None and self.links != "none":
            check_fits(np.shape(image), image.dtype, dual=True)
            grow = (self.links == "bridge") != self.dark
            mask = (box_closing if grow else box_opening)(image, self.radius)
        if mask is not None and inside is not None:
            mask = as_dtype(without_nan(mask, nan_value(mask)), image.dtype, self.dark)
            mask = np.where(inside, mask, extremes(image, None)[self.dark])
        tree_class = MinTree if self.dark else MaxTree
        return tree_class(
            image, self.connectivity, spacing, threads, mask=mask, progress=progress, cancel=cancel
        )


@dataclass(frozen=True)
class Criterion:
    """A node passes if ``threshold <= attribute <= upper``."""

    attribute: str = "non_compactness"
    threshold: float = 2.0
    upper: float | None = None


@dataclass(frozen=True)
class FilterSettings:
    """A whole filter. A node must meet every criterion and, with ``peaks``, lead to one of those peaks."""

    tree: TreeSettings = field(default_factory=TreeSettings)
    criteria: tuple[Criterion, ...] = (Criterion(),)
    rule: str = "subtractive"
    peaks: int | None = None
    peaks_by: str = "height"
    residue: bool = False

    def check(self) -> None:
        """Raise ValueError for what no tree would accept, so that a mistake is found before a long build."""
        self.tree.check()
        for criterion in self.criteria:
            choose(ATTRIBUTES, criterion.attribute, "attribute")
            check_ranges(criterion, "criteria")
            check_window(criterion.threshold, criterion.upper)
        choose(RULES, self.rule, "rule")
        check_ranges(self)
        choose(
            {name: each for name, each in ATTRIBUTES.items() if each.increasing},
            self.peaks_by,
            "rank for peaks",
        )

    def select(self, tree: MaxTree) -> np.ndarray:
        """Whether each node passes."""
        tests = [tree.select(each.attribute, each.threshold, each.upper) for each in self.criteria]
        if self.peaks is not None:
            tests.append(tree.select_peaks(self.peaks, self.peaks_by))
        passes = tests.pop() if tests else np.ones(tree.num_nodes, bool)
        for test in tests:
            passes &= test
        return passes

    def apply(self, tree: MaxTree, out: np.ndarray | None = None) -> np.ndarray:
        """The filtered image, or what the filter removes."""
        paint = tree.residue if self.residue else tree.filter
        return paint(self.select(tree), rule=self.rule, out=out)

    @property
    def changes_nothing(self) -> bool:
        passes_all = all(each == ALWAYS_TRUE for each in self.criteria) and self.peaks is None
        return passes_all and self.rule == "direct" and self.tree.links == "none" and not self.residue


ALWAYS_TRUE = Criterion("area", 1)
NO_FILTER = FilterSettings(criteria=(), rule="direct")
