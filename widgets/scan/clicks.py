"""Routes canvas clicks to the active tool."""

from collections.abc import Generator
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_maxtree.widgets.scan.context import Context

CLICK_PIXELS = 3  # a press that moves further is a drag


class Clicks(QObject):
    """A click inspects a structure, unless the page on show has ``taken`` the clicks for its own tool."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._takers: set[int] = set()

    @property
    def taken(self) -> bool:
        return bool(self._takers)

    def take(self, taker: object, wanted: bool) -> None:
        (self._takers.add if wanted else self._takers.discard)(id(taker))

    @classmethod
    def of(cls, context: Context) -> "Clicks":
        return context.findChild(cls) or cls(context)


def ends_as_click(event: Any) -> Generator[None, None, bool]:
    """For ``yield from`` in a drag callback: follow a press until it is released or has become a drag."""
    start = np.array(event.pos)
    yield
    while event.type == "mouse_move":
        if np.abs(event.pos - start).max() > CLICK_PIXELS:
            return False
        yield
    return True
