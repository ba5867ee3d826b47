"""The recipe's named paths: their list, and the table, plot and pictures of the chosen one."""

import threading
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QGridLayout, QHBoxLayout, QWidget

from napari_maxtree.files.tables import Provenance
from napari_maxtree.network.edits import Point, VesselPath, unused_name
from napari_maxtree.network.files import PATH_FIGURE_SUFFIXES, save_routes
from napari_maxtree.network.routes import Route, network_of
from napari_maxtree.recipe.reports import Report
from napari_maxtree.widgets.controls.basic import button, tip, without_margins
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.origins import file_name, record_of
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.vessels.centrelines import Centrelines
from napari_maxtree.widgets.vessels.plots import DiameterPlot
from napari_maxtree.widgets.vessels.reslices import SectionView, StraightenedView
from napari_maxtree.widgets.vessels.tabs import tab_with_plot


class _Measured(NamedTuple):
    route: Route
    report: Report


class PathList(QWidget):
    changed = Signal()  # `route`, or the place that is looked at
    pointed = Signal(int)  # the user wants to see this point of it

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session, self.worker = context, context.session, context.worker(self)
        self._centrelines: Centrelines | None = None
        self._paths: tuple[VesselPath, ...] = ()
        self._found: dict[str, _Measured | str] = {}
        self.saver = context.worker(self)
        self.chosen: str | None = None
        self.route: Route | None = None
        self.names = QComboBox()
        self.names.setEditable(True)
        self.names.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.names.setCompleter(None)
        self.names.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.names.setToolTip(tip("The paths, which are saved with your work. Type to rename this one."))
        self.delete = button("Delete", "Delete this path.", lambda: self._replace(None))
        self.figure = button("Figure…", "Save all paths, straightened and plotted.", self._save_figure)
        layout = without_margins(QHBoxLayout(self), 4)
        for widget in self.names, self.delete, self.figure:
            layout.addWidget(widget, int(widget is self.names))

        self.plot, self.straightened, self.section = DiameterPlot(), StraightenedView(), SectionView()
        self._pictures = QWidget()
        grid = without_margins(QGridLayout(self._pictures), 2)
        grid.addWidget(self.straightened, 0, 0)
        grid.addWidget(self.plot, 1, 0)
        grid.addWidget(self.section, 0, 1, 2, 1)
        for line, rows, columns in (0, 2, 3), (1, 3, 1):
            grid.setRowStretch(line, rows)
            grid.setColumnStretch(line, columns)
        self.tab = tab_with_plot(context, "Path", self._pictures, 0.7)
        self.tab.view.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)

        for signal in self.tab.chosen, self.plot.pointed, self.straightened.pointed:
            signal.connect(self._point_at)
        self.plot.references_moved.connect(lambda references: self._edit(references=references))
        self.tab.cleared.connect(self._on_closed)
        self.names.activated.connect(lambda index: self.choose(self.names.itemText(index)))
        self.names.lineEdit().editingFinished.connect(self._rename)
        self._session.events.recipe.connect(self._on_recipe)
        self._present()

    def follow(self, centrelines: Centrelines | None) -> None:
        self._centrelines = centrelines
        self._measure()

    def set_stale(self, why: str) -> None:
        self.tab.set_stale(why)
        self._pictures.setEnabled(not why)
        self.figure.setEnabled(not why and any(isinstance(each, _Measured) for each in self._found.values()))

    def add(self, start: Point, stop: Point, frame: tuple[int, ...]) -> None:
        paths = self._session.recipe.paths
        self.chosen = unused_name(paths)
        self._session.change(paths=(*paths, VesselPath(self.chosen, start, stop, frame=frame)))

    def choose(self, name: str | None) -> None:
        self.chosen = name
        self._present()
        Tables.of(self._context).raise_tab(self.tab)

    @property
    def _path(self) -> VesselPath | None:
        return next((each for each in self._paths if each.name == self.chosen), None)

    def _on_recipe(self) -> None:
        if (now := self._context.snapshot()) and now.recipe.paths != self._paths:
            self._measure()

    def _measure(self) -> None:
        centrelines, now = self._centrelines, self._context.snapshot()
        if centrelines and now and self._context.why_stale(centrelines.snapshot, "pruned"):
            return  # new centrelines will follow
        before, self._paths = self._paths, now.recipe.paths if centrelines and now else ()
        if not (centrelines and now and self._paths):
            self.worker.cancel()
            return self._take({}, False)
        added = [each.name for each in self._paths if each.name not in {old.name for old in before}]
        self.chosen = self.chosen if self._path or not added else added[-1]
        record, origin = record_of(now), centrelines.report.rows.origin

        def work(_: object, cancel: threading.Event) -> dict[str, _Measured | str]:
            run = now.run(record)
            routes = run.pipeline.paths(run.recipe, cancel)
            return {
                each.name: route
                if isinstance(route := routes[each.name], str)
                else _Measured(route, run.path_report(each, route, origin))
                for each in run.recipe.paths
            }

        self.worker.submit(work, partial(self._take, is_new=len(added) == 1), "Measuring along the path…")

    def _take(self, found: dict[str, _Measured | str], is_new: bool) -> None:
        self._found = found
        self._present()
        if is_new:
            Tables.of(self._context).raise_tab(self.tab)

    def _present(self) -> None:
        found, path, centrelines = self._found.get(self.chosen or ""), self._path, self._centrelines
        self.names.clear()
        self.names.addItems([each.name for each in self._paths])
        self.names.setCurrentIndex(self._paths.index(path) if path else -1)
        self.names.setEnabled(bool(self._paths))
        self.delete.setEnabled(path is not None)
        self.route = None
        if isinstance(found, _Measured) and path and centrelines:
            self.route = route = found.route
            self.plot.display(route, network_of(route).units or "px", path.references)
            self.tab.present(found.report, file_name(centrelines.snapshot, "path"))
            self._show_place()
        else:
            self.tab.clear()
            if isinstance(found, str):
                self._session.say(f"{self.chosen}: {found}.")
        self.set_stale(self._context.why_stale(centrelines.snapshot, "pruned") if centrelines else "")
        self.changed.emit()

    def _show_place(self) -> None:
        if self.route is not None:
            places = self.plot.cursor_at, self.plot.lesion_at, len(self.route.flags) // 2
            for view in self.straightened, self.section:
                view.display(self.route, next(each for each in places if each is not None))

    def _point_at(self, place: int) -> None:
        self.plot.point_at(place)
        self.tab.mark(place)
        self._show_place()
        self.pointed.emit(place)

    def _on_closed(self) -> None:
        if self.route is not None:
            self.choose(None)

    def _rename(self) -> None:
        name = self.names.currentText().strip()
        if self._path and name and name not in (each.name for each in self._session.recipe.paths):
            self._edit(name=name)
        else:
            self.names.setEditText(self.chosen if self._path else "")
        self.names.clearFocus()

    def _edit(self, **fields: object) -> None:
        if path := self._path:
            self._replace(replace(path, **fields))  # type: ignore[arg-type]

    def _replace(self, new: VesselPath | None) -> None:
        old, paths = self._path, self._session.recipe.paths
        self.chosen = new.name if new else next((each.name for each in self._paths if each != old), None)
        self._session.change(paths=tuple(filter(None, (new if each == old else each for each in paths))))

    def _save_figure(self) -> None:
        routes = {name: each.route for name, each in self._found.items() if isinstance(each, _Measured)}
        if not (routes and self._centrelines):
            return
        name, say = file_name(self._centrelines.snapshot, "paths"), self._session.say
        if path := try_ask_file(say, self, "Save a figure of the paths", name, *PATH_FIGURE_SUFFIXES):
            self.saver.enqueue(
                lambda *_: save_routes(path, routes, Provenance()),
                lambda _: say(f"Saved {path.name}."),
                f"Drawing {path.name}…",
            )
