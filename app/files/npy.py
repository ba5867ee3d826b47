"""NumPy's .npy. Geometry follows the array, where ``numpy.load`` does not look."""

from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from napari_maxtree.base.volume import Volume, default_axes
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import read_voxels
from napari_maxtree.files.world import geometry_text, with_geometry_text

_GEOMETRY = b"\nnapari-maxtree geometry 1\n"


def read(source: Source) -> Volume:
    """Read the array and any geometry after it. It never unpickles."""
    with source.path.open("rb") as file:
        if not file.peek().startswith(npy_format.MAGIC_PREFIX):
            raise ValueError("it is not a .npy file")
        shape, fortran, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError("it holds Python objects, not numbers")
        data = read_voxels([source.path], shape[::-1] if fortran else shape, dtype, start=file.tell())
        data = data.T if fortran else data
        file.seek(data.nbytes, 1)
        if file.read(len(_GEOMETRY)) == _GEOMETRY:
            return with_geometry_text(data, file.read())
    if data.dtype == np.uint8 and data.ndim > 2 and data.shape[-1] in (3, 4) and min(data.shape[-3:-1]) > 30:
        source.doubt_axes(f"its last axis, of length {data.shape[-1]}, is taken to be colour")
        return Volume(data, axes=default_axes(data.ndim - 1) + "S")
    return Volume(data)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. Leaves the file at the first value."""
    first = npy_format.read_magic(file) == (1, 0)
    return (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(file)


def write(path: Path, volume: Volume) -> None:
    """Write the array and always its geometry, so that the axes are never guessed."""
    with path.open("wb") as file:
        np.save(file, volume.data, allow_pickle=False)
        file.write(_GEOMETRY + geometry_text(volume).encode())
