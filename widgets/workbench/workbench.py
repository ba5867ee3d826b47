"""Puts the panel together, once for each viewer."""

from pathlib import Path
from typing import Any

from napari import Viewer
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QAbstractSlider, QVBoxLayout, QWidget

from napari_maxtree.files.inputs import protect
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.background import Worker, is_alive
from napari_maxtree.widgets.base.napari_private import guard_closing, guard_layer_removal
from napari_maxtree.widgets.base.viewer_parts import main_window
from napari_maxtree.widgets.plots.base import Plot
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.study.review import ReviewBar
from napari_maxtree.widgets.workbench.choice_notice import ChoiceNotice
from napari_maxtree.widgets.workbench.empty_result_notice import EmptyResultNotice
from napari_maxtree.widgets.workbench.footer import Footer
from napari_maxtree.widgets.workbench.header import Header
from napari_maxtree.widgets.workbench.hosts import PanelHosts
from napari_maxtree.widgets.workbench.large_volume import LargeVolume
from napari_maxtree.widgets.workbench.page_table import FIRST_PAGE, STEP_TABS
from napari_maxtree.widgets.workbench.page_tabs import Pages
from napari_maxtree.widgets.workspace.closing import CloseGuard
from napari_maxtree.widgets.workspace.recovery import Recovery
from napari_maxtree.widgets.workspace.workspaces import Workspaces

# napari repeats a held arrow key, and no other.
_STEP_KEYS = ((",", "."), ("Down", "Up"))
_ENDS_OF_A_DRAG = (QEvent.Type.MouseButtonRelease, QEvent.Type.Hide, QEvent.Type.EnabledChange)

_of_viewer: dict[int, "Workbench"] = {}


def _files_in_use() -> list[Path]:
    sources = [
        each for bench in list(_of_viewer.values()) for each in list(bench.context.sources.all.values())
    ]
    return [path for source in sources for path in source.files()]


protect(_files_in_use)


class Workbench:
    """The session and all its controls. Closing the panel only hides them, so nothing is lost."""

    @classmethod
    def of(cls, viewer: Viewer) -> "Workbench":
        return cls.existing(viewer) or cls(viewer)

    @staticmethod
    def existing(viewer: Viewer) -> "Workbench | None":
        return _of_viewer.get(id(viewer))

    def __init__(self, viewer: Viewer) -> None:
        guard_layer_removal(viewer)
        guard_closing(viewer)
        window = main_window(viewer)
        self.body, self._shelf = QWidget(window), QWidget(window)
        self._shelf.hide()
        self.context = context = Context(self.body, viewer)
        self.session, self.builder, self.outputs = context.session, context.builder, context.outputs
        self.opener = context.opener
        self.hosts = PanelHosts(self.body, window)
        self.workspaces = workspaces = Workspaces(context)
        self.recovery = Recovery(context, workspaces)
        CloseGuard(context, window, workspaces, self.recovery)
        self.review = ReviewBar(context, workspaces)
        self.header = header = Header(context, workspaces)
        self.pages = Pages(
            {
                step.title: (
                    step.tooltip,
                    {page.title: (page.make(context), page.tooltip) for page in step.pages},
                )
                for step in STEP_TABS
            },
            FIRST_PAGE,
            self._shelf,
        )
        self.large_volume = LargeVolume(context)
        self.empty_notice, self.choice_notice = EmptyResultNotice(context), ChoiceNotice(context)
        self.footer = Footer(
            context,
            workspaces,
            [self.large_volume, self.empty_notice, self.choice_notice, workspaces, self.recovery],
        )

        layout = QVBoxLayout(self.body)
        layout.setContentsMargins(6, 4, 6, 2)
        layout.setSpacing(4)
        layout.addWidget(self.review)
        layout.addWidget(header)
        layout.addWidget(self.pages, 1)
        layout.addWidget(self.footer)
        self._workers = {*self.parts(Worker), *context.workers.values()}
        self._connect()
        _of_viewer[id(viewer)] = self

    @property
    def busy(self) -> bool:
        """Whether any work is under way."""
        if not is_alive(self.body):
            return False
        is_waiting = self.outputs.drafts.is_drafting or self.review.is_settling
        return is_waiting or any(worker.busy for worker in self._workers)

    def dispose(self) -> None:
        """Disconnect from the viewer for good. The next panel starts afresh."""
        if _of_viewer.get(id(self.context.viewer)) is self:
            del _of_viewer[id(self.context.viewer)]
            if is_alive(self.hosts):
                self.hosts.leave_all()
                for worker in filter(is_alive, self._workers):
                    worker.cancel()
                self._shelf.deleteLater()
                self.body.deleteLater()
            self.context.subscriptions.close()

    def parts(self, kinds: Any) -> list[Any]:
        """The workbench's Qt objects of these classes, on any page."""
        return [*self.body.findChildren(kinds), *self._shelf.findChildren(kinds)]

    def _connect(self) -> None:
        context, viewer, subscriptions = self.context, self.context.viewer, self.context.subscriptions
        for lower, higher in _STEP_KEYS:
            subscriptions.bind_key(viewer, lower, lambda _: self.header.control.step(-1))
            subscriptions.bind_key(viewer, higher, lambda _: self.header.control.step(1))
        subscriptions.bind_key(viewer, "Control-Z", lambda _: self.session.undo())
        subscriptions.bind_key(viewer, "Control-Shift-Z", lambda _: self.session.redo())
        subscriptions.listen(viewer.layers.events.removed, self._on_removed)
        drags = _Drags(self.body, self.session)
        for widget in self.parts((QAbstractSlider, Plot)):
            widget.installEventFilter(drags)
        context.page_asked.connect(self.pages.show_page)
        self.hosts.opened.connect(self._on_opened)
        self.hosts.closed.connect(self._on_closed)
        self.hosts.entered.connect(self._on_entered)
        self.body.destroyed.connect(self._on_destroyed)
        self.body.destroyed.connect(self._shelf.deleteLater)

    def _on_opened(self) -> None:
        self.context.subscriptions.take_input()
        self.context.sources.start()
        self.context.shown.emit(True)

    def _on_closed(self) -> None:
        """Release the keys and the trees. A file that is being written is still finished."""
        self.context.subscriptions.release_input()
        self.context.sources.stop()
        self.context.shown.emit(False)

    def _on_entered(self, panel: Any) -> None:
        if panel.first_page:
            self.pages.show_page(panel.first_page)
        else:
            self.builder.wake()

    def _on_removed(self, _: object) -> None:
        if not self.hosts.is_open and not self.context.viewer.layers and not self.opener.worker.busy:
            self.dispose()  # there is no work left to come back to

    def _on_destroyed(self) -> None:
        if _of_viewer.get(id(self.context.viewer)) is self:
            del _of_viewer[id(self.context.viewer)]
            self.context.subscriptions.close()


class _Drags(QObject):
    """Tells the session while a mouse button is held on a slider or a plot."""

    def __init__(self, parent: QObject, session: Session) -> None:
        super().__init__(parent)
        self._session = session
        self._held: QObject | None = None

    def eventFilter(self, target: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick):
            self._held = target
            self._session.set_dragging(True)
        elif target is self._held and event.type() in _ENDS_OF_A_DRAG:
            self._held = None
            self._session.set_dragging(False)
        return False
