"""`Volume`: an image with its spacing, position and axes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_maxtree.base.checks import check_spacing

SPACE = "ZYX"
CHANNEL_NAMES = "channels"  # in a Volume's header

Spacing = Sequence[float] | np.ndarray | float | None


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Volume:
    """An image with its geometry. Each parameter is also an attribute, which cannot be set.

    ``np.asarray(volume)`` gives the voxels, unless there are time or channel axes.

    Parameters
    ----------
    data
        The voxel values, slowest axis first: a NumPy array, or a Dask array if they stay on disk.
    spacing
        The step along each of the 2 or 3 spatial axes, in that order. By default the affine's, or else 1.
    units
        The unit of length, such as ``"mm"`` or ``"µm"``; ``None`` if unknown.
    affine
        The matrix that takes a spatial index ``(k, j, i, 1)`` to the position ``(z, y, x, 1)`` of that
        voxel's centre. The world is that of DICOM and ITK with its axes reversed: x grows to the patient's
        left, y to the back and z to the head. It is 3 × 3 for a 2-D image.
    axes
        A letter for each axis of ``data``: Z, Y, X, T (time), C (channel) or S (the colours of an RGB
        image). By default the last three axes are spatial.
    time_step
        Seconds between time points, if known.
    modality
        DICOM's name for the kind of scan, such as ``"CT"`` or ``"MR"``, if the file states it.
    anatomical
        Whether the file says that its directions are a patient's. Those of a stack in µm or nm never are.
    header
        For the writers: what the file stated beyond ``affine``, such as NIfTI's second transform.

    Examples
    --------
    >>> mt.Volume(np.zeros((4, 6, 6), np.uint8), spacing=(2, 0.5, 0.5), units="mm")
    Volume(ZYX (4, 6, 6) uint8, spacing=(2.0, 0.5, 0.5), units='mm')
    """

    data: np.ndarray
    spacing: tuple[float, ...]
    units: str | None
    affine: np.ndarray
    axes: str
    time_step: float | None
    modality: str | None
    anatomical: bool
    header: Mapping[str, object] | None

    def __init__(
        self,
        data: ArrayLike,
        spacing: Spacing = None,
        units: str | None = None,
        affine: ArrayLike | None = None,
        *,
        axes: str | None = None,
        time_step: float | None = None,
        modality: str | None = None,
        anatomical: bool = False,
        header: Mapping[str, object] | None = None,
    ) -> None:
        if isinstance(data, Volume):
            raise TypeError("data is a Volume already; pass its .data, or use with_data")
        data = data if hasattr(data, "shape") else np.asarray(data)
        if axes is None:
            axes = default_axes(np.ndim(data))
        ndim = _check_axes(axes, np.shape(data))
        if affine is None:
            spacing = check_spacing(spacing, ndim)
            affine = np.diag([*spacing, 1.0])
        else:
            affine = _check_affine(affine, ndim)
            spacing = check_spacing(spacing_of(affine) if spacing is None else spacing, ndim)
        if not isinstance(units, str | None):
            raise TypeError(f"units must be one name such as 'mm', or None, not {units!r}")
        if not isinstance(modality, str | None):
            raise TypeError(f"modality must be one name such as 'CT', or None, not {modality!r}")
        affine.flags.writeable = False
        vars(self).update(data=data, spacing=spacing, units=units, affine=affine, axes=axes)
        vars(self).update(time_step=time_step, modality=modality, anatomical=anatomical, header=header)

    def __repr__(self) -> str:
        voxels = f"{self.axes} {self.data.shape} {self.data.dtype}"
        return f"Volume({voxels}, spacing={self.spacing}, units={self.units!r})"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return (np.array if copy else np.asarray)(unpack(self)[0], dtype)

    @property
    def channel_names(self) -> tuple[str, ...]:
        """What the file calls each channel. Empty if it names none."""
        names = (self.header or {}).get(CHANNEL_NAMES)
        count = self.data.shape[self.axes.index("C")] if self.axes.count("C") == 1 else 0
        return names if isinstance(names, tuple) and len(names) == count else ()

    def with_data(self, data: Volume | ArrayLike) -> Volume:
        """Put other values in this volume's geometry.

        Parameters
        ----------
        data
            An image of this volume's shape, or of the shape of one of its time points or channels.

        Returns
        -------
        Volume
            It shares ``data``, which is not copied.
        """
        values: Any = data.data if isinstance(data, Volume) else data
        shape = np.shape(values)
        if shape == self.data.shape:
            return replace(self, data=values)
        if shape == frame_shape(self):
            return replace(self, data=values, axes=SPACE[-len(shape) :], time_step=None)
        raise ValueError(f"the new data must have the volume's shape {self.data.shape}, not {shape}")


def unpack(image: Volume | ArrayLike, spacing: Spacing = None) -> tuple[Any, Spacing]:
    """Return the voxels of an array or a one-frame Volume, unread, and ``spacing`` or else the Volume's."""
    if not isinstance(image, Volume):
        return image, spacing
    if len(image.axes) != len(image.spacing):
        raise ValueError(
            f"the Volume has the axes {image.axes}; take one time point or channel at a time, "
            "as in volume.with_data(volume.data[0])"
        )
    return image.data, image.spacing if spacing is None else spacing


