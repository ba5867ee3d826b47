"""The page for the mask's centrelines, their branches and the paths along them."""

from functools import partial
from typing import Any

from napari.layers import Points
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QButtonGroup

from napari_maxtree.base.wording import counted
from napari_maxtree.files.tables import save_rows
from napari_maxtree.network.files import NETWORK_SUFFIXES, save_network
from napari_maxtree.network.report import MEASURES
from napari_maxtree.session.network_drawing import LOCAL_DIAMETER
from napari_maxtree.session.tube_mesh import MOST_POLYLINES
from napari_maxtree.widgets.base.geometry import layer_units
from napari_maxtree.widgets.controls.basic import Form, button, explained_menu, make_toggle, menu, row
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import MOST_THINNED, Follower
from napari_maxtree.widgets.scan.line_layer import Drawing, LineLayer, Stroke
from napari_maxtree.widgets.scan.origins import file_name
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.ranges import Ranges
from napari_maxtree.widgets.vessels.centrelines import Centrelines, centreline_work
from napari_maxtree.widgets.vessels.legend import CanvasLegend
from napari_maxtree.widgets.vessels.paths import PathList
from napari_maxtree.widgets.vessels.picker import BRANCH, PATH, ROOT, CentrelinePicker
from napari_maxtree.widgets.vessels.plots import DiameterHistogram
from napari_maxtree.widgets.vessels.prune_row import PruneRow
from napari_maxtree.widgets.vessels.tabs import tab_with_plot
from napari_maxtree.widgets.vessels.tissue import TissueDistances

_LINE_PIXELS = 2.2
_TOOLS = {
    BRANCH: "A click selects a branch, and its row in the table.",
    PATH: "Two clicks add the way between them to the paths, with its sections.",
    ROOT: "A click makes the nearer end of a branch the root that generations are counted from.",
}
_FORMATS = {
    ".vtk": ("VTK", "Polylines with radii and measures, for 3D Slicer, ParaView and VMTK."),
    ".graphml": ("GraphML", "The graph of junctions and branches, with all its loops."),
    ".swc": ("SWC", "A tree for each piece. Each loop is opened at one end of its thinnest branch."),
    ".csv": ("CSV", "A row for each branch."),
}


