"""The page for painting on the mask and repairing it."""

import threading

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QLabel

from napari_maxtree.base.edits import Voxel
from napari_maxtree.base.wording import counted
from napari_maxtree.prepare.levels import sample
from napari_maxtree.session.correcting import ALL_BUT_PIECE, BRANCH, CUT, JOIN, PIECE, repair
from napari_maxtree.widgets.controls.basic import Form, NumberBox, button, name_menu, renew_choices, row, tip
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.mask.gap_list import GapList
from napari_maxtree.widgets.mask.tools import ERASE, PAINT, Edits, MaskTools, Tool
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.snapshot import Snapshot

_TOOLS = {
    PAINT: Tool("Paint", "Drag to add to the mask. Hold Space to pan or turn; [ and ] size the brush."),
    ERASE: Tool("Erase", "Drag to take from the mask. Hold Space to pan or turn; [ and ] size the brush."),
    JOIN: Tool("Join", "Click on both sides of a gap. The brightest way between them is filled in."),
    CUT: Tool("Cut", "Click a vessel to cut across it."),
    BRANCH: Tool("Branch", "Click a branch to delete it, from junction to junction."),
    PIECE: Tool("Piece", "Click a piece to delete all that is connected to it."),
    ALL_BUT_PIECE: Tool("All others", "Click a piece to keep it, and delete the rest."),
}
_WALL_SHARE = 0.1  # of the mask's voxels, which are dimmer than the brush's first limit


class CorrectPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.tools = tools = MaskTools(self, context, _TOOLS)
        self._first: Voxel | None = None  # a join's first click
        self.paint, self.erase, self.join, self.cut, self.branch, self.piece, self.others = (
            tools.buttons.values()
        )
        self.limited = CheckBox(
            text="Paint only above",
            tooltip=tip("Let the brush follow the vessel: it skips voxels that do not pass this grey level."),
        )
        self.limit = NumberBox(None, "A grey level of the unfiltered scan.", "any")
        self.segment = name_menu(self._segments, "The segment that the brush paints.")
        self.count, self.hint = small_label(), small_label()
        self.clear = button("Clear all", "Drop every correction. Undo brings them back.", self._clear)
        self.gaps = GapList(context, tools)
        self._segment_row = row(QLabel("Paint into"), self.segment, stretch=1)
        self.add(row(self.paint, self.erase, self.join, self.cut))
        self.add(row(QLabel("Delete"), self.branch, self.piece, self.others))
        self.add(row(self.limited, self.limit, stretch=1))
        self.add(self._segment_row)
        self.add(self.hint)
        self.add(self.gaps)
        self.add(row(self.count, self.clear, stretch=0))

        tools.clicked.connect(self._on_click)
        tools.changed.connect(self._refresh)
        self.limited.changed.connect(self._switch_limit)
        self.limit.changed.connect(self._set_limit)
        self.segment.changed.connect(self._choose_segment)
        context.builder.scan_changed.connect(lambda: self._set_first(None))
        self._refresh()

    def _on_click(self, voxel: Voxel) -> None:
        tool, first = self.tools.tool, self._first
        assert tool
        if tool == JOIN and first is None:
            return self._set_first(voxel)
        self._set_first(None)

        def work(now: Snapshot, cancel: threading.Event) -> Edits:
            clicks = [voxel] if first is None else [first, voxel]
            return [repair(now.pipeline(), now.recipe, tool, clicks, 0, cancel)], ()

        self.tools.correct(work, lambda _: None)

    def _set_first(self, voxel: Voxel | None) -> None:
        if voxel != self._first:
            self._first = voxel
            self.gaps.point_at(voxel)
            self._refresh()

    def _switch_limit(self, is_limited: bool) -> None:
        view, is_dark = self.tools.overlay.view, self._session.recipe.mask_is_dark
        if is_limited and self.tools.brush.limit is None and view is not None and view.mask.voxels:
            level = np.quantile(sample(view.image, view.mask.binary), abs(is_dark - _WALL_SHARE))
            self._set_limit(float(f"{level:.3g}"))
        elif not is_limited:
            self._set_limit(None)

    def _set_limit(self, level: float | None) -> None:
        self.tools.brush.limit = level
        self._refresh()

    def _segments(self, _: object) -> list[tuple[str, int]]:
        view = self.tools.overlay.view
        return [(each.name, each.label) for each in view.listed] if view else []

    def _choose_segment(self, label: int | None) -> None:
        if label and self.tools.brush.layer is not None:
            self.tools.brush.layer.selected_label = label

    def _clear(self) -> None:
        self._session.change(corrections=())

    def _refresh(self) -> None:
        tools, recipe, layer = self.tools, self._session.recipe, self.tools.brush.layer
        if not tools.is_shown:
            return self._set_first(None)
        if tools.tool != JOIN:
            self._set_first(None)
        self.limited.text = f"Paint only {'below' if recipe.mask_is_dark else 'above'}"
        with self.limited.changed.blocked(), self.limit.changed.blocked():
            self.limit.value, self.limited.value = tools.brush.limit, tools.brush.limit is not None
        renew_choices(self.segment, None if layer is None else layer.selected_label)
        self._segment_row.setVisible(len(self.segment.choices) > 1)
        usual = tools.hint("What you correct stays, whatever λ and the level are.")
        self.hint.setText(usual if self._first is None else "Now click on the other side of the gap.")
        self.count.setText(f"{counted(len(recipe.corrections), 'correction')}.")
        self.clear.setEnabled(bool(recipe.corrections))
