"""Connections to the viewer that can be undone together, since the viewer outlives the panel."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from napari import Viewer
from napari.utils.events import EventEmitter


class Subscriptions(ExitStack):
    """Event, key and mouse bindings. ``close()`` undoes all; `release_input` pauses the last two."""

    def __init__(self) -> None:
        super().__init__()
        self._inputs: list[Callable[[], object]] = []
        self._held: ExitStack | None = ExitStack()

    def listen(self, emitter: EventEmitter, callback: Callable[..., object]) -> None:
        emitter.connect(callback, position="last")
        self.callback(emitter.disconnect, callback)

    def connect(self, signal: Any, callback: Callable[..., object]) -> None:
        """`listen`, for a psygnal or a Qt signal."""
        signal.connect(callback)
        self.callback(signal.disconnect, callback)

    def bind_key(self, viewer: Viewer, key: str, action: Callable[[Viewer], object]) -> None:
        def bind() -> None:
            assert self._held is not None
            previous = viewer.bind_key(key, None)
            viewer.bind_key(key, action)
            self._held.callback(viewer.bind_key, key, previous, overwrite=True)

        self._add_input(bind)

    def on_press(self, viewer: Viewer, callback: Callable[..., object]) -> None:
        def bind() -> None:
            assert self._held is not None
            viewer.mouse_drag_callbacks.append(callback)
            self._held.callback(viewer.mouse_drag_callbacks.remove, callback)

        self._add_input(bind)

    def release_input(self) -> None:
        if self._held is not None:
            self._held.close()
        self._held = None

    def take_input(self) -> None:
        if self._held is None:
            self._held = ExitStack()
            for bind in self._inputs:
                bind()

    def close(self) -> None:
        self._inputs.clear()
        if self._held is not None:
            self._held.close()
        super().close()

    def _add_input(self, bind: Callable[[], object]) -> None:
        self._inputs.append(bind)
        if self._held is not None:
            bind()
