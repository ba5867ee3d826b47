"""Reading and driving a tab of the tables' dock."""

import csv

from gui.panel_tools import answer_dialogs, click, drag, settle
from qtpy.QtWidgets import QMessageBox


def shown(tab):
    """The table as the user reads it: each header with its cells."""
    model = tab.view.model()
    return {
        model.headerData(column, tab.view.horizontalHeader().orientation()): [
            model.index(row, column).data() for row in range(model.rowCount())
        ]
        for column in range(model.columnCount())
    }


def click_row(tab, row):
    cell = tab.view.visualRect(tab.view.model().index(row, 0)).center()
    drag(tab.view.viewport(), (cell.x(), cell.y()))


def rows_in(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def saved(panel, button, path, monkeypatch):
    answer_dialogs(monkeypatch, path)
    click(button)
    settle(panel)
    return rows_in(path) if path.exists() else None


def answer_question(monkeypatch, word):
    """Press the button that starts with this word in each message box. Returns the list of their texts."""
    asked = []

    def answer(box):
        asked.append(box.text())
        next(each for each in box.buttons() if each.text().replace("&", "").startswith(word)).click()
        return box.result()

    monkeypatch.setattr(QMessageBox, "exec", answer)
    return asked
