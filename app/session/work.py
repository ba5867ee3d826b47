"""One scan's recipe and its undo history."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.tasks import TASKS, first_task
from napari_maxtree.separation.marks import Separation
from napari_maxtree.tree.catalog import ATTRIBUTES

FIRST_TASK = first_task()


class SuggestionRequest(NamedTuple):
    """A request for a task's recipe or, with no task, for the middle of λ's range."""

    task: str | None
    dark: bool = False
    amends: bool = False  # it completes the latest change, and is undone with it


@dataclass(eq=False)
class ScanWork:
    """A recipe with its history."""

    recipe: Recipe = field(default_factory=Recipe)
    past: list[Recipe] = field(default_factory=list)
    future: list[Recipe] = field(default_factory=list)
    pending: SuggestionRequest | None = None
    suggestion_task: str = FIRST_TASK  # the task that suggestions are for
    suggested: Recipe | None = None  # the latest that a task chose
    anatomy_by_hand: bool = False  # or else a task may choose the lungs or the body
    saved: Recipe | None = None
    layers: frozenset[object] = frozenset()  # a token for the present state of each that the user has made
    saved_layers: frozenset[object] = frozenset()
    before_choice: tuple[Recipe, Recipe | None] | None = (
        None  # and after it, once it is made for a new region
    )
    recovered: bool = False
    has_scan: bool = True  # False for what the controls hold while no scan is open
    opened: bool = False  # by a person, or from a workspace: its settings are for this scan alone
    is_mask: bool = False  # the scan is a mask or a label image, and so starts unfiltered
    unit_and_ndim: tuple[str | None, int] | None = None  # set once the scan has been shown

    @property
    def task(self) -> str | None:
        """The task that chose the recipe, or is about to."""
        return self.pending.task if self.pending and self.pending.task else self.recipe.task

    @property
    def untuned(self) -> bool:
        """Whether the filter is just what a task chose, so that the task may choose again."""
        if self.pending:
            return self.pending.task is not None
        return self.suggested is not None and _choice(self.recipe) == _choice(self.suggested)

    @property
    def unsaved(self) -> bool:
        is_changed = (self.recovered or bool(self.past)) and self.recipe != self.saved
        return self.has_scan and (is_changed or not self.layers <= self.saved_layers)

    @property
    def earlier(self) -> Recipe | None:
        """The recipe before the task chose again for a new region, while that choice stands."""
        before, after = self.before_choice or (None, None)
        return before if before and after == self.recipe and _choice(before) != _choice(self.recipe) else None

    def record(self, recipe: Recipe, amend: bool = False) -> None:
        if recipe != self.recipe:
            if not amend:
                self.past.append(self.recipe)
            self.future.clear()
            self.recipe = recipe

    def inherit_settings(self, before: "ScanWork", unit_and_ndim: tuple[str | None, int] | None) -> None:
        """Start a new scan from the previous scan's task or filter settings."""
        was_shown, self.unit_and_ndim = self.unit_and_ndim is not None, unit_and_ndim or before.unit_and_ndim
        if was_shown:
            if self._is_plain and before._is_plain:
                self.record(self._with(before._settings_for(self.unit_and_ndim)))
        elif self.is_mask:
            self.suggestion_task = first_task(is_mask=True)
            self.pending = SuggestionRequest(self.suggestion_task, amends=True)
        elif not before.has_scan and before.past and not before.pending:  # set up for whatever comes next
            self.recipe, self.suggestion_task = before.recipe.portable(), before.suggestion_task
        else:
            self.suggestion_task = (before.task or FIRST_TASK) if before.has_scan else before.suggestion_task
            if self.opened:
                dark = (
                    before.pending.dark
                    if before.pending and not before.has_scan
                    else TASKS[self.suggestion_task].dark
                )
                self.pending = SuggestionRequest(self.suggestion_task, dark, amends=True)
            elif not before.opened and before.untuned:
                dark = before.pending.dark if before.pending else before.recipe.settings.tree.dark
                self.pending = SuggestionRequest(self.suggestion_task, dark, amends=True)
            elif not before.opened:
                self.recipe = self._with(before._settings_for(self.unit_and_ndim))

    @property
    def _is_plain(self) -> bool:
        """Whether it holds only the settings that a script can set, which suit any image."""
        recipe = self.recipe
        plain = Recipe(recipe.settings, pins=recipe.pins, measuring=recipe.measuring, mask=recipe.mask)
        return not (self.opened or self.task or self.is_mask) and recipe == plain

    def _with(self, settings: FilterSettings) -> Recipe:
        same_polarity = settings.tree.dark == self.recipe.settings.tree.dark
        return replace(self.recipe if same_polarity else unmarked(self.recipe), settings=settings)

    def _settings_for(self, unit_and_ndim: tuple[str | None, int] | None) -> FilterSettings:
        """The settings, unless a threshold would change its unit: 30 px³ are not 30 mm³."""
        settings = self.recipe.settings
        if self.unit_and_ndim is None or unit_and_ndim is None or self.unit_and_ndim[0] == unit_and_ndim[0]:
            return settings
        units = [ATTRIBUTES[each.attribute].unit for each in settings.criteria]
        alike = all(unit(self.unit_and_ndim[0], unit_and_ndim[1]) == unit(*unit_and_ndim) for unit in units)
        return settings if alike else FilterSettings()


def unmarked(recipe: Recipe) -> Recipe:
    """Drop all marks. They lose their meaning when the polarity changes."""
    return replace(recipe, pins=(), separation=Separation())


def _choice(recipe: Recipe) -> tuple[object, ...]:
    return recipe.settings, recipe.preparation, recipe.task
