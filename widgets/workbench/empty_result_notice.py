"""Says when a result is nearly empty, and offers the way back."""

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
                lambda *_: _is_empty(built, here), partial(self._show, session.work, session.recipe)
            )

    def _show(self, work: ScanWork, recipe: Recipe, is_empty: bool) -> None:
        if not is_empty:
            self._good[work] = recipe
        self.back.setVisible(work in self._good)
        self.suggest.setVisible(not work.untuned)
        self.others.setVisible(work.untuned or work not in self._good)
        self.say("Almost nothing is left with these settings." if is_empty else "")

    def _go_back(self) -> None:
        if good := self._good.get(self._session.work):
            self._session.take(good)

    def _suggest(self) -> None:
        self._session.choose_task(self._session.suggestion_task)


def _is_empty(built: BuiltTree, recipe: Recipe) -> bool:
    if built.tree.num_nodes == 1:
        return recipe.preparation != Recipe().preparation or not recipe.region.is_everything
    settings = recipe.settings
    return not settings.residue and nearly_empty(built.tree, built.levels(settings, recipe.pins, False))
