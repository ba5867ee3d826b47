"""The "Segment and measure" panel."""

from napari_maxtree.widgets.measure.measure_panel import MeasurePanel

__all__ = ["MeasurePanel"]
