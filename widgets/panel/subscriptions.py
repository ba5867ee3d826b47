"""Ties to the viewer that can all be undone, since the viewer outlives the panel."""

from collections.abc import Callable
from contextlib import ExitStack

from napari import Viewer
from napari.utils.events import EventEmitter


class Subscriptions(ExitStack):
    """``close()`` undoes them all."""

    def listen(self, emitter: EventEmitter, callback: Callable[..., object]) -> None:
        emitter.connect(callback, position="last")
        self.callback(emitter.disconnect, callback)

    def bind_key(self, viewer: Viewer, key: str, action: Callable[[Viewer], object]) -> None:
        previous = viewer.bind_key(key, None)
        viewer.bind_key(key, action)
        self.callback(viewer.bind_key, key, previous, overwrite=True)

    def on_press(self, viewer: Viewer, callback: Callable[..., object]) -> None:
        viewer.mouse_drag_callbacks.append(callback)
        self.callback(viewer.mouse_drag_callbacks.remove, callback)
