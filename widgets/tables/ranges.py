"""Adds the totals' plausible ranges to a table, once its own numbers are on show."""

from functools import partial

from qtpy.QtCore import QObject

from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.reports import Report
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import Follower
from napari_maxtree.widgets.tables.tab import TableTab


class Ranges(QObject):
    """They take two more masks, so they wait for the end of a drag."""

    def __init__(self, context: Context, follower: Follower, tab: TableTab) -> None:
        super().__init__(follower)
        self._context, self._follower, self._tab = context, follower, tab
        self._asked: Report | None = None
        self._worker = Worker(self)
        follower.status_changed.connect(self._follow)
        follower.worker.changed.connect(self._follow)

    def _follow(self) -> None:
        report, follower = self._tab.report, self._follower
        now = self._context.snapshot() if report is not None and report.lacks_ranges else None
        is_settled = not (follower.stale or follower.worker.busy or self._context.session.dragging)
        if now is None or follower.result is None or report is None or not is_settled:
            self._asked = None
            self._worker.cancel()
        elif report is not self._asked:
            self._asked, record = report, Record("", now.placement.series, now.whole)
            self._worker.submit(
                lambda _, cancel: now.run(record).with_ranges(report, cancel), partial(self._show, report)
            )

    def _show(self, report: Report, with_ranges: Report) -> None:
        if self._tab.report is report:
            self._tab.show_totals(with_ranges)
