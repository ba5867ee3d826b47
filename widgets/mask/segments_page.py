"""The page for the mask's named, coloured segments."""

import threading
from dataclasses import replace
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import (
    QColorDialog,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_maxtree.base.edits import Voxel
from napari_maxtree.base.segments import UNNAMED, Segment, merged, one_line, segments_of
from napari_maxtree.files import write
from napari_maxtree.files.slicer_segments import SUFFIX
from napari_maxtree.session import correcting
from napari_maxtree.session.correcting import BRANCH, PIECE, SUBTREE
from napari_maxtree.widgets.controls.basic import button, row, tip, without_margins
from napari_maxtree.widgets.controls.dialogs import ask_old_file, try_ask_file
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.mask.tools import PAINT, Edits, MaskTools, Tool
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.features import features_of
from napari_maxtree.widgets.scan.follower import MOST_THINNED, Computation, Follower
from napari_maxtree.widgets.scan.origins import file_name, record_of
from napari_maxtree.widgets.scan.second_image import read_onto
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import OtherFrames

_TOOLS = {
    PIECE: Tool("Piece", "Click a piece to put it into the segment."),
    SUBTREE: Tool("Subtree", "Click a branch to add it, and all beyond it from the root."),
    BRANCH: Tool("Branch", "Click a branch to put it into the segment."),
    PAINT: Tool("Brush", "Drag over the mask to name it. No voxel is added."),
}


class SegmentsPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.tools = tools = MaskTools(self, context, _TOOLS)
        self.piece, self.subtree, self.branch, self.brush = tools.buttons.values()
        self._listed: tuple[Segment, ...] = ()
        self._wanted: int | None = None  # the label to select once it is listed
        self.names = QListWidget()
        self.names.setToolTip(tip("Choose the segment that the tools add to. Double-click to rename it."))
        self.names.setMinimumHeight(3 * self.fontMetrics().height())
        self.names.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.names.setStyleSheet("QListWidget::item { padding: 0; margin: 0; border: none; min-height: 0; }")
        self.new = button("New", "Add an empty segment.", self._add)
        self.from_marks = button(
            "From marks", "Add a segment for what each Keep mark owns.", self._add_from_marks
        )
        self.colour = button("Colour…", "Choose this segment's colour.", self._ask_colour)
        self.delete = button("Delete", "Drop this segment. Its voxels stay in the mask.", self._delete)
        self.follower = Follower(
            self,
            context,
            "network",
            self._prepare,
            "Measuring the segments…",
            upstream="uncorrected",
            most_voxels=MOST_THINNED,
        )
        self.tab, self.saver = Tables.of(context).add("Segments"), context.worker(self)
        self.table = button("Table", "Measure each segment. The numbers then follow.", self.follower.start)
        self.save = button("Save…", "Save the segments as a .seg.nrrd, for 3D Slicer.", self._save)
        self.load = button(
            "Load…", "Make the mask that of a .seg.nrrd or a label image, with its names.", self._load
        )
        self.hint = small_label()
        layout = without_margins(QVBoxLayout(self), 4)
        layout.addWidget(row(self.new, self.from_marks, self.colour, self.delete))
        layout.addWidget(row(QLabel("Add"), *tools.buttons.values()))
        layout.addWidget(self.hint)
        layout.addWidget(self.names, 1)
        layout.addWidget(row(self.table, self.save, self.load))

        tools.clicked.connect(self._on_click)
        tools.changed.connect(self._refresh)
        self.names.currentRowChanged.connect(self._select)
        self.names.itemChanged.connect(self._rename)
        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(lambda: self.tab.set_stale(self.follower.stale))
        self.tab.update_asked.connect(self.follower.start)
        self.tab.cleared.connect(self.follower.forget)
        tools.overlay.shown.connect(self._share_table)
        self._refresh()

    @property
    def chosen(self) -> Segment | None:
        return self._listed[index] if 0 <= (index := self.names.currentRow()) < len(self._listed) else None

    def _taken(self) -> list[int]:
        view = self.tools.overlay.view
        return [
            *(view.mask.sizes if view else ()),
            *(each.label for each in (*self._listed, *self._session.recipe.segments)),
        ]

    def _add(self) -> None:
        self._edit(*correcting.new_segments(self._taken(), [None]))

    def _edit(self, segment: Segment) -> None:
        self._wanted = segment.label
        self._session.change(segments=merged(self._session.recipe.segments, [segment]))

    def _on_click(self, voxel: Voxel) -> None:
        tool, chosen, new = self.tools.tool, self.chosen, []
        assert tool
        if chosen is None or len(self._listed) == 1:  # it would change nothing
            chosen, *_ = new = correcting.new_segments(self._taken(), [None])
        label = chosen.label

        def work(now: Snapshot, cancel: threading.Event) -> Edits:
            return [correcting.repair(now.pipeline(), now.recipe, tool, [voxel], label, cancel)], new

        self.tools.correct(work, self._select_new)

    def _add_from_marks(self) -> None:
        taken = self._taken()
        self.tools.correct(
            lambda now, cancel: correcting.from_marks(now.pipeline(), now.recipe, taken, cancel),
            self._select_new,
        )

    def _select_new(self, edits: Edits) -> None:
        self._wanted = edits[1][0].label if edits[1] else self._wanted

    def _rename(self, item: QListWidgetItem) -> None:
        segment = self._listed[self.names.row(item)]
        name = one_line(item.text()) or segment.name
        if name != item.text():
            item.setText(name)
        elif name != segment.name:
            self._edit(replace(segment, name=name))

    def _ask_colour(self) -> None:
        if (segment := self.chosen) and (
            colour := QColorDialog.getColor(QColor(segment.colour), self)
        ).isValid():
            self._edit(replace(segment, colour=colour.name()))

    def _delete(self) -> None:
        if segment := self.chosen:
            recipe = correcting.without_segment(self._session.recipe, segment.label)
            self._session.change(segments=recipe.segments, corrections=recipe.corrections)

    def _select(self) -> None:
        if (segment := self.chosen) and (layer := self.tools.brush.layer) is not None:
            layer.selected_label = segment.label

    def _refresh(self) -> None:
        tools, view, layer = self.tools, self.tools.overlay.view, self.tools.brush.layer
        tools.brush.only_names = tools.is_shown
        self.names.blockSignals(True)
        if (listed := view.listed if view else ()) != self._listed:
            self._listed = listed
            self.names.clear()
            for each in listed:
                self.names.addItem(_item(each))
        labels = [each.label for each in listed]
        if layer is not None:
            wanted = self._wanted if self._wanted in labels else layer.selected_label
            self._wanted = None if wanted == self._wanted else self._wanted
            self.names.setCurrentRow(labels.index(wanted) if wanted in labels else -1)
            if wanted != layer.selected_label:
                layer.selected_label = wanted
        self.names.blockSignals(False)
        for control in self.new, self.from_marks, self.table, self.save, self.load:
            control.setEnabled(not tools.obstacle)
        chosen, recipe = self.chosen, self._session.recipe
        used = {each.label for each in recipe.segments} | (
            {each.label for each in recipe.corrections} - {UNNAMED}
        )
        self.colour.setEnabled(chosen is not None)
        self.delete.setEnabled(chosen is not None and chosen.label in used)
        self.hint.setText(tools.hint("Choose a tool, and click. Double-click a segment to name it."))

    def _prepare(self, now: Snapshot) -> Computation:
        record, kept = record_of(now), now.detached()
        others = OtherFrames(
            record,
            "network",
            now.frame,
            lambda frame: kept.at(frame).detached().run(record),
            lambda run, cancel: run.segment_report(cancel=cancel),
        )
        return lambda progress, cancel: (now.run(record).segment_report(progress, cancel), others)

    def _present(self, was_started: bool) -> None:
        report, others = self.follower.result
        self.tab.present(report, f"{self.follower.snapshot.layer.name}_segments", others)
        self._share_table()
        if was_started:
            Tables.of(self._context).raise_tab(self.tab)

    def _share_table(self) -> None:
        layer, result = self.tools.overlay.layer, self.follower.result
        if layer is not None and result and not self._context.why_stale(self.follower.snapshot, "network"):
            layer.features = features_of(result[0].table)

    def _save(self) -> None:
        now, say = self._context.snapshot(), self._session.say
        if now and (path := try_ask_file(say, self, "Save the segments", file_name(now, "segments"), SUFFIX)):
            self.saver.enqueue(
                lambda _, cancel: write(path, now.pipeline().stored_mask(now.recipe, cancel)),
                lambda _: say(f"Saved {path.name}."),
                f"Saving {path.name}…",
            )

    def _load(self) -> None:
        if (path := ask_old_file(self, "Load segments", SUFFIX)) is None:
            return
        doubts: list[str] = []

        def work(now: Snapshot, _: threading.Event) -> Edits:
            labels, volume = read_onto(path, now, "segments' file", doubts.append)
            try:
                return correcting.from_labels(labels, segments_of(volume))
            except ValueError as error:
                raise ValueError(f"{path.name}: {error}") from error

        self.tools.correct(work, partial(self._say_loaded, path.name, doubts))

    def _say_loaded(self, name: str, doubts: list[str], _: Edits) -> None:
        said = f"The mask is now that of {name}, whatever λ and the level are. Undo takes it back."
        self._session.say(" ".join([said, *doubts]))


def _item(segment: Segment) -> QListWidgetItem:
    swatch = QPixmap(12, 12)
    swatch.fill(QColor(segment.colour))
    icon = QIcon(swatch)
    icon.addPixmap(swatch, QIcon.Mode.Selected)
    item = QListWidgetItem(icon, segment.name)
    item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
    return item
