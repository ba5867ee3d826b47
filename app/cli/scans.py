"""Opens a command's input: a scan, or a workspace with its scan."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_maxtree.base.volume import Volume
from napari_maxtree.cli import options
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.files.source import Source
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.workspace import ONE_COLOUR, load_workspace


class Input(NamedTuple):
    """An opened input. A table records ``file`` and ``flags``, which read the same voxels again."""

    volume: Volume
    file: str
    flags: dict[str, Any]
    source: Source | None = None
    recipe: Recipe | None = None  # a workspace's, unless --task or --preset takes its place
    links: Volume | None = None  # a workspace's dual input


def open_scan(arguments: argparse.Namespace, path: Path, outputs: Sequence[Path]) -> Input:
    """Open the input, and check that ``outputs`` may be written."""
    reading = options.reading_from(arguments)
    if not is_workspace(path):
        volume, source = options.open_input(arguments, path, outputs)
        return Input(volume, str(path), reading, source)
    if reading:
        raise ValueError(f"{path}: a workspace says how its scan is read: give no --{next(iter(reading))}")
    workspace = load_workspace(path)
    for output in outputs:
        options.check_output(arguments, output)
    with options.naming(path):
        volume, links = workspace.volumes()
    recipe = None if getattr(arguments, "task", None) or arguments.preset else workspace.recipe
    scan, dual = workspace.scan, workspace.links
    if (
        len(scan.paths) != 1
        or volume.header == ONE_COLOUR
        or (dual and (len(dual.paths) != 1 or dual.reading))
    ):
        return Input(volume, str(path), {}, None, recipe, links)
    flags = scan.reading | {"mask": dual and dual.paths[0]}
    return Input(volume, str(scan.paths[0]), flags, None, recipe, links)
