"""Asks before the window closes on unsaved work."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QMessageBox, QWidget

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.recipe.workspace import save_workspace
from napari_maxtree.widgets.base.napari_private import cancel_quitting, is_quitting
from napari_maxtree.widgets.controls.dialogs import ask_question
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.workspace.recovery import Recovery
from napari_maxtree.widgets.workspace.workspaces import Workspaces

_Answer = QMessageBox.StandardButton


class CloseGuard(QObject):
    """Asks only when the user closes the window. If a script closes it, the recovery copy stays."""

    def __init__(self, context: Context, window: QWidget, workspaces: Workspaces, recovery: Recovery) -> None:
        super().__init__(context)
        self._session, self._workspaces, self._recovery = context.session, workspaces, recovery
        window.installEventFilter(self)

    def eventFilter(self, window: Any, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        self._recovery.keep_all()
        unsaved, by_menu = self._recovery.unsaved(), is_quitting(window)
        if not unsaved or not (event.spontaneous() or by_menu):
            return False
        if not all(self._settle(window, source) for source in unsaved):
            cancel_quitting(window)
        elif by_menu:
            return False
        else:
            QTimer.singleShot(0, window.close)  # by which napari does not ask a second time
        event.ignore()
        return True

    def _settle(self, window: QWidget, source: ScanLayer) -> bool:
        """Ask about one scan's work. Returns whether it was saved or discarded."""
        text = f"Save your work on {source.layer.name} before closing?"
        answer = ask_question(window, "Unsaved work", text, _Answer.Save | _Answer.Discard | _Answer.Cancel)
        if answer == _Answer.Save:
            try:
                if (path := self._workspaces.ask_path(source)) is None:
                    return False
                save_workspace(
                    path, self._workspaces.workspace_factory(source, verified=True)(), source.workspace
                )
            except USER_ERRORS as error:
                ask_question(window, "Unsaved work", str(error), _Answer.Ok)
                return False
            self._session.mark_saved(source.work, source.work.recipe, source.work.layers)
        elif answer != _Answer.Discard:
            return False
        self._recovery.give_up(source)
        return True
