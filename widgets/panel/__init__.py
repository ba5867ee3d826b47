"""The "Max-tree filter" panel."""

from napari_maxtree.widgets.panel.filter_panel import FilterPanel

__all__ = ["FilterPanel"]
