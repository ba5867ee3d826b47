"""The workbench: one dock that leads from a scan to its export."""

from napari_maxtree.widgets.panel.filter_panel import FilterPanel, MeasurePanel

__all__ = ["FilterPanel", "MeasurePanel"]
