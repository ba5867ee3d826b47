"""The page about the structure that was clicked."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_maxtree.job.wording import describe_pick, quantity
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.controls import Form, button, row, tip
from napari_maxtree.widgets.panel.picker import Picker
from napari_maxtree.widgets.progress import plain_label


class PickPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._job = job = context.job
        self.picker = picker = Picker(context)
        self.inner = button("Inner", "The smaller structure inside this one.", lambda: self._step(-1))
        self.enclosing = button("Enclosing", "The larger structure around this one.", lambda: self._step(1))
        self.keep = button("Keep this", "Pin it: it stays, whatever λ is.", lambda: job.pin(keep=True))
        self.remove = button("Remove this", "Pin it: it goes, whatever λ is.", lambda: job.pin(keep=False))
        self.undo = button("Undo pin", "Take back the latest pin.", job.undo_pin)
        self.set_threshold = button(
            "Set λ from this", "Move λ to where this structure just passes.", job.threshold_from_pick
        )
        self.extract = button("Extract", "Make a Labels layer of this structure.", picker.extract)
        self._hint = plain_label("Click a structure, in a slice or in the 3-D view.")
        self.level = plain_label()
        self._levels = context.worker(self)
        self._table = QWidget()
        self.values = {name: QLabel() for name in ATTRIBUTES}
        self._table.setStyleSheet("font-size: 11px")
        lines = QVBoxLayout(self._table)
        lines.setContentsMargins(0, 0, 0, 0)
        lines.setSpacing(0)
        lines.addWidget(self.level)
        for name, value in self.values.items():
            label = QLabel(ATTRIBUTES[name].label)
            label.setToolTip(tip(ATTRIBUTES[name].tooltip))
            value.setTextFormat(Qt.TextFormat.PlainText)
            lines.addWidget(row(label, value, stretch=0))

        self.add(row(self.inner, self.enclosing, self.extract))
        self.add(row(self.keep, self.remove))
        self.add(row(self.set_threshold, self.undo))
        self.add(self._hint)
        self.add(self._table)
        job.events.pins.connect(lambda: self.undo.setEnabled(bool(job.pins)))
        picker.lit.connect(self._show)
        job.events.recipe.connect(self._find_level)
        picker.lit.connect(lambda measures: context.show_page("Pick") if measures else None)
        self.undo.setEnabled(False)
        self._show(None)

    def _step(self, steps: int) -> None:
        self._job.pick = self._job.pick and self._job.pick.moved(steps)

    def _find_level(self) -> None:
        pick, settings, pins = self._job.pick, self._job.settings, self._job.pins
        self._levels.cancel()
        if pick:
            self._levels.submit(lambda *_: describe_pick(pick, settings, pins), self.level.setText)

    def _show(self, measures: dict[str, float] | None) -> None:
        pick = self._job.pick
        self._find_level()
        for each in self.keep, self.remove, self.set_threshold, self.extract:
            each.setEnabled(pick is not None)
        self.inner.setEnabled(pick is not None and pick.step > 0)
        self.enclosing.setEnabled(pick is not None and pick.node != 0)
        self._hint.setVisible(pick is None)
        self._table.setVisible(pick is not None)
        for name, value in (measures or {}).items():
            self.values[name].setText(quantity(value, self._job.unit(name)))
