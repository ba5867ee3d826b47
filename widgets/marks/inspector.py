"""The structure that was clicked: its measures, its owner, and what can be done with it."""

from dataclasses import replace

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_maxtree.session.marking import with_mark
from napari_maxtree.session.wording import describe_pick, quantity
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.controls.basic import Form, button, row, tip, without_margins
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.marks.highlight import Highlight
from napari_maxtree.widgets.marks.marker import Marker
from napari_maxtree.widgets.scan.context import Context


class Inspector(Form):
    def __init__(self, context: Context, marker: Marker, highlight: Highlight) -> None:
        super().__init__()
        self._session = session = context.session
        self._marker, self._highlight = marker, highlight
        self.inner = button("Inner", "The smaller structure inside this one.", lambda: self._step(-1))
        self.enclosing = button("Enclosing", "The larger structure around this one.", lambda: self._step(1))
        self.extract = button("Extract", "Make a Labels layer of this structure.", highlight.extract)
        self.back = button("Back", "Deselect it, and see the list of marks (Esc).", highlight.deselect)
        self.keep = button(
            "Keep this", "Mark just this outline: it stays, whatever λ is.", lambda: self._mark(True)
        )
        self.remove = button(
            "Remove this", "Mark just this outline: it goes, whatever λ is.", lambda: self._mark(False)
        )
        self.set_threshold = button(
            "Set λ from this", "Move λ to where this structure just passes.", session.threshold_from_pick
        )
        self.owner, self.level = plain_label(), plain_label()
        self.show_owner = button("Show", "Highlight all that this mark owns.", self._show_owner)
        self._ownership = row(self.owner, self.show_owner, stretch=0)
        self._describing = context.worker(self)
        table = QWidget()
        self.values = {name: QLabel() for name in ATTRIBUTES}
        table.setStyleSheet("font-size: 11px")
        lines = without_margins(QVBoxLayout(table), 0)
        lines.addWidget(self.level)
        for name, value in self.values.items():
            label = QLabel(ATTRIBUTES[name].label)
            label.setToolTip(tip(ATTRIBUTES[name].tooltip))
            value.setTextFormat(Qt.TextFormat.PlainText)
            lines.addWidget(row(label, value, stretch=0))

        self.add(row(self.inner, self.enclosing, self.extract, self.back))
        self.add(row(self.keep, self.remove, self.set_threshold))
        self.add(self._ownership)
        self.add(table)
        highlight.highlighted.connect(self._show)
        session.events.recipe.connect(self._describe)
        marker.changed.connect(self._describe)

    def _step(self, steps: int) -> None:
        self._session.pick = self._session.pick and self._session.pick.moved(steps)

    def _mark(self, keep: bool) -> None:
        """Pin the picked structure, and deselect it so that the effect can be seen."""
        session = self._session
        if pick := session.pick:
            session.pick = None
            recipe = with_mark(session.recipe, replace(pick.pin(keep), frame=pick.built.frame))
            session.change(pins=recipe.pins, separation=recipe.separation)

    def _show_owner(self) -> None:
        if pick := self._session.pick:
            self._highlight.show_owner(pick.voxel)

    def _describe(self) -> None:
        pick, effects = self._session.pick, self._marker.effects
        settings, pins = self._session.settings, self._session.pins

        def describe(*_: object) -> tuple[str, str, bool]:
            assert pick
            owner = effects.describe_owner(pick.voxel) if effects else ""
            level = describe_pick(pick, settings, pins)
            if effects and effects.parted:
                level += " Outline and measures are from before the marks."
            return level, owner, bool(effects and effects.owner_at(pick.voxel))

        self._describing.cancel()
        if pick:
            self._describing.submit(describe, lambda texts: self._write(*texts))

    def _write(self, level: str, owner: str, is_owned: bool) -> None:
        self.level.setText(level)
        self.owner.setText(owner)
        self.show_owner.setVisible(is_owned)
        self._ownership.setVisible(bool(owner))

    def _show(self, measures: dict[str, float] | None) -> None:
        pick = self._session.pick
        self._describe()
        self.inner.setEnabled(pick is not None and pick.step > 0)
        self.enclosing.setEnabled(pick is not None and pick.node != 0)
        for name, value in (measures or {}).items():
            self.values[name].setText(quantity(value, self._session.unit(name)))
