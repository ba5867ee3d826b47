"""MetaImage: .mha, and .mhd with its data file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume, default_axes
from napari_maxtree.files.header import Fields, data_files, header_lines, spelled
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import read_voxels, real_values, write_voxels
from napari_maxtree.files.world import (
    affine_from,
    ascii_unit,
    lps_of,
    placed,
    rearranged,
    unit_named,
    widened,
)

_NAMES = {
    "int8": "MET_CHAR",
    "uint8": "MET_UCHAR",
    "int16": "MET_SHORT",
    "uint16": "MET_USHORT",
    "int32": "MET_INT",
    "uint32": "MET_UINT",
    "int64": "MET_LONG_LONG",
    "uint64": "MET_ULONG_LONG",
    "float32": "MET_FLOAT",
    "float64": "MET_DOUBLE",
}
_TYPES = {name + end: dtype for dtype, name in _NAMES.items() for end in ("", "_ARRAY")}
_TYPES |= {"MET_LONG": "int32", "MET_ULONG": "uint32"}
_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_SYNONYMS = {
    "origin": "Offset",
    "position": "Offset",
    "orientation": "TransformMatrix",
    "rotation": "TransformMatrix",
    "elementbyteordermsb": "BinaryDataByteOrderMSB",
}


def read(source: Source) -> Volume:
    """Read a MetaImage. A fourth axis is time."""
    source.anatomical = True
    with source.path.open("rb") as file:
        lines = header_lines(file)
        fields = _read_fields(lines)
        statement = fields.text("ElementDataFile")
        local = statement.upper() == "LOCAL"
        files, start = ([source.path], file.tell()) if local else (data_files(source, statement, lines), 0)
    ndim = fields.whole("NDims")
    data = _read_data(fields, files, start, ndim)
    space = min(ndim, 3)
    steps = fields.numbers("ElementSpacing", ndim, fields.numbers("ElementSize", ndim, 1))
    directions = fields.numbers("TransformMatrix", ndim**2, np.eye(ndim).ravel()).reshape(ndim, ndim)
    vectors = directions * steps[:, np.newaxis]
    lps = affine_from(vectors[:space, :space], fields.numbers("Offset", ndim, 0)[:space])
    axes = default_axes(ndim)[: ndim - space][::-1] + default_axes(space)
    if data.ndim > ndim:
        axes += "S" if data.dtype == np.uint8 and data.shape[-1] in (3, 4) else "C"
    data, axes = rearranged(data, axes, fields.text("VolumeAxes", axes))
    units = unit_named("mm" if (stated := fields.text("DistanceUnits", "?")) == "?" else stated)
    modality = {f"MET_MOD_{each}": each for each in ("CT", "MR", "NM", "US")}.get(fields.text("Modality", ""))
    time_step = float(steps[3]) if ndim > 3 else None
    return placed(source, data, lps, units, axes, time_step=time_step, modality=modality)


def write(path: Path, volume: Volume) -> None:
    """Write uncompressed, with time as the fourth axis and channels within each voxel."""
    if volume.axes.count("T") > 1 or sum(map(volume.axes.count, "CS")) > 1:
        raise ValueError(f"MetaImage holds one time axis and one channel axis, not {volume.axes}; use .npy")
    order = sorted(range(volume.data.ndim), key=lambda axis: "TZYXCS".index(volume.axes[axis]))
    data = widened(volume.data).transpose(order)
    timed = "T" in volume.axes
    if timed and "Z" not in volume.axes:
        data = data[:, np.newaxis]
    lps = lps_of(volume, 3 if timed else None)
    vectors, origin = lps[:-1, :-1].T, lps[:-1, -1]
    if timed:
        vectors, origin = np.pad(vectors, (0, 1)), np.append(origin, 0)
        vectors[3, 3] = volume.time_step or 1
    steps = np.linalg.norm(vectors, axis=1)
    data_name = f"{path.name}.raw" if path.suffix.lower() == ".mhd" else None
    fields = {
        "ObjectType": "Image",
        "NDims": len(steps),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "TransformMatrix": spelled(vectors / steps[:, np.newaxis]),
        "Offset": spelled(origin),
        "DistanceUnits": ascii_unit(volume.units),
        "VolumeAxes": volume.axes,
        "ElementSpacing": spelled(steps),
        "DimSize": spelled(data.shape[: len(steps)][::-1]),
        "ElementNumberOfChannels": data.shape[-1] if data.ndim > len(steps) else 1,
        "ElementType": _NAMES[data.dtype.name],
        "ElementDataFile": data_name or "LOCAL",
    }
    write_voxels(path, [f"{name} = {value}" for name, value in fields.items()], data, data_name)


def _read_fields(lines: Iterator[str]) -> Fields:
    """Read the header, whose last field is ElementDataFile."""
    fields = Fields()
    for line in lines:
        name, equals, value = line.partition("=")
        if line and not equals and not line.startswith(("#", "//")):
            raise ValueError(f"it is not a MetaImage file: {line[:30]!a} is no field of a header")
        fields.add(_SYNONYMS.get(name.strip().lower(), name), value)
        if fields.text("ElementDataFile", ""):
            break
    return fields


def _read_data(fields: Fields, files: list[Path], start: int, ndim: int) -> np.ndarray:
    shape = fields.numbers("DimSize", ndim, kind=int).tolist()[::-1]
    if (channels := fields.whole("ElementNumberOfChannels", 1)) != 1:
        shape.append(channels)
    big = fields.choice("BinaryDataByteOrderMSB", _TRUTH, "false")
    dtype = np.dtype(fields.choice("ElementType", _TYPES)).newbyteorder(">" if big else "<")
    skip = fields.whole("HeaderSize", 0)
    encoding = "raw" if fields.choice("BinaryData", _TRUTH, "true") else "text"
    if fields.choice("CompressedData", _TRUTH, "false"):
        encoding, skip = "zlib", max(skip, 0)
    data = read_voxels(files, shape, dtype, encoding, start=skip if skip > 0 else start, skip=min(skip, 0))
    slope = fields.numbers("ElementToIntensityFunctionSlope", 1, 1)
    return real_values(data, slope, fields.numbers("ElementToIntensityFunctionOffset", 1, 0))
