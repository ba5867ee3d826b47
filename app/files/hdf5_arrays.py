"""HDF5 datasets as arrays: in memory if they are small, and else left on disk."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_maxtree.files.source import Source, require_room

LARGE = 1 << 29  # bytes
_CHUNK_VOXELS = 1 << 22


@dataclass(frozen=True)
class LazyDataset:
    """A dataset that holds no file open, and so can be sent to other processes."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        with open_file(self.path) as file:
            values = file[self.name][box]
        # BigDataViewer's unsigned values are stored as signed.
        return values.astype(self.dtype, copy=False)


def open_file(path: Path) -> h5py.File:
    """Open a file for reading, without the lock that many network drives refuse."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401 (it registers LZ4, Blosc and others)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" in str(error):  # the calling program has it open already
            return h5py.File(path, "r")
        raise


def stored(
    path: Path, dataset: h5py.Dataset, shape: Sequence[int] | None = None, dtype: Any = None
) -> LazyDataset:
    """The dataset, cropped to ``shape``. Small chunks are joined, so that each is worth a Dask task."""
    filters = dataset.id.get_create_plist()
    for code, *_, name in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            kind = name.decode(errors="replace").split(";")[0][:30] or f"filter {code}"
            raise ModuleNotFoundError(f"its compression ({kind}) needs a plugin: pip install hdf5plugin")
    shape = tuple(map(int, shape or dataset.shape))
    chunks = list(map(min, dataset.chunks or (1,) * (len(shape) - 1) + shape[-1:], shape))
    for axis in reversed(range(max(len(shape) - 3, 0), len(shape))):
        while chunks[axis] < shape[axis] and math.prod(chunks) * 2 <= _CHUNK_VOXELS and chunks[axis] < 256:
            chunks[axis] = min(chunks[axis] * 2, shape[axis])
    return LazyDataset(
        path.resolve(), dataset.name, shape, np.dtype(dtype or dataset.dtype).newbyteorder("="), tuple(chunks)
    )


def voxels(source: Source, pyramid: list[np.ndarray]) -> Any:
    """The finest level's voxels. Each level is a `grid`, with a dataset for each time point and channel."""
    finest = pyramid[0]
    first = finest.flat[0]
    shape = (*finest.shape, *first.shape)
    if math.prod(shape) * first.dtype.itemsize > LARGE and find_spec("dask"):
        source.levels = [_stacked(level) for level in pyramid]
        return source.levels[0]
    require_room(shape, first.dtype)
    whole = tuple(slice(size) for size in first.shape)
    if not finest.ndim:
        return first[whole]
    data = np.empty(shape, first.dtype)
    for index in np.ndindex(finest.shape):
        data[index] = finest[index][whole]
    return data


def grid(arrays: list[LazyDataset], *counts: int) -> np.ndarray:
    """The arrays as a grid that lacks the axes of length 1."""
    if len({(each.shape, each.dtype) for each in arrays}) > 1:
        raise ValueError("its time points or channels differ in size or type")
    cells = np.empty(len(arrays), object)
    for at, each in enumerate(arrays):
        cells[at] = each
    return cells.reshape([count for count in counts if count > 1])


def _stacked(level: Any) -> Any:
    import dask.array

    if isinstance(level, LazyDataset):
        meta = np.empty((0,) * level.ndim, level.dtype)
        return dask.array.from_array(
            level, level.chunks, name=False, inline_array=True, meta=meta, fancy=False
        )
    return dask.array.stack([_stacked(each) for each in level]) if level.ndim else _stacked(level.item())
