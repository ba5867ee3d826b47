"""Reads and writes the voxels after a header: raw, compressed or as text. Also rescales them."""

import bz2
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from napari_maxtree.base.memory import available_memory
from napari_maxtree.files.source import require_room
from napari_maxtree.kernels.segment.workers import Workers, pieces
from napari_maxtree.kernels.threads import thread_count

_CHUNK = 1 << 22  # small enough that copying one never holds the viewer up


def read_voxels(
    files: Sequence[Path],
    shape: Sequence[int],
    dtype: Any,
    encoding: str = "raw",
    *,
    start: int = 0,
    skip: int = 0,
) -> np.ndarray:
    """An array in native byte order, of which each file holds an equal part.

    ``encoding`` is raw, gzip, bzip2, zlib or text. It begins at byte ``start`` of each file, and ``skip``
    more bytes are dropped once decoded. A ``skip`` of -1 means that the voxels end the file.
    """
    require_room(shape, dtype)
    if not files or math.prod(shape) % len(files):
        raise ValueError(f"its {len(files)} data files do not fit its shape {tuple(shape)}")
    data = _gunzipped(files[0], shape, dtype, start, skip) if encoding == "gzip" and len(files) == 1 else None
    if data is None:
        data = np.empty(shape, dtype)
        for path, part in zip(files, data.reshape(len(files), -1), strict=True):
            with unpacked(path, encoding, start) as file:
                found = _fill_from_text(part, file) if encoding == "text" else _fill(part, file, skip)
            if found < part.size:
                raise ValueError(f"it is truncated: {path.name} holds {found:,} of {part.size:,} voxels")
    return data if data.dtype.isnative else data.byteswap(inplace=True).view(data.dtype.newbyteorder("="))


def encoding_of(path: Path) -> str:
    """Detect the compression by content: a browser may unpack a download and keep its name."""
    with path.open("rb") as file:
        return "gzip" if file.read(3) == b"\x1f\x8b\x08" else "raw"


@contextmanager
def unpacked(path: Path, encoding: str, start: int = 0) -> Iterator[Any]:
    """The decoded bytes of a file, from byte ``start`` of it on."""
    decoders: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "zlib": _Inflated}
    with path.open("rb") as file:
        file.seek(start)
        try:
            yield decoders[encoding](file) if encoding in decoders else file
        except EOFError:
            raise ValueError("it is truncated: its compressed data ends early") from None


def gzipped(file: BinaryIO) -> Any:
    """A stream that compresses into ``file``, with ISA-L if installed: it is much faster than zlib."""
    try:
        from isal import igzip_threaded
    except ImportError:
        return gzip.GzipFile("", "wb", 1, file, mtime=0)
    return igzip_threaded.open(file, "wb", compresslevel=2, threads=thread_count(None))


def write_voxels(
    path: Path, header: list[str], data: np.ndarray, data_name: str | None, gzipped: bool = False
) -> None:
    """Write a text header, and little-endian voxels after it or in the file ``data_name`` beside it."""
    if data_name and (
        data_name != data_name.strip() or not data_name.isprintable() or re.search(r"\\|^LIST\s", data_name)
    ):
        raise ValueError("its header could not name a data file of this name; choose a plainer one")
    path.write_bytes("".join(f"{line}\n" for line in header).encode())
    with (path.with_name(data_name) if data_name else path).open("ab") as file:
        packer = zlib.compressobj(2, wbits=zlib.MAX_WBITS | 16)
        for plane in data:
            voxels = np.ascontiguousarray(plane, data.dtype.newbyteorder("<")).data
            file.write(packer.compress(voxels) if gzipped else voxels)
        if gzipped:
            file.write(packer.flush())


