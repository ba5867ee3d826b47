"""Whose the clicks on the canvas are."""

from qtpy.QtCore import QObject

from napari_maxtree.widgets.panel.context import Context


class Clicks(QObject):
    """A click inspects a structure, unless the page on show has ``taken`` the clicks for its own tool."""

    taken = False

    @classmethod
    def of(cls, context: Context) -> "Clicks":
        return context.findChild(cls) or cls(context)
