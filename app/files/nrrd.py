"""NRRD: attached, detached, or with a file for each slice."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import SPACE, Volume, default_axes
from napari_maxtree.files import slicer_segments
from napari_maxtree.files.header import Fields, data_files, header_lines, parse_numbers, spelled
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import read_voxels, write_voxels
from napari_maxtree.files.world import (
    affine_from,
    ascii_unit,
    in_one_unit,
    lps_of,
    placed,
    seconds_in,
    unit_named,
    widened,
)

_SPELLINGS = {
    "int8": "signed char",
    "uint8": "uchar, unsigned char",
    "int16": "short, short int, signed short, signed short int",
    "uint16": "ushort, unsigned short, unsigned short int",
    "int32": "int, signed int",
    "uint32": "uint, unsigned int",
    "int64": "long long, long long int, signed long long, signed long long int",
    "uint64": "ulonglong, unsigned long long, unsigned long long int",
    "float32": "float",
    "float64": "double",
}
_TYPES = {each: name for name, more in _SPELLINGS.items() for each in (name, f"{name}_t", *more.split(", "))}
_ENCODINGS = {"raw": "raw", "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_ENCODINGS |= dict.fromkeys(("ascii", "text", "txt"), "text")
_SIGNS_TO_LPS = {"ras": (-1, -1, 1), "las": (1, -1, 1), "lps": (1, 1, 1)}
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_MODALITY_KEYS = ("0008|0060", "DICOM_0008_0060_Modality")  # as ITK and 3D Slicer write it


def read(source: Source) -> Volume:
    """Read a volume. An axis is spatial if it has a space direction or, without those, by its kind."""
    with source.path.open("rb") as file:
        fields, files = _read_header(source, header_lines(file))
        start = 0 if files else file.tell()
    files = files or [source.path]
    with files[0].open("rb") as file:
        file.seek(start)
        start += sum(map(len, islice(file, fields.whole("line skip", 0))))
    sizes = fields.numbers("sizes", fields.whole("dimension"), kind=int).tolist()
    encoding = fields.choice("encoding", _ENCODINGS)
    dtype = np.dtype(fields.choice("type", _TYPES))
    if dtype.itemsize > 1 and encoding != "text":
        dtype = dtype.newbyteorder(fields.choice("endian", {"little": "<", "big": ">"}))
    data = read_voxels(files, sizes[::-1], dtype, encoding, start=start, skip=fields.whole("byte skip", 0))
    if data.dtype.kind != "f" and np.isfinite(fields.numbers("old max", 1, np.nan)).all():
        source.warn("its values are the stored ones, not those before quantising (old min, old max)")
    volume = _placed(source, data, fields)
    if slicer_segments.holds_segments(fields):
        return slicer_segments.as_segments(source, volume, fields)
    return volume


def write(path: Path, volume: Volume) -> None:
    """Write with the axes in the volume's order. Only a .seg.nrrd is compressed."""
    segments: list[str] = []
    if is_segmentation := slicer_segments.is_named_so(path):
        volume, segments = slicer_segments.for_slicer(volume)
    data = widened(volume.data)
    lps = lps_of(volume)
    vectors = iter(f"({spelled(column, ',')})" for column in lps[:-1].T)
    axes = volume.axes[::-1]
    colours = data.shape[volume.axes.find("S")]
    kinds = {"T": "list", "C": "vector", "S": {3: "RGB-color", 4: "RGBA-color"}.get(colours, "vector")}
    data_name = f"{path.name}.raw" if path.suffix.lower() == ".nhdr" else None
    header = [
        "NRRD0004",
        f"type: {_SPELLINGS[data.dtype.name] if data.dtype.kind == 'f' else data.dtype.name}",
        f"dimension: {data.ndim}",
        "space: left-posterior-superior" if "Z" in axes else "space dimension: 2",
        f"sizes: {spelled(data.shape[::-1])}",
        "space directions: " + " ".join(next(vectors) if axis in SPACE else "none" for axis in axes),
        f"space origin: {next(vectors)}",
        "space units:" + f' "{ascii_unit(volume.units)}"' * len(volume.spacing),
        "kinds: " + " ".join(kinds.get(axis, "domain") for axis in axes),
        "endian: little",
        f"encoding: {'gzip' if is_segmentation else 'raw'}",
        *segments,
    ]
    if volume.time_step and "T" in axes:
        header.append(f"time_step:={volume.time_step!r}")
    write_voxels(
        path, [*header, f"data file: {data_name}" if data_name else ""], data, data_name, is_segmentation
    )