def real_values(stored: np.ndarray, slope: Any, intercept: Any) -> np.ndarray:
    """``stored * slope + intercept``: integers if both are whole, else float32 where that holds them apart.

    ``slope`` and ``intercept`` are numbers, or one for each index of the first axis.
    ``stored`` may be overwritten.
    """
    slopes, intercepts = (np.broadcast_to(each, len(stored)).astype(float) for each in (slope, intercept))
    if (slopes == 1).all() and not intercepts.any():
        return stored
    dtype = _real_dtype(stored, slopes, intercepts)
    if dtype.itemsize == stored.itemsize:
        real = stored.view(dtype)
    else:
        require_room(stored.shape, dtype)
        real = np.empty(stored.shape, dtype)
    if dtype.kind != "f" and (slopes == 1).all():  # as in CT. What wraps around on the way wraps back.
        shifts = intercepts.astype(np.int64).astype(dtype).reshape(-1, *[1] * (stored.ndim - 1))
        terms = real if dtype.itemsize == stored.itemsize else stored
        _on_slabs(lambda at: np.add(terms[at], shifts[at], real[at], dtype=dtype, casting="unsafe"), stored)
        return real
    exact = np.float64 if dtype.kind == "f" else np.int64
    for index, plane in enumerate(stored):
        real[index] = plane.astype(exact) * exact(slopes[index]) + exact(intercepts[index])
    return real


def _on_slabs(work: Callable[[slice], Any], volume: np.ndarray) -> list[Any]:
    """Call ``work`` side by side on runs of slices that are small enough to stay in the cache."""
    return Workers(thread_count(None)).map(
        work, [slice(*each) for each in pieces(len(volume), volume[0].size)]
    )


def _real_dtype(stored: np.ndarray, slopes: np.ndarray, intercepts: np.ndarray) -> np.dtype:
    if stored.dtype.kind == "f":
        return np.promote_types(stored.dtype, np.float32)
    planes = stored.reshape(len(stored), -1)
    extremes = np.hstack(
        _on_slabs(lambda at: [planes[at].min(axis=1), planes[at].max(axis=1)], stored)
    ).astype(float)
    ends = extremes * slopes + intercepts
    if not (slopes % 1).any() and not (intercepts % 1).any():
        for name in (stored.dtype.str, "i2", "u2", "i4", "i8"):
            dtype, limits = np.dtype(name), np.iinfo(name)
            if dtype.itemsize >= stored.itemsize and limits.min <= ends.min() and ends.max() < limits.max + 1:
                return dtype
    return np.dtype(np.float32 if (np.abs(ends) <= np.abs(slopes) * 2**23).all() else np.float64)


def _gunzipped(path: Path, shape: Sequence[int], dtype: Any, start: int, skip: int) -> np.ndarray | None:
    """Decompress at once with libdeflate, twice as fast. None unless the file is just these voxels."""
    size = skip + math.prod(shape) * np.dtype(dtype).itemsize
    if skip < 0 or skip % 16 or size + path.stat().st_size > available_memory():
        return None
    plain = np.empty(size, np.uint8)
    packed: Any = np.fromfile(path, np.uint8, offset=start)
    try:
        found = len(imagecodecs.gzip_decode(packed, out=plain.data))
    except (RuntimeError, ValueError):
        return None
    return plain[skip:].view(dtype).reshape(shape) if found == size else None


def _fill(part: np.ndarray, stream: Any, skip: int) -> int:
    """Fill the array from the stream, and return the number of voxels read."""
    if skip < 0:
        start = stream.tell()
        stream.seek(max(start, stream.seek(0, io.SEEK_END) - part.nbytes))
    elif skip:
        stream.seek(skip, io.SEEK_CUR)
    target, filled = part.view(np.uint8).data, 0
    while filled < len(target) and (count := stream.readinto(target[filled : filled + _CHUNK])):
        filled += count
    stream.read(1)  # reaches the checksum of a compressed stream
    return filled // part.itemsize


def _fill_from_text(part: np.ndarray, file: BinaryIO) -> int:
    words = file.read().replace(b",", b" ").split(maxsplit=part.size)[: part.size]
    part[: len(words)] = np.array(words, bytes).astype(part.dtype)
    return len(words)


class _Inflated(io.RawIOBase):
    """A zlib or gzip stream, decoded as it is read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._inflater = file, zlib.decompressobj(zlib.MAX_WBITS | 32)

    def readinto(self, target: Any) -> int:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            if plain := self._inflater.decompress(packed, len(target)):
                target[: len(plain)] = plain
                return len(plain)
            if not packed:
                raise EOFError
        return 0
