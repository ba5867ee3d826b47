"""Voxels with no header, plain or gzipped."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.source import LayoutNeeded, Source
from napari_maxtree.files.voxels import read_voxels, unpacked

_SHAPE = re.compile(r"(?<![\d.])\d+(?:[x×]\d+){1,3}(?![\dx×]|\.\d)")
_DTYPE = re.compile(r"(?<![a-z])(u?int(?:8|16|32|64)|float(?:16|32|64))(?:[_-]?(be|le)(?![a-z]))?")


def read(source: Source) -> Volume:
    """Read the voxels. The file's size must match exactly, or else the shape or the type is wrong."""
    named_shape, named_dtype = layout_in_name(source.path)
    shape = named_shape if source.shape is None else tuple(source.shape)
    dtype = named_dtype if source.dtype is None else _dtype(source.dtype)
    if shape is None or dtype is None:
        raise LayoutNeeded(source.path)
    if source.offset < 0:
        raise ValueError(f"the offset must be 0 or more bytes, not {source.offset}")
    encoding = "gzip" if source.path.suffix.lower() == ".gz" else "raw"
    needed = math.prod(shape) * dtype.itemsize + source.offset
    with unpacked(source.path, encoding) as file:
        found = file.seek(0, io.SEEK_END)
    if found != needed:
        sizes = " × ".join(map(str, shape))
        raise ValueError(f"it holds {found:,} bytes, but {sizes} voxels of {dtype.name} need {needed:,}")
    return Volume(read_voxels([source.path], shape, dtype, encoding, skip=source.offset))


def layout_in_name(path: Path) -> tuple[tuple[int, ...] | None, np.dtype | None]:
    """The shape and type in a name like ``foot_256x256x128_uint8.raw``, which gives the width first."""
    sizes = max(_SHAPE.findall(path.name.lower()), key=len, default=None)
    kind = _DTYPE.search(path.name.lower())
    shape = tuple(map(int, re.split("[x×]", sizes)))[::-1] if sizes else None
    return shape, np.dtype(kind[1]).newbyteorder(">" if kind[2] == "be" else "<") if kind else None


def _dtype(name: Any) -> np.dtype:
    try:
        dtype = np.dtype(name)
    except (TypeError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise ValueError(f"the dtype must be like uint8, float32 or '>i2' (big-endian int16), not {name!r}")
    return dtype
