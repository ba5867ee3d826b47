"""The list of marks, with the sharing limit and the buttons that use the marks' result."""

from magicgui.widgets import CheckBox
from qtpy.QtCore import QSignalBlocker, QSize, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from napari_maxtree.widgets.controls.basic import bind, button, row, tip, without_margins
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.marks.dots import COLOURS, UNUSABLE
from napari_maxtree.widgets.marks.highlight import Highlight
from napari_maxtree.widgets.marks.marker import Marker
from napari_maxtree.widgets.marks.sharing_limit import SharingLimitRow
from napari_maxtree.widgets.scan.context import Context


class MarkList(QWidget):
    def __init__(self, context: Context, marker: Marker, highlight: Highlight) -> None:
        super().__init__()
        self._marker, self._highlight, session = marker, highlight, context.session
        self.sharing_limit = SharingLimitRow(context, marker)
        self.rows = _Rows()
        self.note = small_label()
        self.delete = button("Delete", "Delete the selected mark, or else the last one.", self._delete)
        self.clear = button("Clear", "Delete all of these marks.", lambda: marker.delete(*marker.entries))
        self.extract = button(
            "Extract",
            "Make a Labels layer of what the selected mark owns, or else of all that the marks keep.",
            lambda: marker.extract(highlight.entry),
        )
        self.as_region = button(
            "Use as region",
            "Build the tree on what the marks leave, so that shapes are judged without what touched them. "
            "Measuring and export need no such step.",
            marker.use_as_region,
        )
        self.show_gone = CheckBox(
            text="Show what is gone", tooltip=tip("In magenta, so that a Keep can be put on it.")
        )
        self.unmarked_stays = CheckBox(
            text="Unmarked stays",
            tooltip=tip("Take away only what the Remove marks own, even when there is a Keep."),
        )
        bind(
            self.show_gone,
            session.events.show_removed,
            lambda: session.show_removed,
            lambda wanted: setattr(session, "show_removed", wanted),
        )
        bind(
            self.unmarked_stays,
            session.events.recipe,
            lambda: session.recipe.separation.unmarked_stays,
            lambda wanted: marker.edit(unmarked_stays=wanted),
        )
        layout = without_margins(QVBoxLayout(self), 3)
        layout.addWidget(self.sharing_limit)
        layout.addWidget(row(self.show_gone, self.unmarked_stays))
        layout.addWidget(row(self.delete, self.clear, self.extract, self.as_region))
        layout.addWidget(self.rows, 1)
        layout.addWidget(self.note)
        self.rows.itemSelectionChanged.connect(self._on_selection)
        self.rows.delete_pressed.connect(self._delete)
        self.rows.escape_pressed.connect(highlight.deselect)
        marker.changed.connect(self._show)
        highlight.selected.connect(self._show_selection)
        self._show()

    def _delete(self) -> None:
        entry = self._highlight.entry
        self._marker.delete(*([entry] if entry else self._marker.entries[-1:]))

    def _on_selection(self) -> None:
        rows = [index.row() for index in self.rows.selectedIndexes()]
        self._highlight.select(self._marker.entries[rows[0]] if rows else None)

    def _show(self) -> None:
        entries, effects, rows = self._marker.entries, self._marker.effects, self.rows
        has_grown = len(entries) > rows.count()
        with QSignalBlocker(rows):
            while rows.count() > len(entries):
                rows.takeItem(rows.count() - 1)
            while rows.count() < len(entries):
                rows.addItem(QListWidgetItem())
        for index, entry in enumerate(entries):
            item, fault = rows.item(index), effects.fault(entry) if effects else None
            item.setText(f"{entry.name}: {fault.brief}" if fault else f"{entry.name}  {entry.place}")
            item.setToolTip(tip(f"Not used: {fault.sentence}.") if fault else "")
            item.setData(
                Qt.ItemDataRole.DecorationRole, QColor(UNUSABLE if fault else COLOURS[entry.mark.keep])
            )
        if effects or not entries:  # keep the old text until the new is known, or the list would jump
            self.note.setText(effects.describe() if effects else "")
            self.note.setVisible(bool(self.note.text()))
        if has_grown:
            rows.scrollToBottom()
        self._show_selection()

    def _show_selection(self) -> None:
        entries, effects, entry = self._marker.entries, self._marker.effects, self._highlight.entry
        with QSignalBlocker(self.rows):
            self.rows.setCurrentRow(entries.index(entry) if entry in entries else -1)
        is_parted = bool(effects and effects.parted)
        self.delete.setEnabled(bool(entries))
        self.clear.setEnabled(bool(entries))
        self.extract.setEnabled(entry is not None or any(each.seed is not None for each in entries))
        self.as_region.setEnabled(is_parted)


class _Rows(QListWidget):
    delete_pressed = Signal()
    escape_pressed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip(
            tip("Select a mark to highlight all that it owns. Right-click a place to find its mark.")
        )
        self.setStyleSheet("QListWidget { font-size: 11px; } QListWidget::item { padding: 0; margin: 0; }")
        self.setIconSize(QSize(9, 9))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def sizeHint(self) -> QSize:
        return QSize(100, 3 * self.fontMetrics().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self.delete_pressed.emit()
        elif event.key() == Qt.Key.Key_Escape:
            self.escape_pressed.emit()
        else:
            super().keyPressEvent(event)
