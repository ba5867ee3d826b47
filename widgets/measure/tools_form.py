"""The Tools page's controls, of which only the chosen operation's are shown."""

from collections.abc import Callable
from typing import Any, cast

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QFormLayout

from napari_maxtree.base.labelling import METRICS
from napari_maxtree.tree.catalog import CONNECTIVITIES
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.base.geometry import spatial_shape
from napari_maxtree.widgets.controls.basic import Form, NumberBox, explained_menu, menu, renew_choices, tip
from napari_maxtree.widgets.measure.operations import OPERATIONS
from napari_maxtree.widgets.scan.live_image import LiveImage

_METHODS = {
    "topographic": (
        "Topographic",
        "A point belongs where its paths of steepest descent end. The faster one.",
    ),
    "immersion": ("Immersion", "As the water rises, a point joins the basin that is nearest to it."),
}
_LABELS = {
    "threshold": "Threshold",
    "connectivity": "Connectivity",
    "metric": "Metric",
    "method": "Method",
    "markers": "Markers",
    "mask": "Mask",
    "background": None,
    "lines": None,
}
_OTHER_LAYERS = ("markers", "mask")


class OperationForm:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self.widget = viewer, Form()
        self.operation = explained_menu(
            {name: (each.title, each.summary) for name, each in OPERATIONS.items()}, "What to do."
        )
        self.image = menu(
            lambda _: [(layer.name, layer) for layer in self._layers()], "The layer to work on."
        )
        self.threshold = NumberBox(
            None, "What is above this is foreground. Leave it empty for Otsu's threshold.", empty="automatic"
        )
        self.connectivity = menu(
            lambda _: CONNECTIVITIES[
                3 if self.image.value is None else geometry.spatial_ndim(self.image.value)
            ],
            "How many neighbours join. More of them also join across edges and corners.",
        )
        self.metric = menu([(name.capitalize(), name) for name in METRICS], "How distance is counted.")
        self.method = explained_menu(_METHODS, "Which definition of the watershed.")
        self.markers = menu(self._beside("Every minimum"), "Labels to grow into basins, 0 elsewhere.")
        self.mask = menu(self._beside("None"), "Label only where this layer is not 0.")
        self.background = CheckBox(
            text="Zero is background", value=True, tooltip=tip("Untick this to label the zeros too.")
        )
        self.lines = CheckBox(
            text="Watershed lines",
            value=True,
            tooltip=tip("Leave at 0 what no one basin can claim."),
        )
        self.widget.add(self.operation, "Operation")
        self.widget.add(self.image, "Layer")
        for name, label in _LABELS.items():
            self.widget.add(getattr(self, name), label)

        self.operation.changed.connect(self._show_controls)
        self.image.changed.connect(self._renew_others)
        self._show_controls()
        filtered = [layer for layer in self._layers() if _is_filtered(layer)]
        renew_choices(self.image, filtered[0] if filtered else viewer.layers.selection.active)
        self._renew_others()

    def renew(self, added: Layer | None = None) -> None:
        """Follow a change in the layer list. A new result of the filter is what users work on next."""
        renew_choices(self.image, added if _is_filtered(added) else self.image.value)
        self._renew_others()

    def layers(self) -> dict[str, Layer]:
        """The layers that the chosen operation reads, by their controls' names."""
        names = [name for name in _OTHER_LAYERS if name in OPERATIONS[self.operation.value].controls]
        return {name: layer for name in ("image", *names) if (layer := getattr(self, name).value) is not None}

    def options(self) -> dict[str, Any]:
        """The values of the chosen operation's other controls."""
        names = OPERATIONS[self.operation.value].controls
        return {name: getattr(self, name).value for name in names if name not in _OTHER_LAYERS}

    def _layers(self) -> list[Layer]:
        return [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image | Labels)]

    def _beside(self, without: str) -> Callable[[object], list[tuple[str, Layer | None]]]:
        """The choices among the other layers of the chosen one's shape."""

        def choices(_: object) -> list[tuple[str, Layer | None]]:
            chosen = self.image.value
            others = [layer for layer in self._layers() if chosen is not None and layer is not chosen]
            fitting = [layer for layer in others if spatial_shape(layer) == spatial_shape(chosen)]
            return [(without, None), *((layer.name, layer) for layer in fitting)]

        return choices

    def _renew_others(self) -> None:
        for control in (self.connectivity, self.markers, self.mask):
            renew_choices(control, control.value)

    def _show_controls(self) -> None:
        for name in _LABELS:
            field, shown = getattr(self, name).native, name in OPERATIONS[self.operation.value].controls
            field.setVisible(shown)
            if label := cast(QFormLayout, self.widget.layout()).labelForField(field):
                label.setVisible(shown)


def _is_filtered(layer: Layer | None) -> bool:
    return isinstance(layer, LiveImage) and layer.role == "filtered"
