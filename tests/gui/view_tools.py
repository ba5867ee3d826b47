"""Reading what the canvas draws."""

import numpy as np
from gui.panel_tools import canvas, settle
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_maxtree as mt


def pixels_of(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    size = image.height() * image.width() * 4
    pixels = np.frombuffer(image.constBits().asstring(size), np.uint8)
    return pixels.reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def on_canvas(viewer):
    """RGB pixels of a fresh frame. Whatever follows a frame has happened too."""
    QApplication.processEvents()
    pixels = pixels_of(canvas(viewer).grabFramebuffer())
    QApplication.processEvents()
    return pixels


def spots(grey, least=128):
    """The x, y, width and height of each bright patch, from top to bottom."""
    boxes = ndimage.find_objects(ndimage.label(grey >= least)[0])
    return np.array(
        [
            ((x.start + x.stop) / 2, (y.start + y.stop) / 2, x.stop - x.start, y.stop - y.start)
            for y, x in boxes
        ]
    )


def open_scan(panel, path, volume, attribute="area", threshold=1):
    """Write a volume, open it as a person would, and filter it with no preparation."""
    mt.write(path, volume)
    panel.workbench.opener.open([path])
    settle(panel)
    panel.workbench.session.take(mt.Recipe())
    panel.attribute.value, panel.threshold.value, panel.rule.value = attribute, threshold, "direct"
    settle(panel)
    return panel.workbench.outputs.layers()["filtered"]
