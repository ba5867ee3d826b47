"""Says when a result is nearly empty, and offers the way back."""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import nearly_empty
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.work import ScanWork
from napari_maxtree.widgets.base.background import Worker, single_shot_timer
from napari_maxtree.widgets.controls.basic import button
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.scan.context import Context

_EMPTY = "Almost nothing is left"
_REST_MS = 300  # it costs as much as a frame, so it waits until a drag ends


class EmptyResultNotice(Notice):
    def __init__(self, context: Context) -> None:
        self.back = button("Go back", "To the latest settings that showed something.", self._go_back)
        self.suggest = button("Choose for me", "Let the task choose from the scan.", self._suggest)
        self.others = button("Suggestions", "See other settings.", partial(context.show_page, "Suggest"))
        super().__init__(self.back, self.suggest, self.others)
        self._session = context.session
        self._good: WeakKeyDictionary[ScanWork, Recipe] = WeakKeyDictionary()
        self._worker = Worker(self)
        self._rest = single_shot_timer(self, self._examine)
        context.outputs.shown.connect(lambda _: self._rest.start(_REST_MS))
        context.builder.scan_changed.connect(self._forget)

    def _forget(self) -> None:
        self._worker.cancel()
        self.say("")

    def _examine(self) -> None:
        session = self._session
        if session.dragging:
            self._rest.start(_REST_MS)
        elif (built := session.built) and not session.pending:
            here = session.recipe.for_frame(built.frame)
            self._worker.submit(
                lambda *_: _why_empty(built, here), partial(self._show, session.work, session.recipe)
            )

    def _show(self, work: ScanWork, recipe: Recipe, why: str) -> None:
        if not why:
            self._good[work] = recipe
        self.back.setVisible(work in self._good)
        self.suggest.setVisible(not work.untuned)
        self.others.setVisible(work.untuned or work not in self._good)
        self.say(why)

    def _go_back(self) -> None:
        if good := self._good.get(self._session.work):
            self._session.take(good)

    def _suggest(self) -> None:
        self._session.choose_task(self._session.suggestion_task)


def _why_empty(built: BuiltTree, recipe: Recipe) -> str:
    """Nothing, unless the result is nearly empty."""
    settings = recipe.settings

    def is_empty(rule: str) -> bool:
        return nearly_empty(built.tree, built.levels(replace(settings, rule=rule), recipe.pins, False))

    if built.tree.num_nodes == 1:
        is_plain = recipe.preparation == Recipe().preparation and recipe.region.is_everything
        return "" if is_plain else f"{_EMPTY}: the region and the preparation leave one grey value."
    if settings.residue or not is_empty(settings.rule):
        return ""
    if settings.rule == "min" and not is_empty("direct"):
        return f"{_EMPTY}: under Min, a structure goes when the tissue around it fails. Try Subtractive."
    return f"{_EMPTY}: next to no structure passes. Lower λ."
