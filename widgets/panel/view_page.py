"""The page for looking: projections, colour tables, and the result against the original."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import QSize, QTimer
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QPushButton

from napari_maxtree.job.state import Job
from napari_maxtree.widgets.panel.builder import Builder
from napari_maxtree.widgets.panel.controls import (
    Form,
    attribute_choices,
    bind,
    button,
    explained_menu,
    row,
    tip,
)
from napari_maxtree.widgets.panel.outputs import RESULT, Outputs
from napari_maxtree.widgets.panel.subscriptions import Subscriptions

_VIEWS = {
    None: ("Slices", "One slice at a time."),
    "mip": ("Maximum", "Maximum intensity projection: the brightest voxel along each ray."),
    "minip": ("Minimum", "Minimum intensity projection, for dark structures."),
    "attenuated_mip": ("Attenuated", "A projection in which what is behind is dimmer, which gives depth."),
    "iso": ("Surface", "A lit iso-surface. Its level is among the layer's controls."),
}
_COLOUR_TABLES = ("gray", "gray_r", "inferno", "viridis", "turbo")
_SWATCH = QSize(30, 14)
_SURFACE_LEVEL = 0.3
_RELEASE_MS = 60  # when frames are slow, Qt takes a held key's repeats for a release and a new press


class ViewPage(Form):
    """A view or a colour table applies to the original too, so that a comparison is like for like."""

    def __init__(
        self, builder: Builder, outputs: Outputs, viewer: Viewer, job: Job, subscriptions: Subscriptions
    ) -> None:
        super().__init__()
        self._builder, self._outputs, self._viewer = builder, outputs, viewer
        self._before: dict[Image, bool] = {}  # what was visible, while the original is held up
        self._released = QTimer(self)
        self._released.setSingleShot(True)
        self._released.timeout.connect(self._show_as_before)
        self.views = {name: button(*texts, partial(self._set_view, name)) for name, texts in _VIEWS.items()}
        self.colour_tables = {name: self._swatch(name) for name in _COLOUR_TABLES}
        self.colour_by = explained_menu(
            {None: ("Grey value", "The result as it is.")} | attribute_choices(),
            "Colour each structure by one of its measures. Its brightness stays that of the result.",
        )
        self.side_by_side = CheckBox(
            text="Side by side with the original", tooltip=tip("Both turn and zoom together.")
        )
        self.removed = CheckBox(
            text="Removed part in magenta", tooltip=tip("Lay what the filter takes away over the result.")
        )
        views = list(self.views.values())
        self.add(row(*views[:3]))
        self.add(row(*views[3:]))
        self.add(row(*self.colour_tables.values()))
        self.add(self.colour_by, "Colour by")
        self.add(self.side_by_side)
        self.add(self.removed)

        bind(self.colour_by, job.events.colour_by, lambda: job.colour_by, partial(setattr, job, "colour_by"))
        bind(
            self.removed,
            job.events.show_removed,
            lambda: job.show_removed,
            partial(setattr, job, "show_removed"),
        )
        self.side_by_side.changed.connect(self._set_side_by_side)
        builder.switched.connect(self._end_side_by_side)
        subscriptions.listen(viewer.canvas.grid.events.enabled, self._on_grid)
        subscriptions.listen(viewer.layers.events.inserted, self._arrange)
        subscriptions.listen(viewer.layers.events.removed, self._arrange)
        subscriptions.bind_key(viewer, "H", self._show_original)

    def _pair(self) -> list[Image]:
        source, result = self._builder.source, self._outputs.layers().get(RESULT)
        return [layer for layer in (source and source.layer, result) if layer is not None]

    def _swatch(self, name: str) -> QPushButton:
        made = button("", f"The {name} colour table.", partial(self._set_colour_table, name))
        colours = np.rint(255 * ensure_colormap(name).map(np.linspace(0, 1, _SWATCH.width()))).astype(
            np.uint8
        )
        strip = QImage(colours.tobytes(), _SWATCH.width(), 1, QImage.Format.Format_RGBA8888)
        made.setIcon(QIcon(QPixmap.fromImage(strip.scaled(_SWATCH))))
        made.setIconSize(_SWATCH)
        made.setAccessibleName(name)
        return made

    def _set_colour_table(self, name: str) -> None:
        self.colour_by.value = None
        for layer in self._pair():
            layer.colormap = name

    def _set_view(self, rendering: str | None) -> None:
        coloured = self._outputs.layers().get("coloured")
        for layer in self._pair() + ([] if coloured is None else [coloured]) if rendering else ():
            layer.rendering = rendering
            if rendering == "iso":
                _set_surface(layer)
        self._viewer.dims.ndisplay = 3 if rendering else 2

    def _show_original(self, viewer: Viewer) -> Iterator[None]:
        self._released.stop()
        if not self._before:
            self._before = {
                layer: layer.visible for layer in (*self._pair(), *self._outputs.layers().values())
            }
            _set_visible({layer: index == 0 for index, layer in enumerate(self._before)})
        yield
        self._released.start(_RELEASE_MS)

    def _show_as_before(self) -> None:
        _set_visible(self._before)
        self._before = {}

    def _set_side_by_side(self, wanted: bool) -> None:
        grid, pair = self._viewer.canvas.grid, self._pair()
        if len(pair) == 2:
            pair[0].visible = wanted
        self._arrange()
        grid.enabled = wanted
        if not wanted:
            grid.stride = 1
        self._viewer.fit_to_view()

    def _arrange(self, *_: object) -> None:
        """Make one cell of the result and all that lies on top of it."""
        layers, result = self._viewer.layers, self._outputs.layers().get(RESULT)
        if self.side_by_side.value and result is not None:
            self._viewer.canvas.grid.stride = layers.index(result) - len(layers)

    def _end_side_by_side(self) -> None:
        self.side_by_side.value = False

    def _on_grid(self, *_: object) -> None:
        if not self._viewer.canvas.grid.enabled:
            self._end_side_by_side()


def _set_visible(wanted: dict[Image, bool]) -> None:
    for layer, visible in wanted.items():
        if layer.visible != visible:
            layer.visible = visible


def _set_surface(layer: Image) -> None:
    low, high = layer.contrast_limits
    if layer.dtype in (np.uint8, np.uint16):
        # napari takes the level as a share of this range, and the GPU as a share of the type's.
        layer.contrast_limits_range = min(low, 0), np.iinfo(layer.dtype).max
    layer.iso_threshold = low + _SURFACE_LEVEL * (high - low)
