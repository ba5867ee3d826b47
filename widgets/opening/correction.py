"""The dialog that corrects what a file says about its axes and the size of its voxels."""

from collections.abc import Callable

from napari.layers import Layer
from qtpy.QtWidgets import QComboBox, QGridLayout, QLabel, QWidget

from napari_maxtree.base.volume import SPACE
from napari_maxtree.files.axes import letters_of
from napari_maxtree.files.world import METRES, NO_UNIT
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.opening.dialogs import Question, step_box
from napari_maxtree.widgets.opening.layers import layer_origin

_MEANINGS = {
    "Z": "Slices (z)",
    "Y": "Rows (y)",
    "X": "Columns (x)",
    "T": "Time",
    "C": "Channels",
    "S": "Colours",
}
_PIXELS = "pixels"


class CorrectionDialog(Question):
    """A row for each axis of the layer's file. Sets the spacing itself; other axes need ``reopen``."""

    def __init__(self, parent: QWidget, layers: list[Layer], reopen: Callable[..., object]) -> None:
        layer = layers[0]  # any others are its picture's other colours
        super().__init__(parent, "Axes and voxel size", f"What are the axes of {layer.name}?", "Apply")
        self._layers, self._reopen = layers, reopen
        origin = layer_origin(layer)
        if origin is None:
            self._axes, sizes = SPACE[-geometry.spatial_ndim(layer) :], geometry.spatial_shape(layer)
        else:
            letters, sizes = zip(*origin.axes, strict=True)
            self._axes = origin.reading.get("axes", "".join(letters)).upper()
        spacing = geometry.stored_spacing(layer)
        steps = dict(zip(SPACE[::-1], spacing[::-1], strict=False))
        self._exact = [steps.get(axis, spacing[-1]) for axis in self._axes]
        self.meanings = [QComboBox() for _ in sizes]
        self.steps = [step_box(step) for step in self._exact]
        self._shown = [box.value() for box in self.steps]
        self.units = QComboBox()
        self.units.addItems([_PIXELS, *METRES])
        self.units.setCurrentText(geometry.layer_units(layer) or _PIXELS)
        self.verdict = plain_label()
        grid = QGridLayout()
        for column, heading in enumerate(("Length", "Is", "Voxel size")):
            grid.addWidget(QLabel(heading), 0, column)
        for row, (size, axis, meaning, step) in enumerate(
            zip(sizes, self._axes, self.meanings, self.steps, strict=True), 1
        ):
            meaning.addItems(list(_MEANINGS.values()))
            meaning.setCurrentText(_MEANINGS[axis])
            meaning.setEnabled(origin is not None)
            meaning.currentIndexChanged.connect(self._update_status)
            for column, widget in enumerate((QLabel(str(size)), meaning, step)):
                grid.addWidget(widget, row, column)
        grid.addWidget(QLabel("Unit"), len(sizes) + 1, 1)
        grid.addWidget(self.units, len(sizes) + 1, 2)
        for part in (grid, self.verdict, self.buttons):
            self.form.addRow(part)
        self.accepted.connect(self._apply)
        self._update_status()

    def _letters(self) -> str:
        return "".join(list(_MEANINGS)[meaning.currentIndex()] for meaning in self.meanings)

    def _update_status(self) -> None:
        letters = self._letters()
        for step, axis in zip(self.steps, letters, strict=True):
            step.setVisible(axis in SPACE)
        is_valid = letters_of(letters, len(letters)) is not None
        self.confirm.setEnabled(is_valid)
        if not is_valid:
            self.verdict.setText("One axis must be the rows and one the columns, and at most one the slices.")
        elif not self.meanings[0].isEnabled():
            self.verdict.setText("To change the axes too, open its file with Max-tree's Open.")
        else:
            again = "" if letters == self._axes else "The file is read again, and the layer replaced. "
            self.verdict.setText(f"{again}The file itself is not changed.")

    def _apply(self) -> None:
        letters = self._letters()
        # A box shows six decimals, and what was not edited keeps all its own.
        values = zip(letters, self.steps, self._shown, self._exact, strict=True)
        steps = {axis: exact if box.value() == shown else box.value() for axis, box, shown, exact in values}
        spacing = tuple(steps[axis] for axis in SPACE if axis in steps)
        units = self.units.currentText()
        if letters == self._axes:
            for layer in self._layers:
                geometry.set_spacing(layer, [spacing[axis] for axis in geometry.layer_order(layer)], units)
        else:
            self._reopen(axes=letters, spacing=spacing, units=units if units in METRES else NO_UNIT)
