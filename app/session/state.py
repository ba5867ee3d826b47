"""The state that the panel shows. Widgets subscribe to ``Session.events``, and change it by its methods."""

import math
from dataclasses import dataclass, field, replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any, ClassVar

from psygnal import SignalGroupDescriptor

from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import ALWAYS_TRUE, Criterion, FilterSettings
from napari_maxtree.mask.settings import METHODS
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.picking import Pick
from napari_maxtree.session.work import FIRST_TASK, ScanWork, SuggestionRequest, unmarked
from napari_maxtree.tree.catalog import CONNECTIVITIES


@dataclass(eq=False)
class Session:
    """The state of one viewer's panel. Each field has a signal of its name in ``events``.

    The first group of fields mirrors ``work``, the current scan's: read them, and change them by the methods.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()

    work: ScanWork = field(default_factory=lambda: ScanWork(has_scan=False))
    recipe: Recipe = field(default_factory=Recipe)
    settings: FilterSettings = field(default_factory=FilterSettings)
    pins: tuple[Pin, ...] = ()  # those of this frame
    pending: SuggestionRequest | None = None
    task: str | None = None
    suggestion_task: str = FIRST_TASK
    earlier: Recipe | None = None  # the recipe as it would be, had the task not chosen again for a new region
    history: tuple[bool, bool, bool] = (False, False, False)  # can undo, can redo, is unsaved

    ndim: int = 3
    built: BuiltTree | None = None  # always the current recipe's tree
    pick: Pick | None = None
    colour_by: str | None = None
    show_removed: bool = False
    appearance: Appearance = field(default_factory=Appearance)
    shows_planes: bool = False
    focus: tuple[float, ...] | None = None  # the voxel that the crosshair is on
    dragging: bool = False  # the changes of one drag are undone together
    message: str = ""

    def __post_init__(self) -> None:
        self._frame: tuple[int, ...] = ()
        self._dragged = False
        self._grey_work = self.work  # the latest that was not on a mask

    @property
    def criterion(self) -> Criterion:
        """The criterion whose threshold is λ."""
        return self.settings.criteria[0]

    def unit(self, attribute: str) -> str:
        return self.built.unit(attribute) if self.built else ""

    def say(self, message: str) -> None:
        self.message = message

    # Changing the recipe. Each call is one step to undo.

    def take(self, recipe: Recipe, pending: SuggestionRequest | None = None) -> None:
        """Replace the whole recipe, and any pending suggestion."""
        recipe = _fitted(recipe, self.ndim)
        if recipe == self.recipe and pending == self.pending:
            return
        self.work.record(recipe, amend=self.dragging and self._dragged)
        self.work.pending, self._dragged, self.message = pending, self.dragging, ""
        self._publish()

    def change(self, **steps: Any) -> None:
        """Replace fields of the recipe. A task that has still to choose the filter goes on waiting."""
        self.take(replace(self.recipe, **steps), self.pending)

    def load(self, settings: FilterSettings) -> None:
        """Replace the tree and filter settings."""
        recipe, dark = _fitted(replace(self.recipe, settings=settings), self.ndim), settings.tree.dark
        if recipe == self.recipe:
            return
        if _purpose(recipe.settings) != _purpose(self.settings):
            recipe = replace(recipe, task=None)
        self.take(recipe if dark == self.settings.tree.dark else unmarked(recipe))

    def edit(self, **changes: Any) -> None:
        self.load(replace(self.settings, **changes))

    def edit_tree(self, **changes: Any) -> None:
        self.edit(tree=replace(self.settings.tree, **changes))

    def edit_criterion(self, index: int = 0, **changes: Any) -> None:
        criteria = list(self.settings.criteria)
        criteria[index] = replace(criteria[index], **changes)
        self.edit(criteria=tuple(criteria))

    def edit_preparation(self, **changes: Any) -> None:
        self.take(replace(self.recipe, preparation=replace(self.recipe.preparation, **changes)))

    def edit_mask(self, **changes: Any) -> None:
        self.change(mask=replace(self.recipe.mask, **changes))

    def edit_measuring(self, **changes: Any) -> None:
        self.change(measuring=replace(self.recipe.measuring, **changes))

    def edit_region(self, **changes: Any) -> None:
        """Edit the region. An untuned task suggests again for other tissue, but not for a crop or margin."""
        recipe, pending = replace(self.recipe, region=replace(self.recipe.region, **changes)), self.pending
        if self.work.untuned and not pending and recipe != self.recipe and changes.keys() - {"box", "grow"}:
            pending = SuggestionRequest(self.task, self.settings.tree.dark, amends=True)
            self.work.before_choice = replace(self.earlier or recipe, region=recipe.region), None
        self.take(recipe, pending)

    def settle_choice(self, keeps_earlier: bool) -> None:
        """Go back to the `earlier` recipe, or forget it."""
        earlier, self.work.before_choice = self.earlier, None
        if keeps_earlier and earlier is not None:
            self.take(earlier)
        self._publish()

    def choose_anatomy(self, anatomy: str | None) -> None:
        """Set the region to an anatomy, replacing any mask. None is the whole image."""
        self.work.anatomy_by_hand = True
        self.edit_region(anatomy=anatomy, mask=None)

    def set_dark(self, dark: bool) -> None:
        """Set the polarity. An untuned task that allows both polarities suggests again."""
        if self.task and self.work.untuned and not TASKS[self.task].dark:
            tree = replace(self.settings.tree, dark=dark)
            recipe = replace(unmarked(self.recipe), settings=replace(self.settings, tree=tree), task=None)
            self.work.before_choice = None
            self.take(recipe, SuggestionRequest(self.task, dark, amends=True))
        else:
            self.edit_tree(dark=dark)

    def undo(self) -> None:
        self._step_history(self.work.past, self.work.future)

    def redo(self) -> None:
        self._step_history(self.work.future, self.work.past)

    def set_dragging(self, dragging: bool) -> None:
        self._dragged, self.dragging = False, dragging

    def mark_saved(
        self, work: ScanWork, recipe: Recipe | None, layers: frozenset[object] = frozenset()
    ) -> None:
        """Record what was saved. None marks recovered work, which is in no workspace."""
        work.saved, work.recovered, work.saved_layers = recipe, recipe is None, layers
        self._publish()

    def note_layers(self, work: ScanWork, layers: frozenset[object]) -> None:
        if layers != work.layers:
            work.layers = layers
            self._publish()

    def restore(self, recipe: Recipe) -> None:
        """Take a workspace's recipe. A scan that has only just been opened has nothing to undo to."""
        work, recipe = self.work, _fitted(recipe, self.ndim)
        work.record(recipe, amend=not work.past)
        work.saved, work.pending, work.suggested, work.suggestion_task = (
            recipe,
            None,
            None,
            recipe.task or work.suggestion_task,
        )
        work.opened, work.anatomy_by_hand = True, recipe.region.anatomy is not None
        self._publish()

    # Suggestions, which are computed from the scan.

    def choose_task(self, task: str) -> None:
        """Request a task's suggestion. The polarity stays, unless this task or the last one sets it."""
        dark = TASKS[task].dark or (self.settings.tree.dark and not TASKS[self.suggestion_task].dark)
        self.work.suggestion_task, self.work.before_choice = task, None
        self.take(self.recipe, SuggestionRequest(task, dark))
        self._publish()

    def suggest_threshold(self) -> None:
        """Move λ to the middle of its range: one attribute's threshold means nothing for another."""
        self.take(self.recipe, SuggestionRequest(None, amends=True))

    def matches(self, suggestion: Recipe) -> bool:
        """Whether the recipe already has this suggestion's settings."""
        return replace(self._with(suggestion), task=None) == replace(self.recipe, task=None)

    def take_suggestion(self, suggestion: Recipe, amend: bool = False) -> None:
        work = self.work
        work.suggested = self._with(suggestion)
        work.record(work.suggested, amend)
        is_awaited = amend and work.before_choice is not None and work.before_choice[1] is None
        work.before_choice = (
            (work.before_choice[0], work.recipe) if work.before_choice and is_awaited else None
        )
        work.pending, self.message = None, ""
        self._publish()

    def answer_request(self, pending: SuggestionRequest, recipe: Recipe | None) -> None:
        """Apply the answer to a pending request, or with None drop the request."""
        if pending != self.pending:
            return
        if recipe is not None and pending.task:
            return self.take_suggestion(recipe, pending.amends)
        if recipe is not None:
            self.work.record(replace(self.recipe, settings=recipe.settings), amend=True)
        self.work.pending = None
        self._publish()

    # The scan.

    def switch_scan(self, work: ScanWork, ndim: int | None = None, unit: str | None = None) -> None:
        """Switch to another scan's recipe and history."""
        if work is not self.work:
            self._grey_work = self._grey_work if self.work.is_mask else self.work
            work.inherit_settings(self._grey_work, None if ndim is None else (unit, ndim))
        ndim = ndim or self.ndim
        work.recipe = _fitted(work.recipe, ndim)
        self._publish(work=work, ndim=ndim, built=None, pick=None)

    def set_ndim(self, ndim: int) -> None:
        self.work.recipe = _fitted(self.work.recipe, ndim)
        self._publish(ndim=ndim)

    def drop_drawn_edits(self, work: ScanWork) -> None:
        """Drop marks and drawn regions, from the history too, because the scan's shape has changed."""
        work.recipe = work.recipe.portable()
        work.past, work.future = ([each.portable() for each in side] for side in (work.past, work.future))
        self._publish()

    def set_built(self, built: BuiltTree | None) -> None:
        self._frame = built.frame if built else self._frame
        self._publish(built=built, pick=None)

    # The picked structure.

    def threshold_from_pick(self) -> None:
        """Set λ to the highest three-digit value at which the picked structure passes."""
        if self.pick:
            value = float(self.pick.built.measure(self.criterion.attribute)[self.pick.node])
            upper = self.criterion.upper
            if math.isnan(value):
                return self.say("This structure has no such value.")
            threshold = float(Context(prec=3, rounding=ROUND_FLOOR).plus(Decimal(value)))
            self.edit_criterion(threshold=threshold, upper=None if upper is None or upper < value else upper)

    def _with(self, suggestion: Recipe) -> Recipe:
        """The recipe with the suggestion's anatomy, preparation, filter and mask method."""
        recipe, settings = self.recipe, suggestion.settings
        taken = replace(
            recipe,
            settings=settings,
            region=replace(recipe.region, anatomy=suggestion.region.anatomy),
            preparation=suggestion.preparation,
            mask=replace(recipe.mask, method=suggestion.mask.method),
            measuring=replace(recipe.measuring, diameter=suggestion.measuring.diameter),
            task=suggestion.task,
        )
        if (as_is := suggestion.mask.takes_as_is) != METHODS[recipe.mask.method].takes_as_is:
            measuring = replace(taken.measuring, smallest=0.0 if as_is else None)
            taken = replace(taken, mask=replace(taken.mask, level=None), measuring=measuring)
        return _fitted(
            taken if settings.tree.dark == recipe.settings.tree.dark else unmarked(taken), self.ndim
        )

    def _step_history(self, source: list[Recipe], sink: list[Recipe]) -> None:
        if source:
            sink.append(self.work.recipe)
            self.work.recipe, self.work.pending, self.message = _fitted(source.pop(), self.ndim), None, ""
            self.work.suggestion_task = self.work.recipe.task or self.work.suggestion_task
            self._dragged = False
            self._publish()

    def _publish(self, **others: Any) -> None:
        """Copy ``work``'s state into the fields that have signals."""
        work, built = others.get("work", self.work), others.get("built", self.built)
        recipe = work.recipe
        if built and built.inputs not in (None, recipe.inputs_of("tree")):
            others |= {"built": None, "pick": None}
        self._update(
            **others,
            pending=work.pending,
            recipe=recipe,
            settings=recipe.settings,
            pins=recipe.for_frame(self._frame).pins,
            task=work.task,
            suggestion_task=work.suggestion_task,
            earlier=work.earlier,
            history=(bool(work.past), bool(work.future), work.unsaved),
        )

    def _update(self, **values: Any) -> None:
        """Set fields together: a listener to any of them must find them all up to date."""
        changed = [name for name, value in values.items() if value != getattr(self, name)]
        for name, value in values.items():
            object.__setattr__(self, name, value)  # without its signal
        for name in changed:
            self.events[name].emit(getattr(self, name), None)


def _fitted(recipe: Recipe, ndim: int) -> Recipe:
    """Give a recipe a criterion for the slider, and a connectivity that suits ``ndim``."""
    settings = recipe.settings
    allowed, connectivity = CONNECTIVITIES[ndim], settings.tree.connectivity
    if connectivity in (None, *(choices[0] for choices in CONNECTIVITIES.values())):
        connectivity = None  # so that a preset suits 2-D and 3-D alike
    elif connectivity not in allowed:
        connectivity = allowed[-1]
    tree = replace(settings.tree, connectivity=connectivity)
    fitted = replace(settings, tree=tree, criteria=settings.criteria or (ALWAYS_TRUE,))
    return recipe if fitted == settings else replace(recipe, settings=fitted)


def _purpose(settings: FilterSettings) -> tuple[object, ...]:
    """The settings that define a task. The rest is fine tuning."""
    return settings.criteria[0].attribute, settings.tree.dark, settings.rule
