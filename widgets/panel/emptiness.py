"""Says when a result is nearly empty, and offers the way back."""

from functools import partial
from weakref import WeakKeyDictionary

from qtpy.QtCore import QTimer

from napari_maxtree.job.built import Built
from napari_maxtree.job.work import Work
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import nearly_empty
from napari_maxtree.widgets.background import Worker
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.controls import button
from napari_maxtree.widgets.panel.notice import Notice

_REST_MS = 300  # it costs as much as a frame, so a drag is spared it


class Emptiness(Notice):
    def __init__(self, context: Context) -> None:
        self.back = button("Go back", "To the latest settings that showed something.", self._go_back)
        self.suggest = button("Choose for me", "Let the task choose from the scan.", self._suggest)
        self.others = button("Suggestions", "See other settings.", partial(context.show_page, "Suggest"))
        super().__init__(self.back, self.suggest, self.others)
        self._job = context.job
        self._good: WeakKeyDictionary[Work, Recipe] = WeakKeyDictionary()
        self._worker = Worker(self)
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self._examine)
        context.outputs.shown.connect(lambda _: self._rest.start(_REST_MS))
        context.builder.rescanned.connect(self._forget)

    def _forget(self) -> None:
        self._worker.cancel()
        self.say("")

    def _examine(self) -> None:
        job = self._job
        if job.dragging:
            self._rest.start(_REST_MS)
        elif (built := job.built) and not job.wish:
            here = job.recipe.for_frame(built.frame)
            self._worker.submit(lambda *_: _is_empty(built, here), partial(self._show, job.work, job.recipe))

    def _show(self, work: Work, recipe: Recipe, is_empty: bool) -> None:
        if not is_empty:
            self._good[work] = recipe
        self.back.setVisible(work in self._good)
        self.suggest.setVisible(not work.untuned)
        self.others.setVisible(work.untuned or work not in self._good)
        self.say("Almost nothing is left with these settings." * is_empty)

    def _go_back(self) -> None:
        if good := self._good.get(self._job.work):
            self._job.take(good)

    def _suggest(self) -> None:
        self._job.choose_task(self._job.goal)


def _is_empty(built: Built, recipe: Recipe) -> bool:
    if built.tree.num_nodes == 1:
        return recipe.preparation != Recipe().preparation or not recipe.region.is_everything
    settings = recipe.settings
    return not settings.residue and nearly_empty(built.tree, built.levels(settings, recipe.pins, False))