def default_axes(ndim: int, spatial: int = 3) -> str:
    """Name the axes of an array: time, then channels, then the spatial ones."""
    return "TC".ljust(ndim, "C")[: max(ndim - spatial, 0)] + SPACE[-min(ndim, spatial) :]


def spacing_of(affine: np.ndarray) -> tuple[float, ...]:
    """The distances between columns, rows and slices, whose product is the voxel's size even under shear."""
    steps: list[float] = []
    faster: list[np.ndarray] = []
    for column in affine[:-1, :-1].T[::-1]:
        orthogonal = column - sum((column @ unit) * unit for unit in faster)
        steps.append(float(np.linalg.norm(orthogonal)))
        faster.append(orthogonal / (steps[-1] or 1))
    return tuple(steps[::-1])


def to_world(indices: ArrayLike, affine: np.ndarray) -> np.ndarray:
    """Rows of voxel indices as rows of x, y, z in DICOM's world. A 2-D image lies at z = 0."""
    world = (np.asarray(indices) @ affine[:-1, :-1].T + affine[:-1, -1])[:, ::-1]
    return np.pad(world, [(0, 0), (0, 3 - world.shape[1])])


def with_spacing(volume: Volume, spacing: Any) -> Volume:
    """The volume with another spacing, at the same origin and in the same directions."""
    spacing = check_spacing(spacing, len(volume.spacing))
    return replace(volume, spacing=spacing, affine=volume.affine * [*np.divide(spacing, volume.spacing), 1])


def frame_shape(volume: Volume) -> tuple[int, ...]:
    """The shape of one time point or channel."""
    return tuple(size for size, axis in zip(volume.data.shape, volume.axes, strict=True) if axis in SPACE)


def frame_indices(volume: Volume) -> Iterator[tuple[int | slice, ...]]:
    """The index into ``volume.data`` of each time point and channel in turn."""
    counts = [1 if axis in SPACE else size for size, axis in zip(volume.data.shape, volume.axes, strict=True)]
    for position in np.ndindex(*counts):
        yield tuple(
            slice(None) if axis in SPACE else at for at, axis in zip(position, volume.axes, strict=True)
        )


def map_frames(volume: Volume, function: Callable[[np.ndarray], np.ndarray]) -> Volume:
    """Apply a function that keeps the shape to each time point and channel in turn."""
    if volume.data.ndim == len(volume.spacing):
        return volume.with_data(function(volume.data))
    results = None
    for index in frame_indices(volume):
        result = function(volume.data[index])
        if results is None:
            results = np.empty(volume.data.shape, result.dtype)
        results = results.astype(np.promote_types(results.dtype, result.dtype), copy=False)
        results[index] = result
    assert results is not None
    return volume.with_data(results)


def space_last(axes: str) -> list[int]:
    """The order of axes that puts time and channels first."""
    return sorted(range(len(axes)), key=lambda axis: axes[axis] in SPACE)


def world_order(volume: Volume) -> list[int]:
    """Order the spatial axes by nearness to the world's z, y and x. A single slice keeps its z axis first."""
    nearness = np.abs(volume.affine[:-1, :-1] / volume.spacing)
    axes = range(len(nearness))
    order = max(permutations(axes), key=lambda order: nearness[axes, order].sum())
    return list(axes if order[0] and frame_shape(volume)[0] == 1 else order)


def _check_axes(axes: str, shape: tuple[int, ...]) -> int:
    """Check the axis letters, and return the number of spatial axes."""
    if len(shape) < 2:
        raise ValueError(f"an image needs at least 2 axes, and this has shape {shape}")
    spatial = "".join(axis for axis in axes if axis not in "TCS")
    if len(axes) != len(shape) or spatial not in (SPACE, SPACE[1:]):
        raise ValueError(f"axes must be {len(shape)} letters: ZYX or YX, and any of T, C and S; not {axes!r}")
    return len(spatial)


def _check_affine(affine: Any, ndim: int) -> np.ndarray:
    matrix = np.array(affine, np.float64) + 0.0  # no -0.0
    if matrix.shape != (ndim + 1, ndim + 1):
        raise ValueError(f"the affine must be {ndim + 1} × {ndim + 1}, not of shape {matrix.shape}")
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:-1, :-1]) < ndim:
        raise ValueError("the affine must be finite and invertible")
    return matrix
