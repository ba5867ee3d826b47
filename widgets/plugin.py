"""The reader and the writer that napari calls."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import napari

from napari_maxtree.files import write
from napari_maxtree.files.inputs import note_read, protecting_what_is_read
from napari_maxtree.files.routing import group_paths, is_readable, is_study, is_workspace
from napari_maxtree.files.source import LayoutNeeded, SeriesNeeded, Source
from napari_maxtree.widgets.base.geometry import state_volume
from napari_maxtree.widgets.opening.layers import announce, files_read, read_layers
from napari_maxtree.widgets.opening.watching import watch


def get_reader(path: str | Sequence[str]) -> Callable[..., list[Any]] | None:
    """`read`, for a folder or a file of a format that we know."""
    return read if any(map(is_readable, _paths(path))) else None


def read(path: str | Sequence[str]) -> list[Any]:
    """The layers of a file, a folder or a stack of files."""
    viewer = napari.current_viewer()
    watch(viewer)
    layers = []
    for each in (work := [each for each in _paths(path) if is_workspace(each) or is_study(each)]):
        _open_in_panel(each)
    for group in group_paths([each for each in _paths(path) if each not in work]):
        source = Source(group)
        try:
            layers += read_layers(source)
        except (SeriesNeeded, LayoutNeeded) as question:
            if viewer is None or not _ask(viewer, question, group):
                raise
        announce(source, viewer)
    return layers or [(None,)]  # which tells napari that nothing went wrong


def write_layer(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Save an image or labels layer in the place of the file that it came from."""
    watch(napari.current_viewer())
    with protecting_what_is_read():  # the layer may be in no viewer
        note_read(*files_read(state["metadata"]))
        try:
            write(path, state_volume(data, state))
        except ValueError as error:  # napari would swallow it, and say that there is no such writer
            raise OSError(str(error)) from error
    return [path]


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]


def _ask(viewer: napari.Viewer, question: SeriesNeeded | LayoutNeeded, paths: list[Path]) -> bool:
    """Open a dialog, unless a script is calling: with no event loop, it is better served by the error."""
    from qtpy.QtCore import QThread

    from napari_maxtree.widgets.base.viewer_parts import main_window
    from napari_maxtree.widgets.opening.opener import Opener

    thread = QThread.currentThread()
    if thread is None or not thread.loopLevel():
        return False
    Opener(viewer, main_window(viewer)).ask(question, paths)
    return True


def _open_in_panel(path: Path) -> None:
    """Open a workspace or a study, and the panel if need be. It arrives through Qt's event loop."""
    if (viewer := napari.current_viewer()) is None:
        raise ValueError(
            f"{path}: a workspace needs a viewer; `napari-maxtree filter` replays it without one"
        )
    dock, panel = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")
    dock.show()
    panel.workbench.opener.open([path])
