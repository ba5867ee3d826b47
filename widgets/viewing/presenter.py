"""Gives each scan and each result a view that suits it."""

from weakref import WeakKeyDictionary

from napari.layers import Image, Layer
from qtpy.QtCore import QObject

from napari_maxtree.session.rendering import Rendering
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.geometry import spatial_ndim
from napari_maxtree.widgets.base.viewer_parts import viewer_singleton
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.view.contrast import set_rendering
from napari_maxtree.widgets.view.facing import LEGEND, face, nearest_plane, shows_patient
from napari_maxtree.widgets.view.framing import Framing
from napari_maxtree.widgets.view.screen import Screen
from napari_maxtree.widgets.viewing.legend import key_of
from napari_maxtree.widgets.viewing.scan_looks import ScanLooks

LIT = "lit"  # beside napari's renderings


class Presenter(QObject):
    @classmethod
    def of(cls, context: Context) -> "Presenter":
        return context.findChild(cls) or cls(context)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._viewer = context, context.viewer
        self.screen, self.framing = (
            viewer_singleton(self._viewer, Screen),
            viewer_singleton(self._viewer, Framing),
        )
        self.fitting_projection = "mip"
        self._looks = ScanLooks(context)
        self._projections: WeakKeyDictionary[Image, str] = WeakKeyDictionary()  # the last that fitted each
        self._switched = single_shot_timer(self, self._frame_source)  # napari may be changing its layers
        context.builder.switched.connect(self._switched.start)
        context.opener.opening.connect(self.framing.leave)
        context.opener.opened.connect(self._frame_opened)
        context.outputs.shown.connect(self._on_frame)
        context.subscriptions.callback(self.screen.reset)

    @property
    def has_volume(self) -> bool:
        source = self._context.source
        return self._viewer.dims.ndim >= 3 if source is None else spatial_ndim(source.layer) == 3

    def pair(self) -> list[Image]:
        """The source and its result, as far as they exist."""
        source, result = self._context.source, self._context.outputs.layers().get(RESULT)
        return [layer for layer in (source and source.layer, result) if layer is not None]

    def set_view(self, rendering: str | None) -> None:
        """Set a 3-D rendering, or slices for None. Switching between them keeps the nearest plane."""
        viewer, ndisplay = self._viewer, 3 if rendering else 2
        if ndisplay != viewer.dims.ndisplay:
            plane = nearest_plane(viewer)
            face(viewer, plane, shows_patient(viewer), ndisplay)
            if plane:  # napari has fitted the camera to all layers, as it does for any new order of axes
                self.framing.fit()
        if rendering:
            self._looks.set_lit(rendering == LIT)
            rendering = self.fitting_projection if rendering == LIT else rendering
            coloured = self._context.outputs.layers().get("coloured")
            set_rendering(viewer, self.pair() + ([] if coloured is None else [coloured]), rendering)

    def show_in_3d(self) -> None:
        """Leave slices, for the lit view if that was on show last."""
        if self._viewer.dims.ndisplay == 2:
            self.set_view(LIT if self._context.session.appearance.lit else self.fitting_projection)

    def _frame_opened(self, layers: list[Layer]) -> None:
        self.framing.show(layers[-1])

    def _frame_source(self) -> None:
        if source := self._context.source:
            self.framing.show(source.layer)

    def _on_frame(self, frame: Rendering) -> None:
        request, pair = frame.request, self.pair()
        coloured, key = self._context.outputs.layers().get("coloured"), key_of(frame)
        if coloured is not None and key:
            coloured.metadata[LEGEND] = key._asdict()
        # A maximum projection hides dark structures. What is removed from them is bright.
        self.fitting_projection = "minip" if request.built.dark and not request.settings.residue else "mip"
        if pair and self._projections.get(pair[0], "mip") != self.fitting_projection:
            self._projections[pair[0]] = self.fitting_projection
            projected = [layer for layer in pair if layer.rendering in ("mip", "minip")]
            set_rendering(self._viewer, projected, self.fitting_projection)
