"""One table with its totals, its warning when it is out of date, and the ways to save it."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QApplication, QMessageBox, QVBoxLayout, QWidget

from napari_maxtree import Cancelled
from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.wording import counted
from napari_maxtree.files.tables import Rows, save_rows, write_rows
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.reports import Report, Run
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.controls.basic import button, row, without_margins
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.tables.scope import ScopeMenu
from napari_maxtree.widgets.tables.view import TableView

_WARNING = "background: rgb(255, 200, 60); color: black; font-weight: bold; padding: 2px 4px"


class OtherFrames(NamedTuple):
    """How a worker gets the same report for another time point or channel."""

    record: Record
    command: str
    shown: FrameIndex
    run_at: Callable[[FrameIndex], Run]
    report_of: Callable[[Run, Cancel], Report]

    def report_at(self, frame: FrameIndex, with_ranges: bool, cancel: Cancel) -> Report:
        report = self.report_of(run := self.run_at(frame), cancel)
        return run.with_ranges(report, cancel) if with_ranges else report


class TableTab(QWidget):
    """One tab of the tables dock. Create it with `Tables.add`."""

    presented = Signal()
    cleared = Signal()
    chosen = Signal(int)  # by the user, as a row of the `Table`
    update_asked = Signal()

    def __init__(self, title: str, worker: Worker, say: Callable[[str], object]) -> None:
        super().__init__()
        self.title, self.worker, self._say = title, worker, say
        self.report: Report | None = None
        self.stale = ""
        self._name = title
        self._others: OtherFrames | None = None
        self.view, self.line, self.banner = TableView(), plain_label(), plain_label()
        self.line.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.banner.setStyleSheet(_WARNING)
        self.again = button("Update", "Measure what is shown now.", self.update_asked.emit)
        self._warning = row(self.banner, self.again, stretch=0)
        self.scope = ScopeMenu(
            "one", "Which time points and channels are saved. The others are measured then."
        )
        self.copy = button("Copy", "Copy the rows on show, for a spreadsheet.", self._copy)
        self.save_totals = button(
            "Totals…", "Save the totals as CSV, a row for each frame.", lambda: self._save(totals=True)
        )
        self.save = button(
            "Save CSV…",
            "Save the table with every digit, and with the file, frame and recipe that made it.",
            lambda: self._save(totals=False),
        )
        self.actions_row = row(self.scope.menu, self.copy, self.save_totals, self.save)  # the dock places it
        layout = without_margins(QVBoxLayout(self), 2)
        for widget in self._warning, self.line, self.view:
            layout.addWidget(widget, int(widget is self.view))
        self.view.chosen.connect(self.chosen)
        worker.changed.connect(self._refresh)

    def present(self, report: Report, name: str, others: OtherFrames | None = None) -> None:
        """Show fresh numbers in place of any before. ``name`` is suggested for their file."""
        self._name, self._others, self.stale = name, others, ""
        self.view.show_table(report.table)
        self.show_totals(report)
        self.presented.emit()

    def show_totals(self, report: Report) -> None:
        """Take a report of the rows that are on show."""
        others = self._others
        self.report, frame = (
            report,
            others.record.series.title(others.shown) if others else report.rows.origin.frame,
        )
        line = " ".join([report.line, *report.warnings])
        self.line.setText(f"{frame}: {line}" if frame else line)
        self._refresh()

    def clear(self) -> None:
        """Take the tab away, as its × does."""
        if self.report is not None:
            self.report, self._others, self.stale = None, None, ""
            self.view.show_table(None)
            self._refresh()
            self.cleared.emit()

    def set_stale(self, why: str) -> None:
        """Show "Out of date: <why>", or with "" hide that warning."""
        if self.report is not None and why != self.stale:
            self.stale = why
            self._refresh()

    def mark(self, index: int | None) -> None:
        """Select a row of the `Table`, with no `chosen` signal."""
        self.view.mark(index)

    def _refresh(self) -> None:
        report, others = self.report, self._others
        self.banner.setText(f"Out of date: {self.stale}.")
        self._warning.setVisible(bool(self.stale))
        self.line.setVisible(not self.stale)
        self.view.setEnabled(not self.stale)
        self.scope.offer(*((others.record.series, others.shown) if others else (Series(), ())))
        self.scope.menu.enabled = not self.stale
        self.save_totals.setVisible(report is not None and report.totals is not report.rows)
        for each in self.copy, self.save, self.save_totals:
            each.setEnabled(report is not None and not self.worker.busy)

    def _agrees_to_stale(self, verb: str) -> bool:
        if not self.stale:
            return True
        box = QMessageBox(
            QMessageBox.Icon.Warning, "Out of date", "", QMessageBox.StandardButton.Cancel, self
        )
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(f"These numbers are out of date: {self.stale}.")
        box.setInformativeText("Their columns file, frame and recipe say what they were made from.")
        anyway = box.addButton(f"{verb} the old numbers", QMessageBox.ButtonRole.AcceptRole)
        box.setDefaultButton(QMessageBox.StandardButton.Cancel)
        box.exec()
        box.deleteLater()
        return box.clickedButton() is anyway

    def _copy(self) -> None:
        report, order = self.report, self.view.order
        if report is not None and self._agrees_to_stale("Copy"):
            text = io.StringIO()
            write_rows(text, [report.rows.taken(order)], "\t")
            QApplication.clipboard().setText(text.getvalue())
            lacking = (
                " Their recipe needs a preset, which only Save CSV writes."
                if report.rows.origin.preset
                else ""
            )
            self._say(f"Copied {counted(len(order), 'row')}.{lacking}")

    def _save(self, totals: bool) -> None:
        # Taken now: newer numbers may come while a dialog is open.
        report, order, others, is_stale = self.report, self.view.order, self._others, bool(self.stale)
        frames = [] if is_stale or len(self.scope.frames) == 1 else self.scope.frames
        if report is None or not self._agrees_to_stale("Save"):
            return
        name = f"{self._name} totals" if totals else self._name
        path = try_ask_file(self._say, self, "Save the table", name, ".csv")
        if path is None:
            return

        def pick(each: Report) -> Rows:
            if totals:
                return each.totals
            return each.rows.taken(order) if each is report and not frames else each.rows

        def work(progress: Progress, cancel: Cancel) -> int:
            shown = report
            if totals and others and report.lacks_ranges and not is_stale:
                shown = others.report_at(others.shown, True, cancel)
            parts = (
                _gathered(shown, others, frames, pick, totals, progress, cancel)
                if others and frames
                else [pick(shown)]
            )
            save_rows(path, parts)
            return sum(part.length for part in parts)

        self.worker.submit(
            work, lambda rows: self._saved(path, rows, report, len(frames), is_stale), f"Saving {path.name}…"
        )

    def _saved(self, path: Path, rows: int, report: Report, frames: int, is_stale: bool) -> None:
        frame = report.rows.origin.frame
        of = f" of {frames} frames" if frames else f" of {frame} only" if frame else ""
        self._say(f"Saved {path.name}: {counted(rows, 'row')}{of}{', out of date' if is_stale else ''}.")


def _gathered(
    shown: Report,
    others: OtherFrames,
    frames: list[FrameIndex],
    pick: Callable[[Report], Rows],
    with_ranges: bool,
    progress: Progress,
    cancel: Cancel,
) -> list[Rows]:
    parts = []
    for done, frame in enumerate(frames, 1):
        report = shown if frame == others.shown else others.report_at(frame, with_ranges, cancel)
        origin = others.record.narrowed(frames).of(others.command, frame, None)
        parts.append(pick(report)._replace(origin=origin).led_by(others.record.series.places(frame)))
        if cancel is not None and cancel.is_set():
            raise Cancelled("cancelled")
        if progress is not None:
            progress(done / len(frames))
    return parts
