"""The View page: projections, planes, colours, overlays, stereo, and comparison with the original."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QSize
from qtpy.QtGui import QIcon, QImage, QPixmap, QShowEvent
from qtpy.QtWidgets import QPushButton

from napari_maxtree.base.contrast import CT_WINDOWS
from napari_maxtree.export.figure_facing import PATIENT_PLANES, planes
from napari_maxtree.widgets.controls.basic import (
    Form,
    ShareSlider,
    attribute_choices,
    bind,
    button,
    explained_menu,
    menu,
    row,
    tip,
)
from napari_maxtree.widgets.planes.three_planes import PLANES_KEY, ThreePlanes
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.view.contrast import set_slice_window
from napari_maxtree.widgets.view.facing import face, plane_of, shows_patient
from napari_maxtree.widgets.view.framing import suits_3d
from napari_maxtree.widgets.view.stereo import StereoControls
from napari_maxtree.widgets.viewing.comparison import Comparison
from napari_maxtree.widgets.viewing.lit_view import LitView
from napari_maxtree.widgets.viewing.presenter import LIT, Presenter
from napari_maxtree.widgets.viewing.scan_looks import holds_ct
from napari_maxtree.widgets.viewing.tinted_slices import TintedSlices

_VIEWS = {
    None: ("Slices", "One slice at a time."),
    LIT: ("Lit", "A lit volume rendering, in the colours of the Look page."),
    "mip": ("Maximum", "Maximum intensity projection: the brightest voxel along each ray."),
    "minip": ("Minimum", "Minimum intensity projection, for dark structures."),
    "attenuated_mip": ("Attenuated", "A projection in which what is behind is dimmer, which gives depth."),
    "iso": ("Surface", "A lit iso-surface. Its level is among the layer's controls."),
}
_PLANE_TIPS = (
    "Look along z: at a patient, from the feet.",
    "Look along y: at a patient, from the front.",
    "Look along x: at a patient, from the left.",
)
_COLOUR_TABLES = ("gray", "gray_r", "inferno", "viridis", "turbo")
_SWATCH = QSize(30, 14)


class ViewPage(Form):
    """Applies each view and colour table to the original too, so that comparisons are fair."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._viewer, session = context, context.viewer, context.session
        self._presenter = presenter = Presenter.of(context)
        self._screen = presenter.screen
        self.lit_view, self.three_planes = LitView(context), ThreePlanes(context)
        TintedSlices(context)
        self.views = {
            name: self._choice(*texts, partial(presenter.set_view, name)) for name, texts in _VIEWS.items()
        }
        self.planes = [
            self._choice(name, tooltip, partial(self._set_plane, index))
            for index, (name, tooltip) in enumerate(zip(PATIENT_PLANES, _PLANE_TIPS, strict=True))
        ]
        self.fit = button("Fit", "Fill the canvas with what is visible.", presenter.framing.fit)
        self.colour_tables = {name: self._swatch(name) for name in _COLOUR_TABLES}
        self.colour_by = explained_menu(
            {None: ("Grey value", "The result as it is.")} | attribute_choices(),
            "Colour each structure by one of its measures. Its brightness stays that of the result.",
        )
        self.scale_bar = CheckBox(value=True, text="Scale bar", tooltip=tip("From the scan's spacing."))
        self.letters = CheckBox(
            value=True,
            text="Orientation letters",
            tooltip=tip("For a patient: Left, Right, Anterior, Posterior, Superior and Inferior."),
        )
        self.stereo = StereoControls(self._screen)
        self.side_by_side = Comparison(context, presenter).side_by_side
        self.removed = CheckBox(
            text="Removed part in magenta", tooltip=tip("Lay what the filter takes away over the result.")
        )
        self.anatomy = ShareSlider(
            "The unfiltered scan around the result, from none through glass to solid. In slices, under it.",
            lambda share: context.edit_look(anatomy=share),
        )
        self.with_planes = CheckBox(
            text=f"Three planes ({PLANES_KEY})",
            tooltip=tip("Linked slices of the unfiltered scan beside the 3-D view, with the mask's outline."),
        )
        self.ct_window = menu(
            [("Window…", None), *CT_WINDOWS.items()],
            "The usual windows for slices of a CT. Dragging in a plane with the right button sets any other.",
        )
        views = list(self.views.values())
        for widgets in views[:3], views[3:], (*self.planes, self.fit), self.colour_tables.values():
            self.add(row(*widgets))
        self.add(self.anatomy, "Anatomy")
        self.add(self.colour_by, "Colour by")
        self.add(self.stereo, "Stereo")
        self.add(row(self.with_planes, self.ct_window, stretch=0))
        self.add(self.side_by_side)
        self.add(self.removed)
        self.add(row(self.scale_bar, self.letters))

        bound = {"colour_by": self.colour_by, "show_removed": self.removed, "shows_planes": self.with_planes}
        for name, control in bound.items():
            read, write = partial(getattr, session, name), partial(setattr, session, name)
            bind(control, session.events[name], read, write)
        session.events.appearance.connect(self._show_choices)
        session.events.shows_planes.connect(self._on_planes)
        self.ct_window.changed.connect(self._set_window)
        context.builder.switched.connect(self._offer_windows)
        self._offer_windows()
        self.stereo.chosen.connect(self._on_stereo)
        self.scale_bar.changed.connect(self._set_marks)
        self.letters.changed.connect(self._set_marks)
        context.shown.connect(self._on_shown)
        self._screen.drawn.connect(self._show_choices)

    def showEvent(self, event: QShowEvent) -> None:
        self._show_choices()

    def _choice(self, text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
        control = button(text, tooltip, action)
        control.setCheckable(True)
        control.clicked.connect(self._show_choices)
        return control

    def _swatch(self, name: str) -> QPushButton:
        control = self._choice("", f"The {name} colour table.", partial(self._set_colour_table, name))
        colours = np.rint(255 * ensure_colormap(name).map(np.linspace(0, 1, _SWATCH.width())))
        pixels = colours.astype(np.uint8).tobytes()
        strip = QImage(pixels, _SWATCH.width(), 1, QImage.Format.Format_RGBA8888)
        control.setIcon(QIcon(QPixmap.fromImage(strip.scaled(_SWATCH))))
        control.setIconSize(_SWATCH)
        control.setAccessibleName(name)
        return control

    def _show_choices(self) -> None:
        """Update the buttons from the viewer, whose own controls change the same things."""
        if not self.isVisible():
            return
        viewer, pair = self._viewer, self._presenter.pair()
        layer: Image | None = pair[-1] if pair else None
        rendering = ((layer and layer.rendering) or "") if viewer.dims.ndisplay == 3 else None
        is_lit = self._context.is_lit
        _check(self.views.items(), LIT if is_lit else rendering)
        _check(
            self.colour_tables.items(), layer and not (self.colour_by.value or is_lit) and layer.colormap.name
        )
        self.anatomy.show_share(self._context.session.appearance.look.anatomy)
        self.anatomy.setEnabled(self._presenter.has_volume and (is_lit or rendering is None))
        self.with_planes.enabled = self._presenter.has_volume
        _check(enumerate(self.planes), plane_of(viewer) if pair else None)
        for each, name in zip(self.planes, planes(shows_patient(viewer)), strict=True):
            each.setText(name)
        for each in (*self.planes[1:], *(view for name, view in self.views.items() if name), self.stereo):
            each.setEnabled(self._presenter.has_volume)
        self.letters.enabled = shows_patient(viewer)

    def _set_colour_table(self, name: str) -> None:
        self.colour_by.value = None
        for layer in self._presenter.pair():
            if isinstance(layer, Image):
                layer.colormap = name

    def _set_plane(self, plane: int) -> None:
        face(self._viewer, plane, shows_patient(self._viewer), self._viewer.dims.ndisplay)
        self._presenter.framing.fit()

    def _on_stereo(self) -> None:
        stereo = self._screen.stereo
        if stereo and stereo.is_pair:
            self.side_by_side.value = False
        if stereo:
            self._presenter.show_in_3d()

    def _on_planes(self) -> None:
        if self._context.session.shows_planes and (source := self._context.source) and suits_3d(source.layer):
            self._presenter.show_in_3d()

    def _offer_windows(self) -> None:
        source = self._context.source
        self.ct_window.visible = source is not None and holds_ct(source.layer, self._viewer.dims.point)

    def _set_window(self, window: tuple[float, float] | None) -> None:
        if window and (source := self._context.source):
            set_slice_window(self._viewer, source.layer, window)
            self.ct_window.value = None

    def _set_marks(self) -> None:
        self._screen.change(letters=self.letters.value, scale_bar=self.scale_bar.value)

    def _on_shown(self, is_open: bool) -> None:
        """Switch overlays and stereo off while no panel is open to control them."""
        if is_open:
            self._set_marks()
        else:
            self.stereo.mode.value = None
            self._screen.change(letters=False, scale_bar=False)


def _check(buttons: Iterable[tuple[object, QPushButton]], chosen: object) -> None:
    for name, each in buttons:
        each.setChecked(name == chosen)
