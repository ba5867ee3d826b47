"""Work that outlasts the window: workspaces, and the recovery copies that are kept unasked."""

from pathlib import Path

import napari


def open_in_current_viewer(path: Path) -> None:
    """Open a workspace, and the panel if need be. It arrives a moment later, through Qt's event loop."""
    if (viewer := napari.current_viewer()) is None:
        raise ValueError(
            f"{path}: a workspace needs a viewer; `napari-maxtree filter` replays it without one"
        )
    dock, panel = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")
    dock.show()
    panel.workspaces.open(Path(path))
