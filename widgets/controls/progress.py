"""The line that shows what a worker is doing."""

import time

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QGridLayout, QLabel, QProgressBar, QPushButton, QSizePolicy, QWidget

from napari_maxtree.tree.catalog import is_compiling
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.controls.basic import without_margins

COMPILING = "First run: compiling for this computer. This happens only once."
_POLL_MS = 100
_PULSE_SECONDS, _PULSES = 0.5, 10


def plain_label(text: str = "") -> QLabel:
    """A label that wraps, never widens its panel, and never reads a file's name as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def small_label() -> QLabel:
    """A `plain_label` for hints and summaries."""
    label = plain_label()
    label.setStyleSheet("font-size: 11px")
    return label


class ProgressRow(QWidget):
    """A message, a bar and Cancel, shown while a request takes long enough to notice."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self.message = plain_label()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.cancel = QPushButton("Cancel")
        self.cancel.clicked.connect(lambda: worker.cancel())
        layout = without_margins(QGridLayout(self))
        layout.addWidget(self.message, 0, 0, 1, 2)
        layout.addWidget(self.bar, 1, 0)
        layout.addWidget(self.cancel, 1, 1)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        worker.changed.connect(self._follow)
        self.hide()

    def _follow(self) -> None:
        if not self._worker.busy:
            self._timer.stop()
            self.hide()
        elif not self._timer.isActive():
            self._timer.start(_POLL_MS)

    def _poll(self) -> None:
        text = COMPILING if is_compiling() else self._worker.label
        fraction = self._worker.fraction
        self.message.setText(text)
        self.bar.setValue(round(100 * (_pulse() if fraction is None else fraction)))
        self.setVisible(bool(text))


def _pulse() -> float:
    """A fraction that swings between 0 and 1, for work of unknown length.

    Qt's own animation repaints the window without pause, and so keeps the interpreter lock from the work.
    """
    return abs(int(time.monotonic() / _PULSE_SECONDS) % (2 * _PULSES) - _PULSES) / _PULSES
