"""Reads a file that belongs with a scan, such as a region or a reference mask, onto the scan's grid."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_maxtree.base.series import Series, frame_of
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import load
from napari_maxtree.files.placing import on_grid
from napari_maxtree.files.source import Source
from napari_maxtree.widgets.base.geometry import spatial_shape
from napari_maxtree.widgets.scan.snapshot import Snapshot

Warn = Callable[[str], object]


def read_onto(path: Path, now: Snapshot, what: str, warn: Warn) -> tuple[np.ndarray, Volume]:
    """The file's voxels on the snapshot's grid, and the file as it is. Call this on a worker."""
    volume = load(source := Source([path]))
    for warning in source.warnings:
        warn(f"{warning}.")
    return placed_on(volume, path.name, now, what, warn), volume


def placed_on(volume: Volume, name: str, now: Snapshot, what: str, warn: Warn) -> np.ndarray:
    """In the layer's axis order. Of several frames it takes the snapshot's if it can, and else the first."""
    frames, scan, part = Series.of(volume).frames(), now.pipeline(), now.scan.image.region
    frame = volume.with_data(frame_of(volume, now.frame if now.frame in frames else frames[0]))
    if (
        part
        and frame.data.ndim == len(part)
        and (whole := frame.data.transpose(scan.order)).shape == spatial_shape(now.layer)
    ):
        return whole[part]  # it covers a layer that is loaded only in part
    try:
        return on_grid(frame, scan.volume, what, lambda doubt: warn(f"{name} {doubt}.")).transpose(scan.order)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
