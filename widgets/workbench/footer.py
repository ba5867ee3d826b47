"""Progress, messages and notices. They are at the bottom, so that no control moves when they appear."""

from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_maxtree.session.rendering import Rendering
from napari_maxtree.session.wording import describe_filter, describe_timing
from napari_maxtree.widgets.controls.basic import button, row, without_margins
from napari_maxtree.widgets.controls.progress import ProgressRow, plain_label, small_label
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.viewing.legend import Legend
from napari_maxtree.widgets.workspace.workspaces import Workspaces


class Footer(QWidget):
    def __init__(self, context: Context, workspaces: Workspaces, offers: list[QWidget]) -> None:
        """``offers`` show and hide themselves."""
        super().__init__()
        self._context, session = context, context.session
        self.legend = Legend()
        self.progress = {owner: ProgressRow(worker) for owner, worker in context.workers.items()}
        self.retry = button(
            "Filter this image", "Build its tree, and filter it with these settings.", context.builder.retry
        )
        self.undo = button("Undo", "Take back the latest change to any step (Ctrl+Z).", session.undo)
        self.redo = button("Redo", "Make that change again (Ctrl+Shift+Z).", session.redo)
        self.save_work = button(
            "Save work…", "Save every step, your marks and the view as a workspace.", workspaces.ask_save
        )
        self.summary, self.message, self.status = small_label(), plain_label(), small_label()
        self.message.setStyleSheet("font-weight: bold")
        layout = without_margins(QVBoxLayout(self), 2)
        for widget in self.legend, *self.progress.values(), self.message, self.retry, *offers:
            layout.addWidget(widget)
        layout.addWidget(self.summary)
        layout.addWidget(row(self.undo, self.redo, self.save_work, self.status, stretch=3))

        session.events.message.connect(self._show_message)
        session.events.built.connect(self._show_message)
        context.builder.worker.changed.connect(self._show_message)
        context.builder.scan_changed.connect(self._clear)
        context.builder.scan_changed.connect(self._show_message)
        context.outputs.shown.connect(self._show_frame)
        session.events.history.connect(self._enable)
        context.sources.switched.connect(self._enable)
        self._show_message()
        self._enable()

    def _enable(self) -> None:
        can_undo, can_redo, _ = self._context.session.history
        self.undo.setEnabled(can_undo)
        self.redo.setEnabled(can_redo)
        self.save_work.setEnabled(self._context.source is not None)

    def _show_message(self) -> None:
        session, builder = self._context.session, self._context.builder
        self.message.setText(session.message)
        self.message.setVisible(bool(session.message))
        self.retry.setVisible(builder.given_up and not builder.too_large)
        if builder.given_up:
            self._clear()

    def _clear(self) -> None:
        self._show_frame(None)

    def _show_frame(self, frame: Rendering | None) -> None:
        self.legend.follow(frame)
        self.summary.setText(describe_filter(self._context.session) if frame else "")
        self.status.setText(describe_timing(frame) if frame else "")
