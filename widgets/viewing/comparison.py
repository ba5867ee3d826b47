"""The result against the original: while a key is held, or side by side."""

from collections.abc import Iterator

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject

from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.base.viewer_parts import grid
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.viewing.presenter import Presenter

_RELEASE_MS = 60  # when frames are slow, Qt takes a held key's repeats for a release and a new press


class Comparison(QObject):
    def __init__(self, context: Context, presenter: Presenter) -> None:
        super().__init__(context)
        self._viewer, self._outputs, self._presenter = context.viewer, context.outputs, presenter
        self._before: dict[Image, bool] = {}  # what was visible, while the original is held up
        self._released = single_shot_timer(self, self._show_as_before)
        self.side_by_side = CheckBox(
            text="Side by side with the original", tooltip=tip("Both turn and zoom together.")
        )
        self.side_by_side.changed.connect(self._set_side_by_side)
        context.builder.switched.connect(self._end_side_by_side)
        viewer, subscriptions = self._viewer, context.subscriptions
        subscriptions.listen(grid(viewer).events.enabled, self._on_grid)
        subscriptions.listen(viewer.layers.events.inserted, self._arrange)
        subscriptions.listen(viewer.layers.events.removed, self._arrange)
        subscriptions.bind_key(viewer, "H", self._show_original)

    def _show_original(self, viewer: Viewer) -> Iterator[None]:
        self._released.stop()
        if not self._before:
            layers = *self._presenter.pair(), *self._outputs.layers().values()
            self._before = {layer: layer.visible for layer in layers}
            _set_visible({layer: index == 0 for index, layer in enumerate(self._before)})
        yield
        self._released.start(_RELEASE_MS)

    def _show_as_before(self) -> None:
        _set_visible(self._before)
        self._before = {}

    def _set_side_by_side(self, wanted: bool) -> None:
        cells, pair = grid(self._viewer), self._presenter.pair()
        if len(pair) == 2:
            pair[0].visible = wanted
        self._arrange()
        cells.enabled = wanted
        if not wanted:
            cells.stride = 1
        self._presenter.framing.fit()

    def _arrange(self, *_: object) -> None:
        """Make one cell of the result and all that lies on top of it."""
        layers, result = self._viewer.layers, self._outputs.layers().get(RESULT)
        if self.side_by_side.value and result is not None:
            grid(self._viewer).stride = layers.index(result) - len(layers)

    def _end_side_by_side(self) -> None:
        self.side_by_side.value = False

    def _on_grid(self, *_: object) -> None:
        if not grid(self._viewer).enabled:
            self._end_side_by_side()


def _set_visible(wanted: dict[Image, bool]) -> None:
    for layer, visible in wanted.items():
        if layer.visible != visible:
            layer.visible = visible
