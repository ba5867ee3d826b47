"""Saves images computed from a scan's frames as one file, with the scan's geometry."""

import math
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_maxtree import Cancelled
from napari_maxtree.base.memory import require_memory
from napari_maxtree.base.segments import Segment, with_segments
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import write
from napari_maxtree.files.formats import WRITE_SUFFIXES
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import layer_anatomical, state_volume, volume_maker
from napari_maxtree.widgets.opening.layers import layer_origin
from napari_maxtree.widgets.scan.scan_layer import ScanLayer

Make = Callable[[FrameIndex, threading.Event], np.ndarray]


def suggested_suffix(layer: Layer) -> str:
    """The source's format if we write it; or else NIfTI for a patient, and OME-TIFF for the rest."""
    name = next((path.name.lower() for path in files_of(layer)), "")
    other = ".nii.gz" if layer_anatomical(layer) else ".ome.tif"
    return next((each for each in WRITE_SUFFIXES if name.endswith(each)), other)


def files_of(layer: Layer) -> tuple[Path, ...]:
    origin = layer_origin(layer)
    return origin.paths if origin else (Path(layer.source.path),) if layer.source.path else ()


def writer(
    source: ScanLayer,
    frames: list[FrameIndex],
    make: Make,
    path: Path,
    segments: Callable[[], tuple[Segment, ...]] = tuple,
) -> Callable[..., None]:
    """A worker's job that writes the file. One frame gives only spatial axes; several keep the scan's."""
    placement, whole, is_pyramid = source.geometry(), volume_maker(source.layer), source.layer.multiscale

    def placed(stack: np.ndarray) -> Volume:
        if len(frames) == 1:
            return state_volume(stack[0], placement)
        sizes = [len(set(along)) for along in zip(*frames, strict=True)]
        data = stack.reshape(*sizes, *stack.shape[1:])
        return whole([data] if is_pyramid else data)

    def work(progress: Progress, cancel: threading.Event) -> None:
        stack = make(frames[0], cancel)[np.newaxis]
        if len(frames) > 1:
            shape = len(frames), *stack.shape[1:]
            needed = math.prod(shape) * stack.itemsize
            require_memory(
                needed, f"saving {len(frames)} frames", "save one at a time, or use the command line"
            )
            first, stack = stack[0], np.empty(shape, stack.dtype)
            stack[0] = first
        for turn, frame in enumerate(frames[1:], 1):
            progress(turn / len(frames))
            image = make(frame, cancel)
            stack = stack.astype(np.promote_types(stack.dtype, image.dtype), copy=False)
            stack[turn] = image
        if cancel.is_set():
            raise Cancelled("cancelled")
        write(path, with_segments(placed(stack), segments()))

    return work
