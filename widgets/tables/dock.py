"""The one dock that holds every table."""

from functools import partial

from qtpy.QtCore import QObject, QSize, Qt
from qtpy.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QStackedWidget,
    QTabBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from napari_maxtree.widgets.base.viewer_parts import main_window, viewer_singleton
from napari_maxtree.widgets.controls.basic import tip
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.tables.tab import TableTab
from napari_maxtree.widgets.view.framing import Framing

_HEIGHT_IN_LINES, _SHARE_OF_A_TALL_WINDOW, _TALL_IN_LINES = 12, 0.32, 52
_TABS = """
QTabBar, QTabBar::tab, QTabBar::tab:selected, QTabBar::tab:!selected {
    background: transparent; border: none; border-radius: 0; margin: 0; min-width: 0; padding: 3px 6px;
}
QTabBar::tab:selected { border-bottom: 2px solid rgb(74,134,240); background: rgba(74,134,240,50); }
"""


class Tables(QObject):
    """The dock of tables. It is visible while the panel is open and a tab has numbers.

    It is a plain QDockWidget: closing a napari dock would discard its content, and its title bar would
    cost a row of the table.
    """

    @classmethod
    def of(cls, context: Context) -> "Tables":
        return context.findChild(cls) or cls(context)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._is_open = context, True
        self._window = main_window(context.viewer)
        self.tabs: list[TableTab] = []  # those with numbers, in the bar's order
        self.bar, self._stack, self._actions = QTabBar(), QStackedWidget(), QHBoxLayout()
        self.bar.setStyleSheet(_TABS)
        self.bar.setDrawBase(False)
        self.bar.setUsesScrollButtons(False)
        self.bar.setExpanding(False)
        self.bar.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.close = QToolButton()
        self.close.setText("×")
        self.close.setToolTip(tip("Close this table. Its layer stays, and no longer follows the settings."))
        top = QHBoxLayout()
        top.addWidget(self.bar)
        top.addStretch(1)
        top.addLayout(self._actions)
        top.addWidget(self.close)
        content = _Content()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(2)
        layout.addLayout(top)
        layout.addWidget(self._stack, 1)
        self.dock = QDockWidget("Tables", self._window)
        self.dock.setObjectName("napari-maxtree tables")
        self.dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        self.dock.setTitleBarWidget(QWidget())
        self.dock.setWidget(content)
        self.dock.hide()
        self.bar.currentChanged.connect(self._update_dock)
        self.close.clicked.connect(self._close_tab)
        context.shown.connect(self._follow_panel)
        self.destroyed.connect(self.dock.deleteLater)

    def add(self, title: str) -> TableTab:
        """A tab that appears once it is given numbers. Call this while the page is being made."""
        tab = TableTab(title, self._context.worker(self), self._context.session.say)
        self._stack.addWidget(tab)
        self._actions.addWidget(tab.actions_row)
        tab.actions_row.hide()
        tab.presented.connect(partial(self._list, tab))
        tab.cleared.connect(partial(self._unlist, tab))
        return tab

    def raise_tab(self, tab: TableTab) -> None:
        """Bring a tab to the front. Only a new tab does so by itself."""
        if tab in self.tabs:
            self.bar.setCurrentIndex(self.tabs.index(tab))

    def _list(self, tab: TableTab) -> None:
        if tab not in self.tabs:
            self.tabs.append(tab)
            self.bar.setCurrentIndex(self.bar.addTab(tab.title))
            self._update_dock()

    def _unlist(self, tab: TableTab) -> None:
        index = self.tabs.index(tab)
        self.tabs.remove(tab)
        tab.actions_row.hide()
        self.bar.removeTab(index)
        self._update_dock()

    def _close_tab(self) -> None:
        self.tabs[self.bar.currentIndex()].clear()

    def _follow_panel(self, is_open: bool) -> None:
        self._is_open = is_open
        self._update_dock()

    def _update_dock(self) -> None:
        for index, tab in enumerate(self.tabs):
            tab.actions_row.setVisible(index == self.bar.currentIndex())
            if index == self.bar.currentIndex():
                self._stack.setCurrentWidget(tab)
        wanted = self._is_open and bool(self.tabs)
        if wanted and self.dock.isHidden():
            window, areas = self._window, Qt.DockWidgetArea
            # It never runs under the layer list, and under the panel only if that has height to spare.
            window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
            is_tall = window.height() >= _TALL_IN_LINES * window.fontMetrics().height()
            window.setCorner(
                Qt.Corner.BottomRightCorner,
                areas.BottomDockWidgetArea if is_tall else areas.RightDockWidgetArea,
            )
            if window.dockWidgetArea(self.dock) != areas.BottomDockWidgetArea:
                window.addDockWidget(areas.BottomDockWidgetArea, self.dock)
        if wanted == self.dock.isHidden():
            with viewer_singleton(self._context.viewer, Framing).resizing():
                self.dock.setVisible(wanted)


class _Content(QWidget):
    def sizeHint(self) -> QSize:
        line, room = self.fontMetrics().height(), self.window().height()
        is_tall = room >= _TALL_IN_LINES * line
        height = round(_SHARE_OF_A_TALL_WINDOW * room) if is_tall else _HEIGHT_IN_LINES * line
        return QSize(super().sizeHint().width(), height)
