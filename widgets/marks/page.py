"""The page for inspecting, keeping and removing structures by clicking on them."""

from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QButtonGroup, QVBoxLayout, QWidget

from napari_maxtree.widgets.controls.basic import button, make_toggle, row, without_margins
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.marks.dots import COLOURS, Dots
from napari_maxtree.widgets.marks.highlight import Highlight
from napari_maxtree.widgets.marks.inspector import Inspector
from napari_maxtree.widgets.marks.mark_list import MarkList
from napari_maxtree.widgets.marks.marker import Marker
from napari_maxtree.widgets.marks.pointer import Pointer
from napari_maxtree.widgets.scan.context import Context


class MarksPage(QWidget):
    """Marks are drawn and placed only while this page is visible. Elsewhere a click inspects."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._is_shown = context, False
        self.marker = marker = Marker(context)
        self.highlight = highlight = Highlight(context, marker)
        self.dots = Dots(context)
        self.inspect = button("Inspect", "Click a structure to see its measures.", self._on_tool)
        self.keep = button(
            "Keep", "Mark what should stay. What the filter rejects comes back.", self._on_tool
        )
        self.remove = button(
            "Remove", "Mark what should go. It is cut from what you keep at the darkest neck.", self._on_tool
        )
        tools = QButtonGroup(self)
        tools.addButton(make_toggle(self.inspect))
        for tool, keeps in (self.keep, True), (self.remove, False):
            tools.addButton(make_toggle(tool, COLOURS[keeps]))
        self.inspect.setChecked(True)
        self.hint = small_label()
        self.marks, self.inspector = (
            MarkList(context, marker, highlight),
            Inspector(context, marker, highlight),
        )
        layout = without_margins(QVBoxLayout(self), 3)
        layout.addWidget(row(self.inspect, self.keep, self.remove))
        layout.addWidget(self.hint)
        layout.addWidget(self.marks, 1)
        layout.addWidget(self.inspector, 1)

        pointer = Pointer(context, self.tool)
        pointer.inspected.connect(highlight.inspect)
        pointer.asked.connect(highlight.ask)
        pointer.marked.connect(lambda _: highlight.deselect())
        pointer.marked.connect(marker.mark)
        highlight.highlighted.connect(self._on_highlighted)
        marker.changed.connect(self._draw)
        context.subscriptions.bind_key(context.viewer, "Escape", lambda _: highlight.deselect())
        context.subscriptions.listen(context.viewer.dims.events.ndisplay, self._show_hint)
        self._on_highlighted(None)

    def tool(self) -> bool | None:
        """True for Keep, False for Remove, and None to inspect."""
        return None if self.inspect.isChecked() or not self._is_shown else self.keep.isChecked()

    def showEvent(self, event: QShowEvent) -> None:
        self._is_shown = True
        self._draw()

    def hideEvent(self, event: QHideEvent) -> None:
        self._is_shown = False
        self.highlight.select(None)
        self._draw()

    def _on_tool(self) -> None:
        self._show_hint()
        if self.tool() is not None:
            self.highlight.deselect()
            self._context.builder.wake()
            self.marker.precompute()

    def _on_highlighted(self, measures: dict[str, float] | None) -> None:
        is_picked = measures is not None
        if is_picked:
            self.inspect.setChecked(True)
            self._context.show_page("Marks")
        self.marks.setVisible(not is_picked)
        self.hint.setVisible(not is_picked)
        self.inspector.setVisible(is_picked)
        self._show_hint()

    def _show_hint(self, *_: object) -> None:
        if self.inspect.isChecked():
            self.hint.setText("Click a structure to measure it, or choose Keep or Remove.")
        elif self._context.viewer.dims.ndisplay == 3:
            self.hint.setText("Click what you see. Drag turns; Ctrl+drag draws a stroke.")
        else:
            self.hint.setText("Click, or drag to draw a stroke. Shift+drag pans.")

    def _draw(self) -> None:
        entries, effects = self.marker.entries if self._is_shown else [], self.marker.effects
        self.dots.show([(entry, not (effects and effects.fault(entry))) for entry in entries])
