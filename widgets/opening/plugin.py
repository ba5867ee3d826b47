"""The reader and the writer that napari calls."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_maxtree.files import write
from napari_maxtree.files.routing import format_of, group_paths
from napari_maxtree.files.source import Source
from napari_maxtree.widgets.geometry import state_volume
from napari_maxtree.widgets.opening.layers import LayerData, read_layers


def get_reader(path: str | Sequence[str]) -> Callable[..., list[LayerData]] | None:
    """`read`, for a folder or a file of a format that we know."""
    return read if any(each.is_dir() or format_of(each) for each in _paths(path)) else None


def read(path: str | Sequence[str]) -> list[LayerData]:
    """The layers of a file, a folder or a stack of files."""
    return [layer for group in group_paths(_paths(path)) for layer in read_layers(Source(group))]


def write_layer(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Save an image or labels layer in the place of the file that it came from."""
    write(path, state_volume(data, state))
    return [path]


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
