"""A sortable table. It makes no item for a cell, so a million rows cost little."""

from typing import Any, cast

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_maxtree.files.tables import Table

_ROOT = QModelIndex()
_CENTRED_AND_WRAPPED = int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextWordWrap)
_HEADER_MARGINS = 32  # pixels, with room for the sorting arrow


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.table: Table | None = None
        self.order = np.zeros(0, np.intp)  # the table's row in each of the view's

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() or self.table is None else len(self.table.columns)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if (
            self.table is None
            or role != Qt.ItemDataRole.DisplayRole
            or orientation != Qt.Orientation.Horizontal
        ):
            return None
        column = self.table.columns[section]
        return f"{column.title} ({column.unit})" if column.unit else column.title

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return int(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if self.table is None or role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.table.columns[index.column()].values[self.order[index.row()]].item()
        if not isinstance(value, float):
            return str(value)
        return "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"

    def show(self, table: Table | None, column: int, descending: bool) -> None:
        self.beginResetModel()
        self.table, self.order = table, np.zeros(0, np.intp)
        if table is not None:
            values = table.columns[column if column < len(table.columns) else 0].values
            values = np.unique(values, return_inverse=True)[1] if values.dtype.kind == "U" else values
            # Either way ties stay in the table's order, and NaN comes last.
            keys = values if not descending else -values if values.dtype.kind == "f" else ~values
            self.order = np.argsort(keys, kind="stable")
        self.endResetModel()


class TableView(QTableView):
    """Shows a `Table`, at first in falling order of its second column."""

    chosen = Signal(int)  # the user's choice, as a row of the `Table`

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self._selection = cast(QItemSelectionModel, self.selectionModel())
        self._selection.selectionChanged.connect(self._report)
        rows, self._header = (
            cast(QHeaderView, self.verticalHeader()),
            cast(QHeaderView, self.horizontalHeader()),
        )
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 4)
        self._header.setSortIndicatorShown(True)
        self._header.setSortIndicator(1, Qt.SortOrder.DescendingOrder)
        self._header.setResizeContentsPrecision(50)
        self._header.setDefaultAlignment(Qt.AlignmentFlag(_CENTRED_AND_WRAPPED))
        self._header.sortIndicatorChanged.connect(self._sort)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setCornerButtonEnabled(False)
        self._marking = False

    @property
    def table(self) -> Table | None:
        return self._model.table

    @property
    def order(self) -> np.ndarray:
        return self._model.order

    def show_table(self, table: Table | None) -> None:
        self._arrange(table)
        metrics = self._header.fontMetrics()
        self._header.setFixedHeight(2 * metrics.height() + 6)
        for column in range(self._model.columnCount()):  # titles in two lines let more columns in
            words = self._model.headerData(column, Qt.Orientation.Horizontal).split()
            splits = ((words[:at], words[at:]) for at in range(len(words)))
            title = min(max(metrics.horizontalAdvance(" ".join(line)) for line in each) for each in splits)
            self.setColumnWidth(column, max(title + _HEADER_MARGINS, self.sizeHintForColumn(column)))

    def mark(self, row: int | None) -> None:
        """Select a row of the `Table`, or none, without a `chosen` signal."""
        rows = np.flatnonzero([] if row is None else self.order == row)
        self._marking = True
        if len(rows):
            self.selectRow(int(rows[0]))
        else:
            self.clearSelection()
        self._marking = False

    def _arrange(self, table: Table | None) -> None:
        column, order = self._header.sortIndicatorSection(), self._header.sortIndicatorOrder()
        self._model.show(table, column, order == Qt.SortOrder.DescendingOrder)

    def _sort(self) -> None:
        row = self.selected()
        self._arrange(self.table)
        self.mark(row)
        self.scrollToTop()

    def selected(self) -> int | None:
        rows = self._selection.selectedRows()
        return int(self.order[rows[0].row()]) if rows else None

    def _report(self) -> None:
        if not self._marking and (row := self.selected()) is not None:
            self.chosen.emit(row)
