"""Keeps the job supplied with the tree that the chosen layer and the recipe call for."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from napari import Viewer
from qtpy.QtCore import QObject, Signal

from napari_maxtree.job.built import Built
from napari_maxtree.job.state import Job
from napari_maxtree.job.wishes import asking, granted
from napari_maxtree.job.work import Wish
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.widgets.background import Progress, Worker
from napari_maxtree.widgets.geometry import layer_modality
from napari_maxtree.widgets.panel.source import Scan, Source
from napari_maxtree.widgets.panel.sources import Sources
from napari_maxtree.widgets.panel.subscriptions import Subscriptions


class Builder(QObject):
    """Whatever the data must decide comes first, and then the tree.

    It rests until `wake`, so that someone who only came to measure finds their image as it was.
    """

    switched = Signal()  # to another source
    moved = Signal()  # the source has another place or name
    rescanned = Signal()  # `scan` is another

    def __init__(self, parent: QObject, viewer: Viewer, job: Job, subscriptions: Subscriptions) -> None:
        super().__init__(parent)
        self._viewer, self._job = viewer, job
        self.scan: Scan | None = None
        self.resting = True
        self._asked: tuple[object, ...] = ()  # what is shown, under way, or given up on
        self._refused: tuple[object, ...] | None = None
        self._granting: Wish | None = None
        self.worker = Worker(self)
        self.sources = Sources(self, viewer, job, subscriptions)
        self.image, self.mask = self.sources.image, self.sources.links
        self.sources.switched.connect(self.switched)
        self.sources.moved.connect(self.moved)
        self.sources.changed.connect(self.sync)
        self.worker.changed.connect(self._on_worker)
        job.events.recipe.connect(self._on_recipe)
        job.events.wish.connect(self._on_recipe)
        subscriptions.listen(viewer.dims.events.point, self.sync)

    @property
    def source(self) -> Source | None:
        return self.sources.current

    @property
    def too_large(self) -> bool:
        """Whether the latest build was refused, or gave up, for want of memory."""
        return self.scan is not None and self._refused == self._asked[:1]

    @property
    def given_up(self) -> bool:
        return self.scan is not None and self._job.built is None and not self.worker.busy

    def sync(self, *_: object) -> None:
        source, layers = self.source, self._viewer.layers
        if source and any(each is not None and each not in layers for each in (source.layer, source.links)):
            return  # napari moves its sliders before it tells us that the layer has gone
        scan = source.scan_in(self._viewer) if source else None
        if scan is not self.scan:
            self.scan, self._asked, self._refused = scan, (), None
            self._stop()
            self._job.set_built(None)
            self._job.say("")
            self.rescanned.emit()
        self._on_recipe()

    def wake(self, *_: object) -> None:
        if self.resting:
            self.resting = False
            self._on_recipe()
            self.rescanned.emit()

    def retry(self) -> None:
        self.wake()
        self._asked = ()
        self._job.say("")
        self.sync()

    def _on_recipe(self) -> None:
        job, source, scan = self._job, self.source, self.scan
        if source is None or scan is None or scan is not source.scan or job.work is not source.work:
            return
        if self.resting:
            if job.wish or job.recipe.inputs_of("result") != Recipe().inputs_of("result"):
                self.wake()
            return
        recipe, wish = job.recipe.for_frame(scan.image.index), job.wish
        asked = scan, recipe.inputs_of("tree"), wish
        if asked == self._asked:
            return
        self._asked, self._refused = asked, None
        self._stop()
        if wish:
            asked_with = (
                asking(job.work, wish.dark, layer_modality(source.layer)) if wish.task else (recipe, None)
            )
            work = partial(_grant, wish, scan, *asked_with)
            self._submit(
                work, partial(self._fulfil, wish), "Choosing settings for this scan…" * bool(wish.task)
            )
            self._granting = wish
        elif source.built and source.built.inputs == recipe.inputs_of("tree"):
            if job.built is not source.built:
                job.set_built(source.built)
        else:
            source.built = None
            self._submit(partial(scan.build, recipe), partial(self._adopt, source), "Building the tree…")

    def _submit(self, work: Callable[..., Any], done: Callable[[Any], object], label: str) -> None:
        asked = self._asked

        def guarded(progress: Progress, cancel: threading.Event) -> Any:
            try:
                return work(progress, cancel)
            except MemoryError as error:
                self._refused = asked[:1]
                raise MemoryError(f"Too large: {str(error).partition(';')[0]}.") from None

        self.worker.submit(guarded, done, label)

    def _stop(self) -> None:
        self._granting = None
        self.worker.cancel()

    def _fulfil(self, wish: Wish, recipe: Recipe) -> None:
        self._granting = None
        self._job.fulfil(wish, recipe)

    def _on_worker(self) -> None:
        """A wish that has failed or was cancelled is given up, so that no task is named in vain."""
        if (wish := self._granting) and not self.worker.busy:
            self._granting, self._asked = None, (*self._asked[:2], None)
            self._job.fulfil(wish, None)

    def _adopt(self, source: Source, built: Built) -> None:
        source.built = built
        self._job.set_built(built)


def _grant(
    wish: Wish, scan: Scan, recipe: Recipe, modality: str | None, _: Progress, cancel: threading.Event
) -> Recipe:
    return granted(wish, scan.steps(), recipe, modality, cancel)
