"""Reading and writing volumes: one way in and one way out for every format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_maxtree.base.errors import warn
from napari_maxtree.base.segments import segments_of
from napari_maxtree.base.volume import Volume, with_spacing
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.axes import stack_advice, with_axes
from napari_maxtree.files.formats import TIFF, ZARR, Format, format_to_write
from napari_maxtree.files.inputs import note_read
from napari_maxtree.files.routing import read_any
from napari_maxtree.files.source import LayoutNeeded, SeriesNeeded, Source, errors_of_chunks, require_room
from napari_maxtree.files.world import unit_named, warn_of_unit

PathLike = str | os.PathLike[str]

_TEXT_HEADERS = ("nifti", "nrrd", "metaimage")  # which hold only ASCII


def read(
    path: PathLike | Sequence[PathLike],
    *,
    series: int | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    offset: int = 0,
    spacing: Sequence[float] | None = None,
    axes: str | None = None,
    units: str | None = None,
) -> Volume:
    """Read a scan with its geometry. Doubts, such as a missing slice, come as a UserWarning.

    Parameters
    ----------
    path
        A file, a folder of slices or a list of slices.
    series
        Which of several series, scenes or arrays to read, from 1.
    shape, dtype, offset
        The layout of a headerless file: its shape, its type and the bytes to skip.
    spacing, axes, units
        As in `Volume`. They replace what the file says.

    Returns
    -------
    Volume
        Zarr and large HDF5 stay on disk: their ``data`` is a Dask array.

    Raises
    ------
    ValueError, OSError, MemoryError
        With one line that names the file and the cause.

    Examples
    --------
    >>> np.arange(6, dtype=np.uint8).tofile("scan.raw")
    >>> mt.read("scan.raw", shape=(2, 3), dtype="uint8", spacing=(1, 0.5), units="mm")
    Volume(YX (2, 3) uint8, spacing=(1.0, 0.5), units='mm')
    """
    paths = [path] if isinstance(path, str | os.PathLike) else path
    files = [Path(each).expanduser() for each in paths]
    source = Source(files, series, shape, dtype, offset, spacing, axes, units)
    volume = load(source)
    for message in source.warnings:
        warnings.warn(message, stacklevel=2)
    return volume


def load(source: Source) -> Volume:
    """`read`, with the warnings left in ``source``."""
    if not source.paths:
        raise ValueError("no file was given")
    with _errors_naming(source.path):
        volume = read_any(source)
        note_read(*source.paths, *source.companions)
        _check_values(volume.data)
        # NIfTI and MetaImage cannot say that a stack has no left and right, but its unit can.
        is_patient = source.anatomical and volume.units not in ("µm", "nm")
        volume = replace(volume, data=_native(volume.data), anatomical=is_patient)
        source.stated_axes = tuple(zip(volume.axes, volume.data.shape, strict=True))
        if source.axes is not None:
            volume = with_axes(source, volume, source.axes)
        if source.units is not None:
            volume = replace(volume, units=unit_named(str(source.units)))
        try:
            return volume if source.spacing is None else with_spacing(volume, source.spacing)
        except ValueError as error:
            raise ValueError(f"{error}{stack_advice(volume)}") from None


def write(path: PathLike, volume: Volume | ArrayLike) -> None:
    """Write an image. The file appears whole or not at all.

    Parameters
    ----------
    path
        Its extension chooses NIfTI, NRRD, MetaImage, OME-TIFF, OME-Zarr or .npy. A file of that name is
        replaced, unless it is open in the viewer.
    volume
        A `Volume`, or an array with unit spacing.

    Examples
    --------
    >>> mt.write("scan.nrrd", mt.Volume(np.zeros((2, 3, 4)), spacing=(2, 1, 1)))
    >>> mt.read("scan.nrrd").spacing
    (2.0, 1.0, 1.0)
    """
    kind = format_to_write(Path(path))
    module = kind.module
    volume = volume if isinstance(volume, Volume) else Volume(volume)
    with atomic_path(path) as draft:
        try:
            _check_values(volume.data)
            module.write(
                draft, volume if kind is ZARR else replace(volume, data=_native(in_memory(volume.data)))
            )
        except ValueError as error:
            raise ValueError(f"{path}: cannot be written: {error}") from error
    _warn_of_losses(Path(path), kind, volume)


def _warn_of_losses(path: Path, kind: Format, volume: Volume) -> None:
    if kind.module_name in _TEXT_HEADERS:
        warn_of_unit(path, volume.units)
    if segments_of(volume) and not path.name.lower().endswith(".seg.nrrd"):
        warn(f"{path}: it cannot hold the segments' names and colours; a .seg.nrrd can")
    if any(volume.channel_names[1:]) and kind not in (TIFF, ZARR):
        warn(f"{path}: it cannot hold the channels' names; OME-TIFF and OME-Zarr can")


def in_memory(data: Any) -> np.ndarray:
    """Load possibly lazy data as a NumPy array. Raises MemoryError if it would not fit."""
    if not isinstance(data, np.ndarray):
        require_room(data.shape, data.dtype)
    with errors_of_chunks():
        return _native(np.asarray(data))


def _check_values(data: np.ndarray) -> None:
    if data.dtype.kind not in "biuf" or data.dtype.itemsize > 8:
        raise ValueError(f"it holds {data.dtype} values; only bool, integers and float16/32/64 are supported")
    if data.size == 0:
        raise ValueError(f"it holds no voxels (its shape is {data.shape})")


def _native(data: np.ndarray) -> np.ndarray:
    """Convert to native byte order, without even a "<" mark, which libraries such as DIPlib refuse."""
    if data.dtype.kind not in "biuf":
        return data
    dtype = np.dtype(data.dtype.name)
    if not data.dtype.isnative:
        return data.astype(dtype)
    return data.view(dtype) if isinstance(data, np.ndarray) and data.dtype is not dtype else data


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one line that starts with the file's name."""
    try:
        yield
    except (SeriesNeeded, LayoutNeeded):
        raise
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        if isinstance(error, MemoryError):
            raise MemoryError(f"{path}: {cause or 'it does not fit in memory'}") from error
        if isinstance(error, FileNotFoundError | PermissionError | ModuleNotFoundError):
            raise type(error)(f"{path}: {cause}") from error
        if type(error) is not ValueError:
            cause = f"it is damaged or truncated ({cause or type(error).__name__})"
        raise ValueError(f"{path}: {cause}") from error
