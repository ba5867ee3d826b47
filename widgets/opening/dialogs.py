"""Non-modal dialogs for files that need more information: a series, or a raw layout."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QListWidget,
    QSpinBox,
    QWidget,
)

from napari_maxtree.files.raw import layout_in_name
from napari_maxtree.widgets.controls.progress import plain_label

Answer = Callable[..., object]  # takes keyword arguments of ``read``

_DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")


class Question(QDialog):
    """A form under a line of text. A subclass adds its rows, and then ``buttons``."""

    def __init__(self, parent: QWidget, title: str, text: str, verb: str = "Open") -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self.setMinimumWidth(480)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.confirm: Any = self.buttons.addButton(verb, QDialogButtonBox.ButtonRole.AcceptRole)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.form = QFormLayout(self)
        self.form.addRow(plain_label(text))


class SeriesDialog(Question):
    """Which of several series to open. Calls ``answer`` for each that is chosen."""

    def __init__(self, parent: QWidget, path: Path, descriptions: list[str], answer: Answer) -> None:
        super().__init__(parent, "Choose a series", f"{path.name} holds {len(descriptions)} series.")
        self._answer = answer
        self.series = QListWidget()
        self.series.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.series.addItems([f"{number}: {each}" for number, each in enumerate(descriptions, 1)])
        self.series.setCurrentRow(0)
        self.series.itemDoubleClicked.connect(self.accept)
        self.form.addRow(self.series)
        self.form.addRow(self.buttons)
        self.accepted.connect(self._reply)

    def _reply(self) -> None:
        for row in sorted(index.row() for index in self.series.selectedIndexes()):
            self._answer(series=row + 1)


class RawDialog(Question):
    """The shape, type and spacing of a headerless file."""

    def __init__(self, parent: QWidget, path: Path, answer: Answer) -> None:
        super().__init__(parent, "Open a raw file", f"{path.name} has no header. What does it hold?")
        self._answer = answer
        self._bytes = _size(path)
        shape, dtype = layout_in_name(path)
        if shape is None:
            shape, dtype = _cube(self._bytes, dtype)
        self.sizes = [_box(QSpinBox(), 1, size) for size in (*shape[::-1], 1)[:3]]
        self.steps = [step_box() for _ in range(3)]
        self.dtype = QComboBox()
        self.dtype.addItems(_DTYPES)
        self.dtype.setCurrentText("uint8" if dtype is None else dtype.name)
        self.big_endian = QCheckBox()
        self.offset = _box(QSpinBox(), 0, 0)
        self.verdict = plain_label()
        self.form.addRow("Width, height, slices", _row(self.sizes))
        self.form.addRow("Spacing in x, y, z", _row(self.steps))
        self.form.addRow("Type", self.dtype)
        self.form.addRow("Big-endian", self.big_endian)
        self.form.addRow("Bytes to skip", self.offset)
        self.form.addRow(self.verdict)
        self.form.addRow(self.buttons)
        for box in (*self.sizes, self.offset):
            box.valueChanged.connect(self._update_status)
        self.dtype.currentTextChanged.connect(self._update_status)
        self.accepted.connect(self._reply)
        self._update_status()

    def _update_status(self) -> None:
        voxels = math.prod(box.value() for box in self.sizes)
        needed = voxels * np.dtype(self.dtype.currentText()).itemsize + self.offset.value()
        fits = needed % 2**32 == self._bytes % 2**32
        self.verdict.setText(
            "That fits the file." if fits else f"That is {needed:,} bytes; the file holds {self._bytes:,}."
        )
        self.confirm.setEnabled(fits)

    def _reply(self) -> None:
        ndim = 3 if self.sizes[2].value() > 1 else 2
        dtype = np.dtype(self.dtype.currentText()).newbyteorder(">" if self.big_endian.isChecked() else "<")
        self._answer(
            shape=tuple(box.value() for box in self.sizes[:ndim])[::-1],
            spacing=tuple(box.value() for box in self.steps[:ndim])[::-1],
            dtype=dtype.name if dtype.isnative else dtype.str,
            offset=self.offset.value(),
        )


def _size(path: Path) -> int:
    """A file's size in bytes. A gzip file ends with its unpacked size, modulo 4 GiB."""
    if path.suffix.lower() != ".gz":
        return path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        return int.from_bytes(file.read(), "little")


def _cube(size: int, dtype: np.dtype | None) -> tuple[tuple[int, ...], np.dtype | None]:
    """A first guess: a cube, if one has that many bytes."""
    for guess in map(np.dtype, ("uint8", "uint16", "float32") if dtype is None else (dtype,)):
        side = round((size / guess.itemsize) ** (1 / 3))
        if side**3 * guess.itemsize == size:
            return (side,) * 3, guess
    return (1, 256, 256), dtype


def _box(box: Any, lowest: float, value: float) -> Any:
    box.setRange(lowest, 10**9)
    box.setValue(min(value, 10**9))
    return box


def step_box(value: float = 1.0) -> QDoubleSpinBox:
    """A spin box for a voxel's size along one axis."""
    box = QDoubleSpinBox()
    box.setDecimals(6)
    return _box(box, 1e-6, value)


def _row(boxes: list[QWidget]) -> QHBoxLayout:
    row = QHBoxLayout()
    for box in boxes:
        row.addWidget(box)
    return row
