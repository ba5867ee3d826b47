"""Images on disk, seen in another order, cropped or on another grid. Nothing is read until a box is taken."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array
import numpy as np

from napari_maxtree.files.placing import resampled
from napari_maxtree.files.source import errors_of_chunks

Box = tuple[slice, ...]


def read(image: Any, box: Box) -> np.ndarray:
    with errors_of_chunks():
        part = image[box]
        return np.asarray(part.compute(scheduler="sync") if isinstance(part, dask.array.Array) else part)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def within(box: Box, outer: Box) -> Box:
    """The same box, counted from the corner of another."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


@dataclass(frozen=True)
class FrameView:
    """``array[index].transpose(order)``, for an array that has no views, such as Zarr's."""

    array: Any
    index: tuple[int, ...]
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[len(self.index) + axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, box: Box) -> np.ndarray:
        return read(self.array, self._stored(box)).transpose(self.order)

    def __setitem__(self, box: Box, values: np.ndarray) -> None:
        self.array[self._stored(box)] = values.transpose(np.argsort(self.order))

    def _stored(self, box: Box) -> Any:
        return (*self.index, *(box[axis] for axis in np.argsort(self.order)))


def frame_of(array: Any, index: tuple[int, ...], order: tuple[int, ...]) -> Any:
    """One time point and channel with its axes in this order, unread."""
    has_views = isinstance(array, np.ndarray | dask.array.Array)
    return array[index].transpose(order) if has_views else FrameView(array, index, order)


@dataclass(frozen=True)
class Shifted:
    """An image of ``shape`` in which ``array`` begins at ``corner``. It is ``fill`` beyond the array."""

    array: Any
    corner: tuple[int, ...]
    shape: tuple[int, ...]
    fill: Any = 0

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, box: Box) -> np.ndarray:
        covered = tuple(slice(at, at + size) for at, size in zip(self.corner, self.array.shape, strict=True))
        both = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, covered, strict=True)
        )
        if both == box:
            return read(self.array, within(box, covered))
        values = np.full(shape_of(box), self.fill, self.dtype)
        if min(shape_of(both)) > 0:
            values[within(both, box)] = read(self.array, within(both, covered))
        return values


def cropped(image: Any, box: Box) -> Any:
    is_whole = shape_of(box) == tuple(image.shape)
    return image if is_whole else Shifted(image, tuple(-side.start for side in box), shape_of(box))


def uncropped(part: Any, box: Box, shape: tuple[int, ...]) -> Any:
    """An image that has this part in a box, and zeros around it."""
    return part if shape_of(box) == shape else Shifted(part, tuple(side.start for side in box), shape)


@dataclass(frozen=True, eq=False)
class Placed:
    """``array`` on a grid of ``shape``. ``to_array`` is the matrix of `placing.index_map`."""

    array: Any
    to_array: np.ndarray
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, box: Box) -> np.ndarray:
        corners = np.array([(*each, 1) for each in product(*((side.start, side.stop - 1) for side in box))])
        reached = (corners @ self.to_array.T)[:, :-1]
        starts = np.clip(np.floor(reached.min(axis=0)), 0, self.array.shape).astype(int)
        stops = np.clip(np.floor(reached.max(axis=0)) + 2, 0, self.array.shape).astype(int)
        if (starts >= stops).any():
            return np.zeros(shape_of(box), self.dtype)
        to_part = self.to_array.copy()
        to_part[:-1, -1] = reached[0] - starts
        part = read(self.array, tuple(map(slice, starts.tolist(), stops.tolist())))
        return resampled(part, to_part, shape_of(box))
