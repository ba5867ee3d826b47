"""A row of buttons, each of which unfolds one page beneath it."""

from functools import partial

from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from napari_maxtree.widgets.panel.controls import button, row
from napari_maxtree.widgets.progress import plain_label


class Pages(QWidget):
    """At most one page is open, so that the panel always fits a small screen."""

    def __init__(self, pages: dict[str, tuple[QWidget, str]], hint: str) -> None:
        """``pages`` has the widget and the tooltip for each title. ``hint`` shows while none is open."""
        super().__init__()
        self._pages = {title: page for title, (page, _) in pages.items()}
        self.buttons: dict[str, QPushButton] = {
            title: button(title, tooltip, partial(self._toggle, title))
            for title, (_, tooltip) in pages.items()
        }
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(*self.buttons.values()))
        for title, page in self._pages.items():
            self.buttons[title].setCheckable(True)
            layout.addWidget(page)
        self._hint = plain_label(hint)
        layout.addWidget(self._hint)
        self.unfold(None)

    def unfold(self, title: str | None) -> None:
        self._hint.setVisible(title is None)
        for each in sorted(self._pages, key=lambda each: each == title):  # fold first, or the panel jumps
            self.buttons[each].setChecked(each == title)
            self._pages[each].setVisible(each == title)

    def _toggle(self, title: str) -> None:
        self.unfold(title if self._pages[title].isHidden() else None)
