"""Everything that the panel shows. Widgets subscribe to ``Job.events`` and change it through ``Job``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any, ClassVar

from psygnal import SignalGroupDescriptor

from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.job.built import Built, Pin
from napari_maxtree.job.picking import Pick
from napari_maxtree.recipe.settings import Criterion, Settings
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.tree.catalog import CONNECTIVITIES
from napari_maxtree.tree.maxtree import MaxTree

# Settings that depend on the data, and so have to wait for the tree.
Recipe = Callable[[MaxTree], Settings]

_ALWAYS_TRUE = Criterion("area", 1)


@dataclass(eq=False)
class Job:
    """The settings stay as they are from one image to the next; the tree, pins and pick are the image's."""

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()

    settings: Settings = field(default_factory=Settings)
    task: str | None = next(iter(TASKS))
    tuned: bool = True  # False while the settings are just what the task chose
    recipe: Recipe | None = None
    ndim: int = 3
    built: Built | None = None
    pins: tuple[Pin, ...] = ()
    pick: Pick | None = None
    colour_by: str | None = None
    show_removed: bool = False
    message: str = ""

    @property
    def criterion(self) -> Criterion:
        """The criterion whose threshold is λ."""
        return self.settings.criteria[0]

    def unit(self, attribute: str) -> str:
        return self.built.unit(attribute) if self.built else ""

    def say(self, message: str) -> None:
        self.message = message

    def load(self, settings: Settings) -> None:
        """Take the user's settings, in place of any that were to come from the data."""
        settings = self._fitted(settings)
        if settings == self.settings:
            return
        if _purpose(settings) != _purpose(self.settings):
            self.task = None
        self.tuned, self.message = True, ""
        self._put(settings, None)

    def edit(self, **changes: Any) -> None:
        self.load(replace(self.settings, **changes))

    def edit_tree(self, **changes: Any) -> None:
        self.edit(tree=replace(self.settings.tree, **changes))

    def edit_criterion(self, index: int = 0, **changes: Any) -> None:
        criteria = list(self.settings.criteria)
        criteria[index] = replace(criteria[index], **changes)
        self.edit(criteria=tuple(criteria))

    def set_ndim(self, ndim: int) -> None:
        self.ndim = ndim
        self.settings = self._fitted(self.settings)

    def meet_image(self, ndim: int) -> None:
        """What a task chose for one image it chooses anew for the next."""
        self.set_ndim(ndim)
        if self.task and not self.tuned:
            self.choose_task(self.task)

    def choose_task(self, label: str) -> None:
        task = TASKS[label]
        tree_settings = replace(self.settings.tree, dark=task.dark)
        self.task, self.tuned = label, False
        self._put(replace(self.settings, tree=tree_settings), lambda tree: task.settings(tree, tree_settings))

    def suggest_threshold(self) -> None:
        """Move λ to the middle of its range: one attribute's threshold means nothing for another."""
        settings, self.tuned = self.settings, True
        first, *others = settings.criteria

        def recipe(tree: MaxTree) -> Settings:
            middle = float(f"{LogAxis.of(tree, first.attribute).value(0.5):.2g}")
            return replace(settings, criteria=(Criterion(first.attribute, middle), *others))

        self._put(settings, recipe)

    def follow_recipe(self, settings: Settings) -> None:
        self._put(self._fitted(settings), None)

    def set_built(self, built: Built | None, pins: tuple[Pin, ...] = ()) -> None:
        self.pick = self.built = None
        self.pins = pins
        self.built = built

    def pin(self, keep: bool) -> None:
        """Pin the picked structure, and let go of it so that the effect can be seen."""
        if self.pick:
            self.pins, self.pick = (*self.pins, self.pick.pin(keep)), None

    def undo_pin(self) -> None:
        self.pins = self.pins[:-1]

    def threshold_from_pick(self) -> None:
        """Set λ to the highest three-digit value at which the picked structure passes."""
        if self.pick:
            value, upper = self.pick.measures()[self.criterion.attribute], self.criterion.upper
            if math.isnan(value):
                return self.say("This structure has no such value.")
            threshold = float(Context(prec=3, rounding=ROUND_FLOOR).plus(Decimal(value)))
            self.edit_criterion(threshold=threshold, upper=None if upper is None or upper < value else upper)

    def _put(self, settings: Settings, recipe: Recipe | None) -> None:
        # Listeners to either field must find both up to date.
        with self.events.recipe.paused():
            self.recipe = recipe
            self.settings = settings

    def _fitted(self, settings: Settings) -> Settings:
        """With a criterion for the slider, and the like connectivity for this many dimensions."""
        allowed, connectivity = CONNECTIVITIES[self.ndim], settings.tree.connectivity
        if connectivity in (None, *(choices[0] for choices in CONNECTIVITIES.values())):
            connectivity = None  # so that a preset suits 2-D and 3-D alike
        elif connectivity not in allowed:
            connectivity = allowed[-1]
        tree = replace(settings.tree, connectivity=connectivity)
        return replace(settings, tree=tree, criteria=settings.criteria or (_ALWAYS_TRUE,))


def _purpose(settings: Settings) -> tuple[object, ...]:
    """What makes a task that task. The rest is fine tuning."""
    return settings.criteria[0].attribute, settings.tree.dark, settings.rule
