"""The layers that show the current source's result, and the work that keeps them up to date."""

from dataclasses import replace
from typing import Any, cast
from weakref import WeakKeyDictionary, ref

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_maxtree.scene.bricks import Cell
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.pictures import Picture
from napari_maxtree.session.rendering import Rendering, RenderRequest
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.background import Worker, single_shot_timer
from napari_maxtree.widgets.base.geometry import move_layer
from napari_maxtree.widgets.base.subscriptions import Subscriptions
from napari_maxtree.widgets.scan.builder import Builder
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.scan_layers import KEPT
from napari_maxtree.widgets.view.contrast import projection_of
from napari_maxtree.widgets.view.drafts import DraftScheduler

RESULT = "filtered"
PICKED_COLOUR = (0, 0.85, 1)
_HIGHLIGHT = {"colors": [(*PICKED_COLOUR, 0), (*PICKED_COLOUR, 1)], "name": "picked"}
# The roles of our layers from the bottom up, with the look of each. The result looks like its source.
_STYLES: dict[str, dict[str, Any]] = {
    RESULT: {},
    "coloured": {"rgb": True, "blending": "translucent_no_depth"},
    "removed": {"colormap": "magenta", "blending": "additive", "opacity": 0.6},
    "picked": {"colormap": _HIGHLIGHT, "blending": "translucent_no_depth", "opacity": 0.7},
}
_INHERITED = ("colormap", "gamma", "blending", "rendering", "interpolation2d", "interpolation3d")
_RETIRED = ""
_SETTLE_MS = 250
_PATIENCE_SECONDS = 0.05


