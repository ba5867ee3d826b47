"""The crop box: dragged out on the canvas, and trimmed with a slider for each axis."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from qtpy.QtCore import QPoint, QRect, QSignalBlocker, Qt
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QFrame, QGridLayout, QLabel, QWidget
from superqt import QRangeSlider

from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.controls.basic import button, row, tip, without_margins
from napari_maxtree.widgets.prepare.backdrop import Backdrop
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT

Box = tuple[tuple[int, int], ...]

_LEAST_PIXELS = 4
_PROMPT = "Drag a rectangle in the picture."


class Crop(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._backdrop = context, Backdrop(context)
        self.draw = button(
            "Drag a box",
            "Then drag a rectangle in the picture. It crops the two axes that you look across: "
            "turn the view and drag another for the third.",
            self._arm,
        )
        self.draw.setCheckable(True)
        self.clear = button("No box", "Stop cropping.", partial(self._set, None))
        self.sliders = [QRangeSlider(Qt.Orientation.Horizontal) for _ in range(3)]
        self._names, self._values = [QLabel() for _ in range(3)], [QLabel() for _ in range(3)]
        layout = without_margins(QGridLayout(self), 4)
        layout.setColumnStretch(1, 1)
        layout.setColumnMinimumWidth(2, 5 * self.fontMetrics().height())
        layout.addWidget(row(self.draw, self.clear), 0, 0, 1, 3)
        for axis, slider in enumerate(self.sliders):
            slider.setToolTip(tip("The first and the last voxel of the box along this axis."))
            slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            slider.valueChanged.connect(partial(self._on_slid, axis))
            for column, widget in enumerate((self._names[axis], slider, self._values[axis])):
                layout.addWidget(widget, axis + 1, column)
        context.changed.connect(self._show)
        context.sources.switched.connect(self._disarm)
        context.subscriptions.on_press(context.viewer, self._on_press)
        self._show()

    def hideEvent(self, event: QHideEvent) -> None:
        self._disarm()

    @property
    def _shape(self) -> tuple[int, ...]:
        scan = self._context.builder.scan
        return scan.image.shape if scan else ()

    @property
    def _box(self) -> Box:
        return self._context.session.recipe.region.box or tuple((0, size) for size in self._shape)

    def _set(self, box: Box | None) -> None:
        self._context.session.edit_region(
            box=None if box == tuple((0, size) for size in self._shape) else box
        )

    def _show(self) -> None:
        shape, box, source = self._shape, self._box, self._context.source
        self.draw.setEnabled(bool(shape))
        self.clear.setEnabled(self._context.session.recipe.region.box is not None)
        for axis, slider in enumerate(self.sliders):
            for widget in self._names[axis], slider, self._values[axis]:
                widget.setVisible(axis < len(shape) == len(box))
            if source and axis < len(shape) == len(box):
                label, (start, stop) = source.layer.axis_labels[axis - len(shape)], box[axis]
                self._names[axis].setText(label if label in ("z", "y", "x") else "zyx"[axis - len(shape)])
                self._values[axis].setText(f"{start} to {stop - 1}")
                with QSignalBlocker(slider):
                    slider.setRange(0, shape[axis])
                    slider.setValue((start, min(stop, shape[axis])))

    def _on_slid(self, axis: int, ends: tuple[float, float]) -> None:
        start, stop = map(round, ends)
        if start < stop:
            self._set((*self._box[:axis], (start, stop), *self._box[axis + 1 :]))

    def _arm(self) -> None:
        context = self._context
        if not self.draw.isChecked() or context.source is None:
            return self._restore()
        # Or a layer that is being painted would take the drag too.
        context.viewer.layers.selection.active = context.outputs.layers().get(RESULT, context.source.layer)
        self._backdrop.show()
        camera(context.viewer).mouse_pan = False
        context.session.say(_PROMPT)

    def _disarm(self) -> None:
        if self.draw.isChecked():
            self.draw.setChecked(False)
            self._restore()

    def _restore(self) -> None:
        self._backdrop.hide()
        camera(self._context.viewer).mouse_pan = True
        if self._context.session.message == _PROMPT:
            self._context.session.say("")

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        if not self.draw.isChecked() or event.button != 1:
            return
        press, pixel, canvas = np.array(event.position), np.array(event.pos), canvas_widget(viewer)
        band = QFrame(canvas or self)
        band.setStyleSheet("background: transparent; border: 2px solid rgb(255,210,60); border-radius: 0")
        band.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        try:
            yield
            while event.type == "mouse_move":
                band.setGeometry(QRect(_point(pixel), _point(event.pos)).normalized())
                band.setVisible(canvas is not None)
                yield
        finally:
            band.deleteLater()
        if self.draw.isChecked() and np.abs(event.pos - pixel).min() >= _LEAST_PIXELS:
            self._disarm()
            self._crop(press, event)

    def _crop(self, press: np.ndarray, event: Any) -> None:
        source, viewer, shape, box = self._context.source, self._context.viewer, self._shape, list(self._box)
        assert source
        ends = np.array([source.voxel_at(each, viewer) for each in (press.tolist(), event.position)])
        across = [
            axis for axis in range(len(shape)) if axis + viewer.dims.ndim - len(shape) in event.dims_displayed
        ]
        if len(across) == 3:  # the rectangle lies in the middle of the box, square to the nearest axis
            ray = source.voxel_at((press + event.view_direction).tolist(), viewer) - ends[0]
            scan = self._context.builder.scan
            along = across.pop(int(np.argmax(np.abs(ray * (scan.spacing if scan else 1)))))
            ends += np.outer((np.mean(box[along]) - ends[:, along]) / ray[along], ray)
        for axis in across:
            low, high = np.rint(np.sort(ends[:, axis])).astype(int).tolist()
            box[axis] = max(low, 0), min(high + 1, shape[axis])
        if all(start < stop for start, stop in box):
            self._set(tuple(box))
        else:
            self._context.session.say("That rectangle lies beside the scan.")


def _point(pixel: Any) -> QPoint:
    return QPoint(round(pixel[0]), round(pixel[1]))
