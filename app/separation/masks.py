"""`separate`: from an image and marks to a mask, in one call."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.checks import check_image, check_same_shape
from napari_maxtree.base.volume import Volume
from napari_maxtree.separation.basins import Basins, Shares
from napari_maxtree.separation.seeds import Seeds, check_floor, whole_indices


def separate(
    image: Volume | ArrayLike,
    keep: Volume | ArrayLike | None,
    remove: Volume | ArrayLike | None,
    floor: float,
    *,
    connectivity: int | None = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Divide ``image >= floor`` between marks along its darkest necks, and return what is kept.

    A connected piece that holds no mark is kept only if there is no ``keep`` mark at all. So ``remove`` alone
    takes the marked pieces away, and ``keep`` alone leaves nothing else.

    Parameters
    ----------
    image
        2-D or 3-D, with bright structures. NaN is below every floor.
    keep, remove
        Voxel indices, slowest axis first: one voxel, or a row for each. Or a bool image or a `Volume`, whose
        non-zero voxels count where they reach the floor. ``None`` or an empty list is no mark.
    floor
        The lowest grey value that belongs to any structure.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    threads, cancel
        As in `MaxTree`. The result depends neither on the threads nor on the order of the marks.

    Returns
    -------
    numpy.ndarray
        A bool image. A mark outside the image, below the floor or of both kinds raises ValueError.

    Examples
    --------
    >>> mt.separate([[9, 7, 4, 6, 8, 0, 5]], keep=[(0, 0)], remove=[(0, 4)], floor=1).astype(int)
    array([[1, 1, 1, 0, 0, 0, 0]])
    """
    image, floor = check_image(image), check_floor(floor)
    (kept, keep_sizes), (removed, remove_sizes) = (
        _voxels(marks, image.shape, name) for marks, name in ((keep, "keep"), (remove, "remove"))
    )
    sizes = np.array(keep_sizes + remove_sizes, np.int64)
    marks = np.arange(len(sizes))
    seeds = Seeds(np.concatenate([kept, removed]), np.repeat(marks, sizes), marks < len(keep_sizes))
    seeds.check(image, floor)  # before the costly work
    basins = Basins(image, connectivity=connectivity, lowest=floor, threads=threads, cancel=cancel)
    return Shares(basins, seeds, floor).kept()


def _voxels(marks: Any, shape: tuple[int, ...], name: str) -> tuple[np.ndarray, list[int]]:
    """The voxels of one kind, and how many of them make each mark."""
    ndim = len(shape)
    expected = f"{name} must be voxel indices, {ndim} to a row, or a bool image of shape {shape}"
    if isinstance(marks, Volume):
        marks = foreground(check_same_shape(marks, shape, f"{name} image"))
    try:
        array = np.asarray([] if marks is None else list(marks) if isinstance(marks, set) else marks)
    except ValueError:
        raise ValueError(f"{expected}; these rows differ in length") from None
    if array.size == 0:
        return np.empty((0, ndim), np.int64), []
    if array.dtype.kind == "b":
        voxels = np.argwhere(check_same_shape(array, shape, f"{name} image"))
        return voxels, [len(voxels)] if len(voxels) else []
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or array.shape[-1] != ndim:
        advice = f"; pass {name} != 0" if array.shape == shape else ""
        raise ValueError(f"{expected}, not {array.dtype} of shape {array.shape}{advice}")
    voxels = whole_indices(array).reshape(-1, ndim)
    return voxels, [1] * len(voxels)
