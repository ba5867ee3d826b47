"""Moves the one workbench into whichever panel was shown last."""

from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QDockWidget, QWidget

from napari_maxtree.widgets.base.background import is_alive, single_shot_timer


class PanelHosts(QObject):
    """The panel that was shown last holds the body, and the docks of the others are hidden meanwhile.

    With no panel open the body waits, hidden, in the main window. So Qt owns it at all times, and the
    garbage collector never takes it apart.
    """

    opened = Signal()  # the first panel
    closed = Signal()  # the last one
    entered = Signal(object)  # a panel has taken the body

    def __init__(self, body: QWidget, window: QWidget) -> None:
        super().__init__(body)
        self._body, self._window = body, window
        self._panels: list[Any] = []
        self._later = single_shot_timer(self, self._show_one_dock)

    @property
    def is_open(self) -> bool:
        return bool(self._panels)

    def enter(self, panel: QWidget) -> None:
        if not is_alive(self):
            return
        if self._panels[-1:] != [panel]:
            was_open = self.is_open
            self._panels = [*(each for each in self._panels if each is not panel and is_alive(each)), panel]
            self._move_in()
            if not was_open:
                self.opened.emit()
            self.entered.emit(panel)
        self._later.start(0)  # napari may be half-way through docking it

    def leave(self, panel: QWidget) -> None:
        if not is_alive(self) or panel not in self._panels:
            return
        self._panels = [each for each in self._panels if each is not panel and is_alive(each)]
        if self._panels:
            self._move_in()
            if dock := _dock_of(self._panels[-1]):
                dock.show()
        else:
            self._body.setParent(self._window)
            self._body.hide()
            self.closed.emit()

    def leave_all(self) -> None:
        self._panels = self._panels[-1:]
        for panel in self._panels:
            self.leave(panel)

    def _move_in(self) -> None:
        self._panels[-1].layout().addWidget(self._body)
        self._body.show()

    def _show_one_dock(self) -> None:
        for panel in filter(is_alive, self._panels[:-1]):
            if dock := _dock_of(panel):
                dock.hide()


def _dock_of(panel: QWidget) -> QDockWidget | None:
    return panel.parent() if isinstance(panel.parent(), QDockWidget) else None