def _read_header(source: Source, lines: Iterator[str]) -> tuple[Fields, list[Path]]:
    """The fields, and the detached data files if there are any."""
    if not next(lines, "").startswith("NRRD"):
        raise ValueError("it is not an NRRD file: it does not begin with NRRD")
    fields = Fields()
    files: list[Path] = []
    line = name = ""
    # A blank line ends an attached header. In a detached one it can only be an editor's slip.
    for line in lines if source.path.suffix.lower() == ".nhdr" else takewhile(bool, lines):
        name, colon, value = line.partition(":")
        if line and not colon and not line.startswith("#") and _ends_mid_line(source.path, line):
            raise ValueError(f"it is truncated: its header ends in {line[:30]!a}")
        is_known = name in ("time_step", *_MODALITY_KEYS) or name.startswith("Segment")
        if not line.startswith("#") and (not value.startswith("=") or is_known):
            fields.add(name, value.removeprefix("="))
        if not files and (statement := fields.text("data file", "")):
            files = data_files(source, statement, lines)
    if not files and source.path.suffix.lower() == ".nhdr":
        raise ValueError("its header has no data file field")
    if files and not name.lower().startswith("data") and _ends_mid_line(source.path, line):
        source.warn("its header ends in the middle of a line, and may be truncated")
    return fields, files


def _ends_mid_line(path: Path, line: str) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8, 0))
        return bool(line) and file.read().endswith(line.encode()[-8:])


def _placed(source: Source, data: np.ndarray, fields: Fields) -> Volume:
    kinds = (fields.text("kinds", "").lower().split() + ["domain"] * data.ndim)[: data.ndim]
    words = re.findall(r"none|\([^)]*\)", fields.text("space directions", ""), re.IGNORECASE)
    if words and len(words) != data.ndim:
        raise ValueError(f"its header's space directions are {len(words)}, for {data.ndim} axes")
    spatial = [axis for axis, word in enumerate(words) if word[0] == "(" and kinds[axis] != "time"]
    spatial = (spatial or [axis for axis, kind in enumerate(kinds) if kind in _SPATIAL_KINDS])[:3]
    if len(spatial) < 2:
        raise ValueError(f"it is no image: it has {len(spatial)} spatial axes")
    spacings, starts = _per_axis(fields, data.shape[::-1])
    axis_units = (re.findall(r'"([^"]*)"', fields.text("units", "")) + [""] * data.ndim)[: data.ndim]
    if words:
        steps = np.array([_vector(words[axis], "space directions")[:3] for axis in spatial])
        steps = np.vstack([steps, np.zeros((steps.shape[1] - len(steps), steps.shape[1]))])
        origin = np.zeros(len(steps))
    else:
        steps = np.diag(np.nan_to_num(spacings[spatial], nan=1))
        origin = starts[spatial]
    if stated := fields.text("space origin", ""):
        origin = np.nan_to_num(_vector(stated, "space origin")[: len(steps)])
    lps = affine_from(steps, origin)
    space = fields.text("space", "").lower()
    initials = "".join(word[0] for word in space.split("-")) if "-" in space else space
    source.anatomical = initials[:3] in _SIGNS_TO_LPS
    if source.anatomical and words:
        lps[:-1] *= np.array(_SIGNS_TO_LPS[initials[:3]])[: len(steps), np.newaxis]
    letters = iter(default_axes(len(spatial))[::-1])
    axes = [next(letters) if axis in spatial else _letter(kind) for axis, kind in enumerate(kinds)]
    named = re.findall(r'"([^"]*)"', fields.text("space units", "")) or [axis_units[axis] for axis in spatial]
    unit = unit_named(next(filter(None, named), "mm"))
    units = [unit_named(each) if each else unit for each in (named + [""] * 3)[: len(steps)]]
    lps[:-1] *= np.array(in_one_unit(source, [(1, each) for each in units], unit))[:, np.newaxis]
    timed = [
        np.nan_to_num(spacings[at]) * seconds_in(axis_units[at])
        for at, axis in enumerate(axes)
        if axis == "T"
    ]
    time_step = float(fields.numbers("time_step", 1, max(timed, default=0))[0]) or None
    modality = next(filter(None, (fields.text(key, "") for key in _MODALITY_KEYS)), None)
    return placed(source, data, lps, unit, "".join(axes[::-1]), time_step=time_step, modality=modality)


def _per_axis(fields: Fields, sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each axis's step (NaN if unknown) and first sample, from spacings or extents. Samples are cells."""
    spacings, mins, maxs = (
        fields.numbers(name, len(sizes), np.nan) for name in ("spacings", "axis mins", "axis maxs")
    )
    centres = fields.text("centers", fields.text("centerings", "")).lower().split()
    if unknown := set(centres) - {"cell", "node", "???", "none"}:
        raise ValueError(f"its header is damaged or truncated: {min(unknown)!r} is no centering")
    nodes = np.array((centres + [""] * len(sizes))[: len(sizes)]) == "node"
    spacings = np.where(
        np.isnan(spacings), (maxs - mins) / np.maximum(np.subtract(sizes, nodes), 1), spacings
    )
    return spacings, np.nan_to_num(mins + np.where(nodes, 0, np.nan_to_num(spacings, nan=1) / 2))


def _vector(text: str, name: str) -> np.ndarray:
    values = parse_numbers(text.strip("()").split(","), name)
    if len(values) > 4:
        raise ValueError(f"its header's {name} must be like (0.5,0,0), not {text!r}")
    return values


def _letter(kind: str) -> str:
    return "S" if kind.endswith("color") else "T" if kind in ("time", "list", *_SPATIAL_KINDS) else "C"
