"""Converts callers' arrays to what the segmentation kernels take."""

import math
import threading
from collections.abc import Callable

import numpy as np

from napari_maxtree.base.memory import require_memory
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import thread_count

Progress = Callable[[float], object] | None
Cancel = threading.Event | None

MOST_VOXELS = 2**31 - 1


def workers_for(threads: int | None, cancel: threading.Event | None) -> Workers:
    return Workers(thread_count(threads), cancel)


def check_size(shape: tuple[int, ...], bytes_each: int, what: str) -> None:
    """Refuse a grid that 32-bit indices cannot cover, or that the memory cannot hold."""
    voxels = math.prod(shape)
    if voxels > MOST_VOXELS:
        raise ValueError(f"{what} takes at most {MOST_VOXELS:,} voxels, not {voxels:,}; crop the image")
    require_memory(voxels * bytes_each, what, "crop or downsample the image")


def foreground(image: np.ndarray) -> np.ndarray:
    """Return where the image is neither zero nor NaN."""
    return np.abs(image) > 0 if image.dtype.kind == "f" else image != 0


def renumber(labels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """``(ids, numbers)`` with ``ids[numbers] == labels``: 0 first, then the other ids in rising order.

    The ids are int32 if they fit, and otherwise 64 bits wide. NaN counts as 0.
    """
    labelled = foreground(labels)
    values = labels[labelled]
    found = np.unique(values)
    if labels.dtype.kind == "f" and not np.all((found == np.rint(found)) & (abs(found) < np.float64(2**63))):
        raise ValueError(f"the {name} must be whole numbers; threshold and label a grey image first")
    lowest, highest = (int(found[0]), int(found[-1])) if len(found) else (0, 0)
    dtype = np.int32 if lowest >= -(2**31) and highest < 2**31 else np.int64 if highest < 2**63 else np.uint64
    numbers = np.zeros(labels.shape, np.int32)
    numbers[labelled] = np.searchsorted(found, values) + 1
    return np.insert(found.astype(dtype), 0, 0), numbers


def bounding_box(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the box around a 3-D mask's foreground, with a margin of one voxel where the image allows."""
    projection = np.asarray(mask.any(axis=0))
    filled = [
        np.flatnonzero(each)
        for each in (mask.any(axis=(1, 2)), projection.any(axis=1), projection.any(axis=0))
    ]
    return tuple(
        slice(max(int(at[0]) - 1, 0), min(int(at[-1]) + 2, size)) if len(at) else slice(0, 1)
        for at, size in zip(filled, mask.shape, strict=True)
    )


def reporting(progress: Progress, workers: Workers) -> Callable[[float], None]:
    """Make a callback that reports the finished fraction, and raises `Cancelled` if the work should stop."""

    def report(done: float) -> None:
        workers.stop_if_cancelled()
        if progress is not None:
            progress(done)

    return report