class VesselsPage(Form):
    """Finds centrelines. It takes the canvas's clicks only while it is visible and has some."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session, self._is_shown = context, context.session, False
        self._drawing: Drawing | None = None
        self.follower = Follower(
            self,
            context,
            "network",
            centreline_work,
            "Finding centrelines…",
            upstream="uncorrected",
            most_voxels=MOST_THINNED,
        )
        self.saver = context.worker(self)
        self.lines, self.histogram = LineLayer(context, "centrelines", has_depth=True), DiameterHistogram()
        self.middles = DerivedLayer(context)
        self.legend = CanvasLegend(context, self.lines)
        self.tab = tab_with_plot(context, "Branches", self.histogram, 0.33)
        self.paths = PathList(context)
        self.picker = CentrelinePicker(context, self.lines, self.tab, self.paths)
        self.tissue = TissueDistances(self, context)
        self._make_controls()
        Ranges(context, self.follower, self.tab)

        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(self._update_status)
        for tab in self.tab, self.paths.tab:
            tab.update_asked.connect(self.follower.start)
        self.tab.cleared.connect(self._forget)
        self.lines.deleted.connect(self.tab.clear)
        self.colour_by.changed.connect(self._colour)
        self.picker.changed.connect(self._refresh)
        self.saver.changed.connect(self._refresh)
        context.builder.scan_changed.connect(self._refresh)
        self._refresh()

    def _make_controls(self) -> None:
        self.find = button(
            "Find centrelines",
            "Trace and measure the mask's vessels. The numbers then follow the settings.",
            self.follower.start,
        )
        self.prune = PruneRow(self._session)
        self.colour_by = menu(
            [
                ("Diameter at each point", LOCAL_DIAMETER),
                *((each.title, name) for name, each in MEASURES.items()),
            ],
            "The measure that colours the centrelines. A branch that has no such value is grey.",
        )
        self.tools = {
            name: button(name.capitalize(), words, partial(self.picker.choose_tool, name))
            for name, words in _TOOLS.items()
        }
        self.branch, self.path, self.root = self.tools.values()
        self.clear = button(
            "Clear", "Deselect the branch and the path. The path stays in the list.", self.picker.clear
        )
        tools = QButtonGroup(self)
        for tool in self.tools.values():
            tools.addButton(make_toggle(tool))
        self.branch.setChecked(True)
        self.hint = small_label()
        self.format = explained_menu(_FORMATS, "The format of the file.")
        self.save = button(
            "Save centrelines…", "Save the network on show, in the world of the scan's file.", self._save
        )
        self.add(row(self.find, self.tissue.find, stretch=0))
        self.add(self.prune, "Prune")
        self.add(self.colour_by, "Colour")
        self.add(row(*self.tools.values(), self.clear), "Click")
        self.add(self.paths, "Paths")
        self.add(row(self.save, self.format, stretch=0))
        self.add(self.hint)

    def showEvent(self, event: QShowEvent) -> None:
        self._is_shown = True
        self._refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        self._is_shown = False
        self.picker.take_clicks(False)

    def _present(self, was_started: bool) -> None:
        centrelines: Centrelines = self.follower.result
        self.histogram.display(*centrelines.histogram, centrelines.drawn.network.units or "px")
        self.tab.present(
            centrelines.report, f"{centrelines.snapshot.layer.name}_branches", centrelines.others
        )
        self._colour()
        self._share_table(centrelines)
        self.picker.follow(centrelines)
        self.paths.follow(centrelines)
        if was_started:
            Tables.of(self._context).raise_tab(self.tab)
            if self.lines.layer is not None:
                self.lines.layer.visible = True

    def _share_table(self, centrelines: Centrelines) -> None:
        """A hidden point on each branch holds its row, since the lines' own features are by vertex."""
        first, on = centrelines.drawn.network.lines.first, centrelines.snapshot
        middles = centrelines.drawn.polylines.points[(first[:-1] + first[1:] - 1) // 2]
        style: dict[str, Any] = {"visible": False, "size": 3, "ndim": middles.shape[1]}
        layer = self.middles.put(Points, middles, on.layer, "branches", on.placement.options, **style)
        layer.features = dict(centrelines.report.table)

    def _colour(self) -> None:
        if (centrelines := self.follower.result) is not None:
            shading = centrelines.drawn.shading(self.colour_by.value)
            strokes = [Stroke(centrelines.drawn.polylines, _LINE_PIXELS, shading.colours)]
            key = shading.key if len(centrelines.drawn.network) else None
            self._drawing = Drawing(centrelines.snapshot, lambda _: strokes, key)
            self.lines.show(None if self.follower.misplaced else self._drawing)

    def _update_status(self) -> None:
        follower = self.follower
        self.tab.set_stale(follower.stale)
        self.histogram.setEnabled(not follower.stale)
        self.picker.set_stale(follower.misplaced)
        self.paths.set_stale(follower.stale)
        if follower.result is not None:
            self.lines.show(None if follower.misplaced else self._drawing)
        self._refresh()

    def _forget(self) -> None:
        if self.follower.misplaced:
            self.lines.remove()
        self._drawing = None
        self.follower.forget()
        self.picker.follow(None)
        self.paths.follow(None)
        self._refresh()

    def _refresh(self) -> None:
        source, centrelines = self._context.source, None if self.follower.misplaced else self.follower.result
        self.find.setEnabled(source is not None)
        self.tissue.find.setEnabled(source is not None)
        self.prune.follow(centrelines and centrelines.drawn.network)
        self.prune.unit.setText((layer_units(source.layer) or "px") if source else "")
        for each in *self.tools.values(), self.clear:
            each.setEnabled(centrelines is not None)
        self.save.setEnabled(centrelines is not None and not self.follower.stale and not self.saver.busy)
        self.picker.take_clicks(self._is_shown and self.follower.result is not None)
        self.hint.setText(self._hint())

    def _hint(self) -> str:
        centrelines = self.follower.result
        if centrelines is None:
            return "Centrelines are traced in the mask of step 3."
        if self.follower.stale:
            return f"Out of date: {self.follower.stale}."
        if len(centrelines.drawn.network) > MOST_POLYLINES:
            return f"Only the {MOST_POLYLINES:,} longest branches are drawn. Filter the noise out first."
        if self.picker.tool == BRANCH:
            return "Click a centreline to find its row, or a row to find its branch."
        if self.picker.tool == ROOT:
            return "Click near the root. Without one, each piece is counted from its thickest end."
        return "Click where a path starts." if self.picker.start is None else "Now click where the path ends."

    def _save(self) -> None:
        if (centrelines := self.follower.result) is None:
            return
        network, origin = centrelines.drawn.network, centrelines.report.rows.origin
        suffixes = dict.fromkeys([self.format.value, *NETWORK_SUFFIXES])
        name = file_name(centrelines.snapshot, "network")
        path = try_ask_file(self._session.say, self, "Save the centrelines", name, *suffixes)
        if path is None:
            return

        def work(*_: object) -> str:
            if path.suffix.lower() == ".csv":  # the table knows the segments' names
                save_rows(path, [centrelines.report.rows])
            else:
                save_network(path, network, origin)
            said = f"Saved {path.name} ({origin.frame} only)." if origin.frame else f"Saved {path.name}."
            if path.suffix.lower() == ".swc" and (loops := int(network.totals()["loops"])):
                said += f" SWC has no loops: {counted(loops, 'loop')} opened, each at its thinnest branch."
            return said

        self.saver.enqueue(work, self._session.say, f"Saving {path.name}…")
