"""Builds the tree for the chosen layer and recipe, in the background."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from napari import Viewer
from qtpy.QtCore import QObject, Signal

from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.state import Session
from napari_maxtree.session.suggestion_requests import decide, suggestion_base
from napari_maxtree.session.work import ScanWork, SuggestionRequest
from napari_maxtree.widgets.base.background import Progress, Worker
from napari_maxtree.widgets.base.geometry import layer_modality
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.scan.scan_layer import NotLoaded, Scan, ScanLayer
from napari_maxtree.widgets.scan.scan_layers import ScanLayers


class Builder(QObject):
    """Answers any pending suggestion request, and then builds the tree.

    It is idle until `wake`, so that opening the panel only to measure leaves the image unfiltered.
    """

    switched = Signal()  # to another source
    moved = Signal()  # the source has another place or name
    unfiltered = Signal()  # the source itself is the result
    scan_changed = Signal()  # `scan` has changed

    def __init__(
        self, parent: QObject, viewer: Viewer, session: Session, subscriptions: Subscriptions
    ) -> None:
        super().__init__(parent)
        self._viewer, self._session = viewer, session
        self.scan: Scan | None = None
        self._is_awake = False
        self._tree_forced_for: Scan | None = None  # a mask whose tree was asked for
        self._asked: tuple[object, ...] = ()  # what is shown, under way, or given up on
        self._refused: tuple[object, ...] | None = None
        self._deciding: SuggestionRequest | None = None
        self._put_off: tuple[ScanWork, Recipe, SuggestionRequest] | None = None  # for want of memory
        self.worker = Worker(self)
        self.sources = ScanLayers(self, viewer, session, subscriptions)
        self.sources.switched.connect(self.switched)
        self.sources.moved.connect(self.moved)
        self.sources.changed.connect(self.sync)
        self.worker.changed.connect(self._on_worker)
        session.events.recipe.connect(self._on_recipe)
        session.events.pending.connect(self._on_recipe)
        subscriptions.listen(viewer.dims.events.point, self.sync)

    @property
    def source(self) -> ScanLayer | None:
        return self.sources.current

    @property
    def is_idle(self) -> bool:
        return not (self._is_awake or self._session.work.is_mask)

    @property
    def needs_no_tree(self) -> bool:
        """Whether the scan is a mask that is taken as it is."""
        recipe, scan = self._session.recipe, self.scan
        is_plain = scan is not None and scan.links is None and scan is not self._tree_forced_for
        return is_plain and recipe.mask.takes_as_is and recipe.changes_nothing and not self._session.pending

    @property
    def too_large(self) -> bool:
        """Whether the latest build was refused, or gave up, for want of memory."""
        return self.scan is not None and self._refused == self._asked[:1]

    @property
    def given_up(self) -> bool:
        return self.scan is not None and self._session.built is None and not self.worker.busy

    def sync(self, *_: object) -> None:
        source, layers = self.source, self._viewer.layers
        if source and any(each is not None and each not in layers for each in (source.layer, source.links)):
            return  # napari moves its sliders before it tells us that the layer has gone
        scan = source.scan_in(self._viewer) if source else None
        if scan is not self.scan:
            self.scan, self._asked, self._refused, self._tree_forced_for = scan, (), None, None
            self._stop()
            self._session.set_built(None)
            self._session.say("")
            self.scan_changed.emit()
        self._on_recipe()

    def wake(self, *_: object) -> None:
        if not self._is_awake:
            self._is_awake = True
            self._on_recipe()
            self.scan_changed.emit()

    def retry(self) -> None:
        self.wake()
        self._asked, self._tree_forced_for = (), self.scan
        self._session.say("")
        self.sync()
        put_off, self._put_off = self._put_off, None
        if put_off and put_off[:2] == (self._session.work, self._session.recipe):
            self._session.take(*put_off[1:])

    def _on_recipe(self) -> None:
        session, source, scan = self._session, self.source, self.scan
        if source is None or scan is None or scan is not source.scan or session.work is not source.work:
            return
        if self.is_idle:
            if session.pending or session.recipe.inputs_of("filtered") != Recipe().inputs_of("filtered"):
                self.wake()
            return
        recipe, pending = session.recipe.for_frame(scan.image.index), session.pending
        asked = scan, recipe.inputs_of("tree"), pending, self.needs_no_tree
        if asked == self._asked:
            return
        self._asked, self._refused = asked, None
        self._stop()
        if pending:
            asked_with = (
                suggestion_base(session.work, pending.dark, layer_modality(source.layer))
                if pending.task
                else (recipe, None)
            )
            work = partial(_decide, pending, scan, *asked_with)
            label = "Choosing settings for this scan…" if pending.task else ""
            self._submit(work, partial(self._answer_request, pending), label)
            self._deciding = pending
        elif self.needs_no_tree:
            source.built = None
            session.set_built(None)
            self.unfiltered.emit()
        elif source.built and source.built.inputs == recipe.inputs_of("tree"):
            if session.built is not source.built:
                session.set_built(source.built)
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
                if isinstance(error, NotLoaded):
                    raise
                raise MemoryError(f"Too large: {str(error).partition(';')[0]}.") from None

        self.worker.submit(guarded, done, label)

    def _stop(self) -> None:
        self._deciding = None
        self.worker.cancel()

    def _answer_request(self, pending: SuggestionRequest, recipe: Recipe) -> None:
        self._deciding = None
        self._session.answer_request(pending, recipe)

    def _on_worker(self) -> None:
        """Drop a request that failed or was cancelled, so that the panel stops naming its task."""
        if (pending := self._deciding) and not self.worker.busy:
            self._put_off = (self._session.work, self._session.recipe, pending) if self.too_large else None
            self._deciding, self._asked = None, (*self._asked[:2], None, False)
            self._session.answer_request(pending, None)

    def _adopt(self, source: ScanLayer, built: BuiltTree) -> None:
        source.built = built
        self._session.set_built(built)


def _decide(
    pending: SuggestionRequest,
    scan: Scan,
    recipe: Recipe,
    modality: str | None,
    _: Progress,
    cancel: threading.Event,
) -> Recipe:
    return decide(pending, scan.pipeline(), recipe, modality, cancel)
