"""A table below the canvas with a plot beside it."""

from qtpy.QtWidgets import QSplitter, QWidget

from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.tables.dock import Tables
from napari_maxtree.widgets.tables.tab import TableTab


def tab_with_plot(context: Context, title: str, plot: QWidget, share: float) -> TableTab:
    """The plot starts with this ``share`` of the width."""
    tab, splitter = Tables.of(context).add(title), QSplitter()
    tab.layout().replaceWidget(tab.view, splitter)
    for widget in tab.line, tab.view:  # the plot takes some of their room
        widget.setStyleSheet("font-size: 11px")
    splitter.addWidget(tab.view)
    splitter.addWidget(plot)
    splitter.setSizes([round(10_000 * (1 - share)), round(10_000 * share)])
    return tab