class Outputs(QObject):
    """Filters off the GUI thread whenever the session changes, and shows each frame as it comes."""

    shown = Signal(object)  # a Rendering

    def __init__(
        self, builder: Builder, viewer: Viewer, session: Session, subscriptions: Subscriptions
    ) -> None:
        super().__init__(builder)
        self._builder, self._viewer, self._session = builder, viewer, session
        self._buffers = Buffers()
        self._contrast_for: tuple[object, ...] = ()
        self._placed = False
        self._names: WeakKeyDictionary[LiveImage, str] = WeakKeyDictionary()  # as we gave them
        self._kept: WeakKeyDictionary[LiveImage, ref[Image]] = WeakKeyDictionary()  # with their sources
        self._requested: tuple[object, ...] = ()
        self._error = ""  # about settings that could not be applied
        self.worker = Worker(self)
        self.worker.failed.connect(lambda message: setattr(self, "_error", message))
        self.drafts = DraftScheduler(viewer, self)
        self.drafts.rested.connect(self._render)
        self._settling = single_shot_timer(self, self._settle)
        for name in ("recipe", "pending", "built", "colour_by", "show_removed"):
            session.events[name].connect(self._request)
        session.events.dragging.connect(self._on_dragging)
        builder.switched.connect(self._on_switched)
        builder.unfiltered.connect(self._show_source)
        builder.moved.connect(self._place)
        subscriptions.listen(viewer.layers.events.removed, self._on_removed)
        subscriptions.listen(viewer.layers.events.renamed, self._on_renamed)

    def layers(self) -> dict[str, LiveImage]:
        """The current source's layers, by role."""
        source = self._builder.source
        ours = (each for each in self._live() if source and each.origin() is source.layer)
        return {each.role: each for each in ours if each.role != _RETIRED}

    def show(self, role: str, picture: Picture | None, refit: bool = False) -> None:
        """Put a picture in a role's layer, which is added if need be; for None, remove the layer."""
        layer = self.layers().get(role)
        if layer is not None and (picture is None or layer.ndim != self._session.ndim):
            self._retire(layer)
            self._sweep()
            layer = None
        if picture is None:
            return
        if layer is None:
            self._add(role, picture)
        else:
            layer.show(picture, refit)
        self._settling.start(_SETTLE_MS)

    def _request(self) -> None:
        session, built = self._session, self._session.built
        requested = (
            built,
            session.pending,
            session.recipe.inputs_of("filtered"),
            session.colour_by,
            session.show_removed,
        )
        if requested == self._requested:
            return
        self._requested = requested
        if built is None:
            self.worker.cancel()
            self.drafts.stop()
            self._buffers, self._placed = Buffers(), False
        elif not session.pending:
            result = self.layers().get(RESULT)
            takes_drafts = self._placed and result is not None and result.quick
            if not takes_drafts:
                self.drafts.stop()
            self._render(self.drafts.cell_for_change(built.tree, session.dragging) if takes_drafts else None)

    def _on_dragging(self) -> None:
        if not self._session.dragging and self.drafts.is_drafting:  # no further change is coming
            self.drafts.stop()
            self._render()

    def _render(self, cell: Cell | None = None) -> None:
        session, buffers = self._session, self._buffers
        if session.built is None or session.pending:
            return
        projection = projection_of(self._viewer, self.layers().get(RESULT))
        shown = session.colour_by, session.show_removed, projection is not None, projection == "min"
        request = RenderRequest(session.built, session.settings, session.pins, *shown, cell)
        scan, recipe = self._builder.scan, session.recipe.for_frame(session.built.frame)
        is_first = not self._placed

        def render(progress: Any, cancel: Any) -> Rendering:
            gone = scan.pipeline().removed(recipe, progress, cancel) if scan else None
            frame = replace(request, gone=gone).render(buffers)
            if is_first:  # its memory is fresh, and touching that would stall the GUI thread
                frame.pictures[RESULT].complete()
            return frame

        self.worker.submit(render, self._on_frame, interrupt=False)
        if not is_first:  # a tree's first frame needs its attribute, and is never that quick
            self.worker.expect_within(_PATIENCE_SECONDS)

    def _on_frame(self, frame: Rendering) -> None:
        is_draft = frame.request.cell is not None
        if is_draft or not self.drafts.is_drafting:  # or drawing it would hold up the newer draft
            self._show_frame(frame)
        self.drafts.note_frame(frame.seconds, is_draft)

    def _show_frame(self, frame: Rendering) -> None:
        request = frame.request
        if self._session.message == self._error:
            self._session.say("")
        contrast_for = (request.settings.rule, request.settings.residue)
        refit, self._contrast_for = contrast_for != self._contrast_for, contrast_for
        self.show(RESULT, frame.pictures[RESULT], refit)
        for role in ("coloured", "removed"):
            self.show(role, frame.pictures.get(role), refit)
        if not self._placed:  # a region moves with its first frame, not before
            self._placed = True
            self._place()
        self.shown.emit(frame)

    def _add(self, role: str, picture: Picture) -> None:
        source, layers = self._builder.source, self._viewer.layers
        assert source
        ours, roles = self.layers(), list(_STYLES)
        inherits = role == RESULT and isinstance(source.layer, Image)
        style = {name: getattr(source.layer, name) for name in _INHERITED} if inherits else _STYLES[role]
        options = {"name": f"{source.layer.name} {role}", "rgb": False} | style | source.geometry()
        below = [source.layer, *(ours[each] for each in roles[: roles.index(role)] if each in ours)]
        selected = layers.selection.active
        layer = LiveImage(picture, source.layer, role, **options)
        layers.insert(max(map(layers.index, below)) + 1, layer)
        self._names[layer] = layer.name
        if role == RESULT:
            for kept in self._kept_of(source.layer):
                kept.visible = False  # it would hide the new result
            source.layer.visible = source.region is not None  # a region needs its surroundings
        elif selected is not None:
            layers.selection.active = selected

    def _place(self) -> None:
        source = self._builder.source
        if source is None:
            return
        options = source.geometry()
        for role, layer in self.layers().items():
            self._names.pop(layer, None)
            layer.name = f"{source.layer.name} {role}"
            self._names[layer] = layer.name
            if layer.ndim == len(options["scale"]):
                move_layer(layer, options)

    def _show_source(self) -> None:
        if (layers := self.layers()) and (source := self._builder.source):
            source.layer.visible = True
        for layer in layers.values():
            self._retire(layer)

    def _on_switched(self) -> None:
        """Show this source's result alone: two scans in one view hide each other, unlike two channels."""
        result = self.layers().get(RESULT)
        for layer in self._live():
            if layer.role != RESULT:
                self._retire(layer)
            elif self._builder.source and layer.blending != "additive" and layer.visible != (layer is result):
                layer.visible = layer is result

    def _on_removed(self, event: Any) -> None:
        """Switch off the option behind a layer that the user deleted, so that it does not come back."""
        layer = event.value
        role = layer.role if isinstance(layer, LiveImage) else None
        if role == RESULT and layer.origin() in self._viewer.layers:
            layer.origin().visible = True
        self._switch_off(role)

    def _on_renamed(self, event: Any) -> None:
        """A renamed layer is the user's: it never changes again, and can be filtered in turn."""
        for layer, name in list(self._names.items()):
            if layer.name != name:
                del self._names[layer]
                self._kept[layer], role = layer.origin, layer.role
                layer.role, layer.origin = KEPT, cast(Any, lambda: None)
                layer.metadata["derived_from"] = name
                layer.settle()
                self._builder.sources.adopt(layer)
                self._switch_off(role)

    def _kept_of(self, source: Image) -> list[LiveImage]:
        return [layer for layer, origin in self._kept.items() if origin() is source]

    def _switch_off(self, role: str | None) -> None:
        if role == "coloured":
            self._session.colour_by = None
        elif role == "removed":
            self._session.show_removed = False
        elif role == "picked":
            self._session.pick = None

    def _retire(self, layer: LiveImage) -> None:
        """Remove a layer soon: napari may be half-way through removing several."""
        layer.role = _RETIRED
        QTimer.singleShot(0, self._sweep)

    def _sweep(self) -> None:
        for layer in self._live():
            if layer.role == _RETIRED:
                self._viewer.layers.remove(layer)

    def _settle(self) -> None:
        if self.drafts.is_drafting or self.worker.busy:
            return self._settling.start(_SETTLE_MS)
        for layer in self._live():
            layer.settle()

    def _live(self) -> list[LiveImage]:
        return [layer for layer in self._viewer.layers if isinstance(layer, LiveImage) and layer.role != KEPT]
