"""Tables that people keep in a spreadsheet: CSV as any program saves it, and Excel's own files."""

import csv
import datetime
import io
import json
import re
import unicodedata
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from napari_maxtree.files.inputs import note_read

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")

_LABEL_COLUMNS = ("label", "id", "index", "value", "number", "label_id", "region_id", "structure_id")
_NAME_COLUMNS = ("name", "region_name", "label_name", "structure_name", "region", "structure", "acronym")
_WHOLE = re.compile(r"[-+]?\d+(?=([.,]0+)?$)")


class Line(NamedTuple):
    number: int
    cells: list[str]


def column_key(heading: str) -> str:
    """One spelling for a heading, such as ``voxel_size`` for ``Voxel size``."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def read_lines(path: Path, starts: Callable[[list[str]], bool], delimiters: str = ",;\t|") -> list[Line]:
    """The lines from the first that ``starts`` a table, without empty ones and comments. Cells are stripped.

    Of several delimiters or worksheets, the one that gives that line the most cells is taken.
    """
    note_read(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise type(error)(f"{path}: {error.strerror}") from error
    try:
        if content.startswith(b"PK\3\4"):
            tables = [_from(starts, each) for each in _worksheets(content)]
            return next(filter(None, tables), [])
        text = _decoded(content)
        tables = [_from(starts, _split(text, each, strict=False)) for each in delimiters]
        best = max(range(len(tables)), key=lambda at: _fit(tables[at]))
        return tables[best] and _from(starts, _split(text, delimiters[best], strict=True))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_label_names(path: Path) -> dict[int, str]:
    """Each label's name, from columns such as id and name. With no header, a line is a label and its name."""

    def columns(cells: list[str]) -> list[int]:
        keys = list(map(column_key, cells))
        kinds = _LABEL_COLUMNS, (*_NAME_COLUMNS, "label")
        label, name = (next((keys.index(each) for each in kind if each in keys), -1) for kind in kinds)
        if label == name:  # "label" heads the names
            label = next((keys.index(each) for each in _LABEL_COLUMNS[1:] if each in keys), -1)
        return [label, name] if min(label, name) >= 0 else []

    def is_entry(cells: list[str]) -> bool:
        return len(cells) > 1 and bool(_WHOLE.match(cells[0]))

    lines = read_lines(path, lambda cells: bool(columns(cells)) or is_entry(cells))
    lines = lines or read_lines(path, is_entry, " ")  # as ITK-SNAP and FreeSurfer write them
    named = columns(lines[0].cells) if lines else []
    names: dict[int, str] = {}
    for number, cells in lines[bool(named) :]:
        if named:
            label, name = ([*cells, *[""] * max(named)][at] for at in named)
        else:
            label, name = cells[0], next((each for each in cells[1:] if re.search(r"[^\d.,\s]", each)), "")
        if not (whole := _WHOLE.match(label)):
            raise ValueError(f"{path}: line {number}: the label {label!r} is not a whole number")
        if name and names.setdefault(int(whole[0]), name) != name:
            raise ValueError(f"{path}: line {number}: the label {label} has two names")
    if not names:
        raise ValueError(f"{path}: it names no label; give it the columns label and name")
    return names


def _decoded(content: bytes) -> str:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is in Excel's old format; save it as .xlsx or CSV")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:  # what Excel's plain CSV is, in the West
        text = content.decode("cp1252", "replace")
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is not a table; save it as .xlsx or CSV")
    return re.sub("[\ufeff\u200b\x1a\0]", "", re.sub(r"\r+\n?", "\n", text))


def _split(text: str, delimiter: str, strict: bool) -> list[Line]:
    text = re.sub(r'" +(?=[,;\t|\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    lines: list[Line] = []
    try:
        lines.extend(Line(reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise ValueError(
            f"line {lines[-1].number + 1 if lines else 1}: its quotes do not pair up ({error})"
        ) from None
    return lines


def _worksheets(content: bytes) -> list[list[Line]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception:
        raise ValueError("it is damaged, or not Excel's; save it as .xlsx or CSV") from None
    for sheet in book.worksheets:
        for merged in list(sheet.merged_cells.ranges):  # such as a group's name beside all its scans
            sheet.unmerge_cells(str(merged))
            for row in range(merged.min_row + 1, merged.max_row + 1):
                sheet.cell(row, merged.min_col, sheet.cell(merged.min_row, merged.min_col).value)
    return [
        [Line(number, list(map(_text_of, row))) for number, row in enumerate(sheet.values, 1)]
        for sheet in book.worksheets
    ]


def _text_of(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def _from(starts: Callable[[list[str]], bool], lines: list[Line]) -> list[Line]:
    kept: list[Line] = []
    for number, cells in lines:
        cells = [each.strip() for each in cells]
        while cells and not cells[-1]:
            cells.pop()
        is_comment = bool(cells) and re.match(r"#(\s|#|$)", cells[0]) and (cells[0] != "#" or len(cells) == 1)
        if cells and not is_comment and (cells != kept[0].cells if kept else starts(cells)):
            kept.append(Line(number, cells))
    return kept


def _fit(lines: list[Line]) -> tuple[int, int, bool]:
    width = len(lines[0].cells) if lines else 0
    return width, len(lines), all(len(each.cells) <= width for each in lines)
