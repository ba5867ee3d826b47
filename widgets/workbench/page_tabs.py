"""The steps as tabs, and each step's pages as a second, lighter row of tabs."""

from collections.abc import Mapping

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QFrame, QScrollArea, QStackedWidget, QTabBar, QVBoxLayout, QWidget

from napari_maxtree.widgets.controls.basic import tip, without_margins

# napari draws every tab as a button. Greys with alpha suit both of its themes.
_TABS = """
QTabBar, QTabBar::tab, QTabBar::tab:selected, QTabBar::tab:!selected {
    background: transparent; border: none; border-radius: 0; margin: 0; min-width: 0;
}
QTabBar::tab, QTabBar::tab:!selected { padding: 3px; border-bottom: %(line)s solid rgba(128,128,128,90); }
QTabBar::tab:hover { background: rgba(128,128,128,50); }
QTabBar::tab:selected {
    border-bottom: %(line)s solid rgb(74,134,240); background: rgba(74,134,240,%(tint)d);
}
"""


class Pages(QWidget):
    """One page shows at a time. It scrolls if it must, so that the controls above it never do.

    Until it is first turned to, a page waits on a hidden shelf. Qt styles every widget in the panel anew
    whenever that is docked or closed, which for all pages takes over a second.
    """

    turned = Signal(str)  # to the page of this title

    def __init__(
        self, steps: Mapping[str, tuple[str, Mapping[str, tuple[QWidget, str]]]], first: str, shelf: QWidget
    ) -> None:
        """``steps`` maps each step's title to its tooltip and its pages' widgets and tooltips, by title."""
        super().__init__()
        self.steps = _tab_bar({title: tooltip for title, (tooltip, _) in steps.items()}, major=True)
        self.tabs: list[QTabBar] = []  # of each step's pages
        self.widgets: dict[str, QWidget] = {}
        self.areas: dict[str, QScrollArea] = {}  # of the pages that were turned to
        self._places: dict[str, tuple[int, int]] = {}
        self._stack = QStackedWidget()
        layout = without_margins(QVBoxLayout(self), 0)
        layout.addWidget(self.steps)
        for step, (_, pages) in enumerate(steps.values()):
            self.tabs.append(_tab_bar({title: tooltip for title, (_, tooltip) in pages.items()}, major=False))
            layout.addWidget(self.tabs[-1])
            for index, (title, (widget, _)) in enumerate(pages.items()):
                self._places[title], self.widgets[title] = (step, index), widget
                widget.setParent(shelf)
        layout.addSpacing(4)
        layout.addWidget(self._stack, 1)
        self.show_page(first)
        for bar in self.steps, *self.tabs:
            bar.currentChanged.connect(self._turn)
        self._turn()

    @property
    def current(self) -> str:
        step = self.steps.currentIndex()
        place = step, self.tabs[step].currentIndex()
        return next(title for title, each in self._places.items() if each == place)

    def place(self, title: str) -> tuple[int, int]:
        """A page's step, and its number within that."""
        return self._places[title]

    def show_page(self, title: str) -> None:
        step, index = self._places[title]
        self.tabs[step].setCurrentIndex(index)
        self.steps.setCurrentIndex(step)

    def _turn(self) -> None:
        for step, tabs in enumerate(self.tabs):
            tabs.setVisible(step == self.steps.currentIndex() and tabs.count() > 1)
        title = self.current
        if title not in self.areas:
            self.areas[title] = _Area(self.widgets[title])
            self._stack.addWidget(self.areas[title])
        self._stack.setCurrentWidget(self.areas[title])
        self.turned.emit(title)


class _Area(QScrollArea):
    def __init__(self, page: QWidget) -> None:
        super().__init__()
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def sizeHint(self) -> QSize:
        return QSize(0, 0)


def _tab_bar(tooltips: Mapping[str, str], major: bool) -> QTabBar:
    bar = QTabBar()
    for title, tooltip in tooltips.items():
        bar.setTabToolTip(bar.addTab(title), tip(tooltip))
    bar.setStyleSheet(_TABS % {"line": "3px" if major else "1px", "tint": 70 if major else 30})
    bar.setDrawBase(False)
    bar.setUsesScrollButtons(False)
    bar.setElideMode(Qt.TextElideMode.ElideNone)
    bar.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return bar
