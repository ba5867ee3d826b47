"""MRC and CCP4 maps, with mrcfile's headers."""

from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import encoding_of, read_voxels, unpacked
from napari_maxtree.files.world import affine_from, placed

_IMOD_STAMP = (1146047817).to_bytes(4, "little")


def read(source: Source) -> Volume:
    """Read sections, rows and columns as stored; the affine maps them to x, y and z."""
    encoding = encoding_of(source.path)
    with unpacked(source.path, encoding) as file:
        start = file.read(HEADER_DTYPE.itemsize)
    header, order = _header(start)
    dtype = dtype_from_mode(header["mode"]).newbyteorder(order)
    if dtype == np.int8 and start[152:156] == _IMOD_STAMP and not start[156] & 1:
        dtype = np.dtype(np.uint8)  # IMOD's bytes are unsigned unless it says otherwise
    shape, axes = [int(header[size]) for size in ("nz", "ny", "nx")], "ZYX"
    if header["ispg"] > 400 and 0 < header["mz"] < shape[0]:
        shape[:1], axes = [shape[0] // int(header["mz"]), int(header["mz"])], "TZYX"
    elif shape[0] == 1 and header["ispg"] == 0:
        shape, axes = shape[1:], "YX"
    data = read_voxels([source.path], shape, dtype, encoding, skip=len(start) + int(header["nsymbt"]))
    return placed(source, data, _affine(header), "Å" if header["cella"]["x"] > 0 else None, axes)


def _header(start: bytes) -> tuple[Any, Any]:
    """Read the header in the byte order that gives valid values: old files do not state theirs."""
    for order in ("<", ">") if len(start) == HEADER_DTYPE.itemsize else ():
        header = np.frombuffer(start, HEADER_DTYPE.newbyteorder(order))[0]
        if 0 <= header["mode"] <= 101 and 0 <= header["mapc"] <= 3 and 0 < header["nx"] < 2**24:
            return header, order
    raise ValueError("it has no whole MRC header")


def _affine(header: Any) -> np.ndarray:
    lengths = np.array([float(str(header["cella"][axis])) for axis in "xyz"])
    steps = np.where(lengths > 0, lengths / [max(header[f"m{axis}"], 1) for axis in "xyz"], 1)
    angles = np.radians([angle if 0 < angle < 180 else 90 for angle in header["cellb"].tolist()])
    alpha, beta, gamma = np.cos(angles).round(12)
    cell = np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]) * steps[:, np.newaxis]
    order = [int(header[f"map{axis}"]) - 1 for axis in "crs"]
    vectors = cell[order] if sorted(order) == [0, 1, 2] else cell
    origin = np.array(header["origin"].tolist())
    return affine_from(
        vectors, origin if origin.any() else [header[f"n{axis}start"] for axis in "xyz"] @ vectors
    )
