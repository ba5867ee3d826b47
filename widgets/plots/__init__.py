"""Small plots drawn with QPainter, cheap enough to repaint on every tick of the slider."""

from napari_maxtree.widgets.plots.size_shape import SizeShapePlot
from napari_maxtree.widgets.plots.spectrum import SpectrumPlot

__all__ = ["SizeShapePlot", "SpectrumPlot"]
