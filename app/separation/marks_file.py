"""Marks from a CSV file, as people type it and as napari and spreadsheets save it; or another program's."""

import csv
import io
import json
import math
import re
import unicodedata
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.files.inputs import note_read
from napari_maxtree.separation.foreign_marks import Point, fiji_indices, is_fijis, is_slicers, slicer_points
from napari_maxtree.separation.marks import Mark

_Row = tuple[int, list[str]]  # a line's number and its cells

_KINDS = {"keep": True, "remove": False}
_TRUTH = {
    "true": True,
    "yes": True,
    "1": True,
    "1.0": True,
    "false": False,
    "no": False,
    "0": False,
    "0.0": False,
}
# Counted from the last axis. A time point or channel is one axis too many for any image.
_AXES = {"x": -1, "column": -1, "col": -1, "y": -2, "row": -2, "z": -3, "slice": -3, "t": -4, "channel": -4}
_UNITS = {"mm", "cm", "um", "μm", "nm", "micron", "microns"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_COMMENT = re.compile(r"(?m)^[ \t]*#(?!n/a|[\w/]+[!?][,;\t])(.*)")  # but no spreadsheet's #REF!
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class _Columns:
    """The columns that a header line names."""

    names: list[str]
    axes: list[int]  # the column of each axis

    def cell(self, cells: list[str], name: str) -> str:
        return dict(zip(self.names, cells, strict=False)).get(name, "")


def read_marks(path: str | PathLike[str], scan: Volume) -> tuple[Mark, ...]:
    """The marks of a scan. A line is one voxel's indices and the word keep or remove."""
    path, shape = Path(path), frame_shape(scan)
    note_read(path)
    content = path.read_bytes()
    # JSON's detection tells UTF-8, -16 and -32 apart. Other code pages differ only in text that is not read.
    text = content.decode(json.detect_encoding(content), "replace")
    try:
        if is_slicers(text):
            return _named_points(slicer_points(text, scan), shape, "3D Slicer")
        rows, delimiter = _rows(text)
        if rows and is_fijis(rows[0][1]):
            return _named_points(_fiji_points(rows, scan), shape, "Fiji")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path.name}: {error}") from None
    try:
        return _marks(rows, delimiter, shape)
    except ValueError as error:
        axes = ",".join("zyx"[-len(shape) :])
        example = ",".join(str(length // 2) for length in shape)
        raise ValueError(
            f"{path.name}: {error}. A line is {axes} and a kind, such as {example},keep"
        ) from None


def _fiji_points(rows: list[_Row], scan: Volume) -> list[Point]:
    (_, names), *lines = rows
    columns = {}
    for name in {"x", "y", "slice", "mean"} & set(names):
        texts = [(line, "".join(cells[names.index(name) :][:1])) for line, cells in lines]
        for line, text in texts:
            if not _NUMBER.fullmatch(text):
                raise ValueError(f"line {line} of Fiji's table: its {name} is {text!r}, and no number")
        columns[name] = np.array([float(text.replace(",", ".")) for _, text in texts])
    return [
        ("\n".join(cells[::-1]), each.tolist())
        for (_, cells), each in zip(lines, fiji_indices(columns, scan), strict=True)
    ]


def _named_points(points: list[Point], shape: tuple[int, ...], program: str) -> tuple[Mark, ...]:
    """Another program's points, each with keep or remove among its words."""
    if not points:
        raise ValueError(f"it holds no points from {program}")
    marks = []
    for number, (words, place) in enumerate(points, 1):
        if not (kind := re.search("keep|remove", words.lower())):
            raise ValueError(
                f"point {number} from {program} must say keep or remove, in its label or a column"
            )
        if not all(-0.5 <= index < length - 0.5 for index, length in zip(place, shape, strict=True)):
            raise ValueError(f"point {number} from {program} lies outside the image")
        marks.append(Mark((tuple(math.floor(each + 0.5) for each in place),), _KINDS[kind[0]]))
    return tuple(marks)


def _rows(text: str) -> tuple[list[_Row], str]:
    """The lines that are neither empty nor comments, in lower case, and their delimiter."""
    text = unicodedata.normalize("NFKC", text).lower()
    if "\0" in text:
        raise ValueError("this is not a text file; save the marks as CSV")
    text = re.sub(r"\r\n?", "\n", text).replace("−", "-")
    text = re.sub(_COMMENT, _uncomment_header, re.sub("[\ufeff\u200b\x1a]", "", text))
    typical = next(
        (line for line in text.split("\n") if re.search(r"\d.*\W.*\d", line) and _kind_in(line)), text
    )
    delimiter = max("\t;|, ", key=lambda each: _count_values(typical, each))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = [(reader.line_num, [cell.strip().strip("'") for cell in cells]) for cells in reader]
    return [(line, cells) for line, cells in rows if any(cells)], delimiter


def _uncomment_header(comment: re.Match[str]) -> str:
    """Drop a comment, unless it is a header such as ``numpy.savetxt`` writes."""
    words = re.split(r"[\s,;|]+", comment[1].strip())
    axes = sum(word in _AXES for word in words)
    return comment[1].strip() if axes >= 2 and len(words) <= axes + 2 else ""


def _kind_in(line: str) -> bool:
    return any(word in _KINDS for word in re.findall(r"\w+", line))


def _count_values(text: str, delimiter: str) -> tuple[bool, int]:
    """Score how well a delimiter splits the text. A comma may be a decimal one, so it ranks lower."""
    cells = [cell.strip(" \"'") for cell in re.split(f"[\n{delimiter}]", text)]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and delimiter in "\t;|", numbers


def _marks(rows: list[_Row], delimiter: str, shape: tuple[int, ...]) -> tuple[Mark, ...]:
    start = next((n for n, (_, cells) in enumerate(rows) if _is_mark(cells)), len(rows))
    if start == len(rows):
        raise ValueError("it holds no marks")
    headers = [row for row in rows[:start] if sum(map(bool, row[1])) >= len(shape)]
    header = next(
        (row for row in reversed(headers) if any(map(_axis, row[1]))), headers[-1] if headers else None
    )
    strokes: dict[object, list[tuple[int, ...]]] = {}
    kinds: dict[object, bool] = {}
    columns = None
    for line, cells in ([header] if header else []) + rows[start:]:
        try:
            if header and cells == header[1]:  # also where two files were joined
                columns = _columns(cells, len(shape))
                continue
            keep, voxel = _kind(cells, columns), _voxel(cells, columns, shape, delimiter)
            name = (columns and columns.cell(cells, "stroke")) or line
            if kinds.setdefault(name, keep) != keep:
                raise ValueError(f"stroke {name} is both keep and remove")
            strokes.setdefault(name, []).append(voxel)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    return tuple(Mark(tuple(voxels), kinds[name]) for name, voxels in strokes.items())


def _is_mark(cells: list[str]) -> bool:
    """Whether a line is meant as a mark, if perhaps a faulty one, and is no title or header."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    has_kind = any(cell in _KINDS for cell in cells)
    return numbers >= 2 or (has_kind and any(re.match(r"\W*\d", cell) for cell in cells))


def _axis(name: str) -> str | None:
    """The word in a column's name that names an axis, as in ``x``, ``X (px)``, ``pos_x`` and ``axis-0``."""
    if numbered := re.fullmatch(r"axis[-_ ]?(\d)", name):
        return numbered[1]
    return next((word for word in re.findall(r"[^\W_]+", name) if word in _AXES), None)


def _columns(names: list[str], ndim: int) -> _Columns:
    found = []
    for column, name in enumerate(names):
        if (axis := _axis(name)) is not None:
            if _UNITS & set(re.findall(r"[^\W_]+", name)):
                raise ValueError(f"column {name!r} holds lengths, and marks are voxel indices")
            found.append((int(axis) if axis.isdigit() else ndim + _AXES[axis], column))
    if sorted(axis for axis, _ in found) != list(range(ndim)):
        raise ValueError(
            f"the header ({', '.join(names)}) must name each of the image's {ndim} axes once, and no other"
        )
    return _Columns(names, [column for _, column in sorted(found)])


def _kind(cells: list[str], columns: _Columns | None) -> bool:
    kinds = {_KINDS[cell] for cell in cells if cell in _KINDS}
    for name, kind in _KINDS.items():
        if columns and (truth := _TRUTH.get(columns.cell(cells, name))) is not None:
            kinds.add(truth == kind)
    if len(kinds) != 1:
        raise ValueError(f"({', '.join(filter(None, cells))}) must say either keep or remove")
    return kinds.pop()


def _voxel(
    cells: list[str], columns: _Columns | None, shape: tuple[int, ...], delimiter: str
) -> tuple[int, ...]:
    if columns is None:
        texts = [cell for cell in cells if cell and cell not in _KINDS]
    elif any(_NUMBER.fullmatch(cell) or cell in _KINDS for cell in cells[len(columns.names) :]):
        raise ValueError(f"it has more values than the header's {len(columns.names)} columns")
    else:
        texts = [cells[column] for column in columns.axes if column < len(cells) and cells[column]]
    if len(texts) != len(shape):
        raise ValueError(f"the image needs {len(shape)} indices, not ({', '.join(texts)})")
    voxel = tuple(_index(text, length, delimiter) for text, length in zip(texts, shape, strict=True))
    if not all(0 <= index < length for index, length in zip(voxel, shape, strict=True)):
        raise ValueError(
            f"the mark at {voxel} is outside the image, whose shape is {shape}; indices count from 0"
        )
    return voxel


def _index(text: str, length: int, delimiter: str) -> int:
    """Parse a coordinate and round it to the nearest voxel, since a viewer's points lie between voxels."""
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(f"{text!r} is not a voxel index")
    plainly_decimal = delimiter == "," and "." in text
    if _GROUPED.fullmatch(text) and not plainly_decimal and round(number * 1000) < length:
        raise ValueError(
            f"{text!r} could be {number:g} or {number * 1000:.0f}; write it as a plain whole number"
        )
    return math.floor(number + 0.5)
