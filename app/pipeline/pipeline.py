"""A recipe carried out on one image. Each step's result is kept with the inputs that made it."""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress, workers_for
from napari_maxtree.base.checks import check_image, check_spacing
from napari_maxtree.filter.pins import with_pins
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.levels import extremes
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import bounds
from napari_maxtree.separation.painting import paint_without
from napari_maxtree.separation.parting import Parted, Parting, seeds_of
from napari_maxtree.tree.maxtree import MaxTree

if TYPE_CHECKING:
    from napari_maxtree.recipe.recipe import Recipe

Result = TypeVar("Result")

# For each step: the steps that it builds on, and what it reads from the recipe.
STEPS: dict[str, tuple[tuple[str, ...], Callable[["Recipe"], object]]] = {
    "inside": ((), lambda recipe: recipe.region),
    "smooth": (("inside",), lambda recipe: recipe.preparation.smoothing),
    "prepared": (("smooth",), lambda recipe: (recipe.preparation, recipe.settings.tree.dark)),
    "tree": (("prepared",), lambda recipe: recipe.settings.tree),
    "parting": (("prepared",), lambda recipe: recipe.settings.tree.connectivity),
    "removed": (("parting",), lambda recipe: (recipe.separation, seeds_of(recipe.separation, recipe.pins))),
    "result": (("tree", "removed"), lambda recipe: (recipe.settings, recipe.pins)),
    "measured": (("result",), lambda recipe: recipe.measuring),
}


def inputs_of(recipe: "Recipe", step: str) -> tuple[object, ...]:
    earlier, read = STEPS[step]
    return read(recipe), *(inputs_of(recipe, each) for each in earlier)


class Pipeline:
    """The latest result of each step for one 2-D or 3-D image. Any thread may ask, and none may write to one.

    ``links`` is a dual input, which takes the place of the recipe's.
    """

    def __init__(
        self,
        image: Any,
        spacing: Sequence[float] | None = None,
        links: np.ndarray | None = None,
        threads: int | None = None,
    ) -> None:
        self.image = check_image(image)
        self.spacing = check_spacing(spacing, self.image.ndim)
        self.links, self.threads = links, threads
        self._kept: dict[str, tuple[object, Any]] = {}
        self._locks: dict[str, threading.Lock] = {}

    def inside(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> np.ndarray | None:
        """The region as a bool image, or None if it is the whole image."""
        return self._once(
            "inside", recipe, lambda: recipe.region.inside(self.image, self.spacing, self._workers(cancel))
        )

    def prepared(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """What the tree is built on. Outside the region it is at the root's level, and so joins nothing."""
        if recipe.preparation == Preparation() and recipe.region.is_everything:
            return self.image
        return self._once("prepared", recipe, lambda: self._prepare(recipe, cancel))

    def tree(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> MaxTree:
        def build() -> MaxTree:
            return recipe.settings.tree.build(
                self.prepared(recipe, cancel=cancel),
                self.spacing,
                mask=self.links,
                inside=self.inside(recipe, cancel=cancel),
                threads=self.threads,
                progress=progress,
                cancel=cancel,
            )

        return self._once("tree", recipe, build)

    def removed(
        self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None
    ) -> np.ndarray | None:
        """The voxels that the marks take out of the picture, or None if there are no marks."""
        return self.parted(recipe, progress, cancel).gone if recipe.separation.marks else None

    def parted(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> Parted:
        """`removed`, with the floor, each place's owner and the marks that cannot be used."""

        def part() -> Parted:
            return self.parting(recipe, progress, cancel).part(recipe.separation, recipe.pins)

        return self._once("removed", recipe, part)

    def parting(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> Parting:
        def survey() -> Parting:
            image, tree = self.prepared(recipe, cancel=cancel), recipe.settings.tree
            preparation = recipe.preparation
            is_clipped = (preparation.ceiling if tree.dark else preparation.floor) is not None
            has_own_greys = preparation.background or preparation.tubeness
            unclipped = self.image if is_clipped and not has_own_greys else None
            return Parting(image, tree.dark, tree.connectivity, unclipped, self.threads, progress, cancel)

        return self._once("parting", recipe, survey)

    def selection(self, recipe: "Recipe", tree: MaxTree) -> tuple[np.ndarray, str]:
        """The nodes that pass and the rule to filter with, pins included."""
        return with_pins(tree, recipe.settings.select(tree), recipe.settings.rule, recipe.pins)

    def result(self, recipe: "Recipe", progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """The filtered image, or what the filter and marks remove. It is new each time, and the caller's."""
        tree = self.tree(recipe, progress, cancel)
        selection, rule = self.selection(recipe, tree)
        residue, removed = recipe.settings.residue, self.removed(recipe, cancel=cancel)
        if removed is None:
            return (tree.residue if residue else tree.filter)(selection, rule=rule)
        levels = tree.filtered_levels(selection, rule=rule, residue=residue)
        return paint_without(tree, removed, levels, residue=residue)

    def has(self, step: str, recipe: "Recipe") -> bool:
        """Whether asking for this step would cost nothing."""
        return self._kept.get(step, (None,))[0] == inputs_of(recipe, step)

    def _prepare(self, recipe: "Recipe", cancel: Cancel) -> np.ndarray:
        """Only the box around the region is worked on."""
        preparation, dark, workers = recipe.preparation, recipe.settings.tree.dark, self._workers(cancel)
        preparation.check()
        inside = self.inside(recipe, cancel=cancel)
        if inside is None:
            return preparation.finish(
                self._smooth(recipe, (), None, cancel), self.spacing, dark, None, workers
            )
        box = bounds(inside)
        within = None if inside[box].all() else inside[box]  # a box is prepared as if it had been cut out
        whole = np.zeros(self.image.shape, self.image.dtype.newbyteorder("="))
        whole[box] = self._smooth(recipe, box, within, cancel)
        if within is not None:
            box = bounds(inside, preparation.background_radii(self.spacing))
            within = inside[box]
        whole[box] = preparation.finish(whole[box], self.spacing, dark, within, workers)
        np.copyto(whole, extremes(whole[box], within)[dark], where=~inside)
        return whole

    def _smooth(
        self, recipe: "Recipe", box: tuple[slice, ...], inside: np.ndarray | None, cancel: Cancel
    ) -> np.ndarray:
        image, workers = self.image[box], self._workers(cancel)
        return self._once(
            "smooth", recipe, lambda: recipe.preparation.smooth(image, self.spacing, inside, workers)
        )

    def _once(self, step: str, recipe: "Recipe", compute: Callable[[], Result]) -> Result:
        """A step only ever waits for earlier ones, so no two threads can wait for each other."""
        with self._locks.setdefault(step, threading.Lock()):
            if not self.has(step, recipe):
                self._kept.pop(step, None)  # first, so that the old and the new need not both fit
                self._kept[step] = inputs_of(recipe, step), compute()
            return self._kept[step][1]

    def _workers(self, cancel: Cancel) -> Workers:
        return workers_for(self.threads, cancel)
