"""Puts a second image, such as a region or a reference mask, on a scan's grid by their geometry."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.checks import check_same_shape
from napari_maxtree.base.errors import warn
from napari_maxtree.base.volume import Volume, frame_shape, unpack
from napari_maxtree.files.world import METRES

_SLACK = 0.01  # voxels: headers round their numbers


def on_grid(image: Volume, scan: Volume, what: str, warn: Callable[[str], object]) -> np.ndarray:
    """One frame's voxels on the scan's grid: the nearest to each, and 0 where the image does not reach.

    Raises ValueError if there is no way to place it.
    """
    data, shape = np.asarray(image.data), frame_shape(scan)
    if len(shape) == 2 and image.axes == "ZYX" and len(data) == 1:  # 3D Slicer has no flat images
        image = Volume(data := data[0], None, image.units, _in_plane(image))
    to_image = index_map(image, scan, what, warn)
    return data if to_image is None else resampled(data, to_image, shape)


def on_grid_of(image: Volume | ArrayLike, scan: Volume, what: str) -> np.ndarray:
    """`on_grid` for a caller's Volume, whose doubts are Python's warnings. An array must have the shape."""
    if isinstance(image, Volume):
        unpack(image, None)  # refuses time points and channels
        return on_grid(image, scan, what, lambda doubt: warn(f"the {what} {doubt}"))
    return check_same_shape(image, frame_shape(scan), what)


def index_map(image: Volume, scan: Volume, what: str, warn: Callable[[str], object]) -> np.ndarray | None:
    """The matrix from the scan's indices to the image's. None if they are matched voxel by voxel.

    Two of one shape are, if either states no geometry, if they differ only in spacing or unit, or if the
    image has lost its origin.
    """
    sizes, shape = tuple(image.data.shape), frame_shape(scan)
    is_lost = True
    if len(sizes) == len(shape) == len(image.spacing) and _states_geometry(image) and _states_geometry(scan):
        ratio = METRES.get(scan.units or "", 0) / METRES.get(image.units or "", np.inf) or 1
        to_image = np.linalg.inv(image.affine) @ np.diag([*[ratio] * len(shape), 1]) @ scan.affine
        corners = np.array(list(itertools.product(*((0, size - 1) for size in shape))))
        reached = corners @ to_image[:-1, :-1].T + to_image[:-1, -1]
        if sizes == shape and np.abs(reached - corners).max() < _SLACK:
            return None
        half = np.abs(to_image[:-1, :-1]).sum(axis=1) / 2
        low, high = reached.min(axis=0) - half + 0.5, reached.max(axis=0) + half + 0.5
        covered = np.minimum(high, sizes) - np.maximum(low, 0)
        is_whole = bool(np.allclose([covered, high - low], sizes, atol=_SLACK))
        is_lost = (
            sizes == shape and not is_whole and (not image.affine[:-1, -1].any() or _start_alike(image, scan))
        )
        if (covered > _SLACK).all() and not is_lost:
            return to_image
    if sizes != shape or not is_lost:
        need = (
            "lie on the image"
            if sizes == shape
            else f"have the image's shape {shape}, not {sizes}, or a position on it"
        )
        raise ValueError(
            f"the {what} must {need}: it has {_geometry(image)}, and the image {_geometry(scan)}"
        )
    if image.units and not (
        image.affine.shape == scan.affine.shape and np.allclose(image.affine, scan.affine, atol=1e-3)
    ):
        warn("lies elsewhere than the image; the two are matched voxel by voxel")
    return None


def _in_plane(stack: Volume) -> np.ndarray:
    affine = stack.affine[1:, 1:]
    return affine if np.linalg.matrix_rank(affine) == 3 else np.diag([*stack.spacing[1:], 1])


def _start_alike(image: Volume, scan: Volume) -> bool:
    """Whether they differ only in spacing or unit, as when the user has corrected the scan's."""
    one, other = (each.affine / (*each.spacing, 1) for each in (image, scan))
    return bool(np.allclose(one, other, atol=1e-3))


def _states_geometry(volume: Volume) -> bool:
    return volume.units is not None or not np.array_equal(volume.affine, np.eye(len(volume.affine)))


def _geometry(volume: Volume) -> str:
    if not _states_geometry(volume):
        return "no position"
    steps, first, last = (
        ", ".join(f"{each:g}" for each in row)
        for row in (
            volume.spacing,
            volume.affine[:-1, -1],
            volume.affine[:-1] @ [*np.subtract(frame_shape(volume), 1), 1],
        )
    )
    return f"steps of ({steps}) {volume.units or 'px'} from ({first}) to ({last})"


def resampled(data: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    placed, ndim = np.zeros(shape, data.dtype), len(shape)
    in_plane = np.tensordot(to_image[:-1, 1:-1], np.indices(shape[1:]), 1)
    sizes = np.reshape(data.shape, (-1, *[1] * (ndim - 1)))
    for index, plane in enumerate(placed):
        start = (to_image[:-1, 0] * index + to_image[:-1, -1] + 0.5 + 1e-6).reshape(sizes.shape)
        voxels = np.floor(in_plane + start).astype(np.intp)
        within = ((voxels >= 0) & (voxels < sizes)).all(axis=0)
        plane[within] = data[tuple(each[within] for each in voxels)]
    return placed
