"""Tables, and writing them as CSV at full precision, with each row's provenance."""

import csv
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple, TextIO

import numpy as np

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.wording import shell_line
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.world import METRES, ascii_unit

SEGMENT = "segment"  # the column of its name

_ROWS_AT_ONCE = 10_000


class Provenance(NamedTuple):
    """Which file and frame made a table, and how.

    ``recipe`` is a command, without its input and output. ``preset`` is the text of a preset that it needs.
    """

    file: str = ""
    frame: str = ""
    recipe: str = ""
    preset: str = ""

    def texts(self) -> dict[str, str]:
        """Return the fields and the package's version, under the names that files use."""
        return {"file": self.file, "frame": self.frame, "recipe": self.recipe, "version": package_version()}

    def saved_beside(self, path: str | os.PathLike[str]) -> "Provenance":
        """Write the preset, if there is one, into the folder of ``path``, and let the command name it."""
        if not self.preset:
            return self
        name, content = preset_name(self.preset), self.preset.encode("utf-8", "backslashreplace")
        file = Path(path).expanduser().absolute().with_name(name)
        if not file.is_file() or file.read_bytes() != content:
            with atomic_path(file) as draft:
                draft.write_bytes(content)
        return self._replace(recipe=self.recipe.replace(name, shell_line([str(file)]), 1), preset="")


def preset_name(text: str) -> str:
    """Name a preset's file by its content, so that one table's preset never replaces another's."""
    return f"recipe-{hashlib.sha256(text.encode('utf-8', 'backslashreplace')).hexdigest()[:10]}.toml"


@cache
def package_version() -> str:
    return version(PROGRAM)


class Rows(NamedTuple):
    """Columns of equal length, and the texts that follow in each row. ``missing`` stands for NaN.

    Columns that later releases added come ``last``, so that no script finds an older one moved. Any
    column may be one value for all rows.
    """

    columns: Mapping[str, Any]
    units: str | None
    origin: Provenance
    missing: str = ""
    last: Mapping[str, Any] = MappingProxyType({})

    @property
    def length(self) -> int:
        return len(next(each for each in self.columns.values() if np.ndim(each)))

    def taken(self, order: np.ndarray) -> "Rows":
        columns, last = (
            {name: each[order] if np.ndim(each) else each for name, each in part.items()}
            for part in (self.columns, self.last)
        )
        return self._replace(columns=columns, last=last)

    def led_by(self, places: Mapping[str, int]) -> "Rows":
        """Add a leading column for each of these constants."""
        first = {name: np.full(self.length, at) for name, at in places.items()}
        return self._replace(columns={**first, **self.columns})


def save_rows(path: str | os.PathLike[str], parts: Sequence[Rows]) -> None:
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        write_rows(file, [part._replace(origin=part.origin.saved_beside(path)) for part in parts])


def write_rows(file: TextIO, parts: Sequence[Rows], delimiter: str = ",") -> None:
    """Write all parts as one table, under one header."""
    writer = csv_writer(file, delimiter)
    # Scans of one batch may differ in their axes, and so in the columns that lead.
    names = max((list(part.columns) for part in parts), key=len)
    names[:0] = dict.fromkeys(name for part in parts for name in part.columns if name not in names)
    last = list(dict.fromkeys(name for part in parts for name in part.last))
    writer.writerow([*names, "length_unit", *parts[0].origin.texts(), *last])
    for part in parts:
        unit = ascii_unit(part.units) if part.units in METRES else part.units or "px"  # Excel garbles µ
        ending = unit, *part.origin.texts().values(), *(part.last.get(name, "") for name in last)
        columns: list[Any] = [*(part.columns.get(name, "") for name in names), *ending]
        for start in range(0, part.length, _ROWS_AT_ONCE):
            count = min(_ROWS_AT_ONCE, part.length - start)
            cells = [
                _cells(each[start : start + count], part.missing)
                if np.ndim(each)
                else [as_text(each) if isinstance(each, str) else each] * count
                for each in columns
            ]
            writer.writerows(zip(*cells, strict=True))


def csv_writer(file: TextIO, delimiter: str = ",") -> Any:
    """Lines end in LF, and a cell with a carriage return is quoted too, or it would split its row."""
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    return csv.writer(lines, delimiter=delimiter, lineterminator="\r\n")


def _cells(values: np.ndarray, missing: str) -> list[object]:
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.array(missing, object), values)
    return list(map(as_text, values.tolist())) if values.dtype.kind == "U" else values.tolist()


def as_text(text: str) -> str:
    """Escape a text, such as a file's name, that a spreadsheet would take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


class Column(NamedTuple):
    """One column of a `Table`.

    Attributes
    ----------
    name
        Its key in the table and in CSV files, which never changes.
    title, unit
        Its heading for a reader, and its unit, which may be empty.
    values
        An array with a value for each row.

    Examples
    --------
    >>> mt.analyse(mt.Volume([[1, 1, 0]], spacing=2, units="mm")).objects.columns[2]
    Column(name='volume', title='Area', unit='mm²', values=array([8.]))
    """

    name: str
    title: str
    unit: str
    values: np.ndarray


@dataclass(frozen=True)
class Table:
    """Measurements with a row for each object, in rising order of label. Get one from `Analysis.objects`.

    ``table[name]`` is a column's values, ``len(table)`` the number of rows and ``dict(table)`` all columns.

    Attributes
    ----------
    columns
        A `Column` for each measure.
    length_unit
        The scan's unit, or ``"px"`` if it has none.

    Examples
    --------
    >>> table = mt.analyse(np.array([[1, 1, 0, 2]])).objects
    >>> len(table), table["voxels"].tolist()
    (2, [2, 1])
    """

    columns: tuple[Column, ...]
    length_unit: str

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def __getitem__(self, name: str) -> np.ndarray:
        return {column.name: column.values for column in self.columns}[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """List the columns.

        Returns
        -------
        list of str
            Their names, in order.
        """
        return [column.name for column in self.columns]

    def box(self, row: int) -> tuple[slice, ...]:
        """Find the bounding box of one object.

        Parameters
        ----------
        row
            The object's row, from 0.

        Returns
        -------
        tuple of slice
            Voxel ranges along z, y and x as the viewer shows them, which may not be the file's axis order.
        """
        axes = [column.name[-1] for column in self.columns if column.name.startswith("first_")]
        return tuple(slice(int(self[f"first_{a}"][row]), int(self[f"last_{a}"][row]) + 1) for a in axes)


def with_segment_column(table: Table, labels: np.ndarray, segments: Sequence[Segment]) -> Table:
    """Add the name of each row's label, after the first two columns."""
    if not segments:
        return table
    names = {each.label: each.name for each in segments}
    column = Column(SEGMENT, "Segment", "", np.array([names.get(each, "") for each in labels.tolist()], str))
    return Table((*table.columns[:2], column, *table.columns[2:]), table.length_unit)


def table_rows(table: Table, origin: Provenance) -> Rows:
    """Convert a table of objects to rows for CSV."""
    columns = dict(table)
    last = {SEGMENT: columns.pop(SEGMENT, "")}
    last |= {name: columns.pop(name) for name in list(columns)[list(columns).index("last_x") + 1 :]}
    return Rows(columns, table.length_unit, origin, "nan", last)


def with_columns(table: Table, columns: Sequence[Column]) -> Table:
    return Table((*table.columns, *columns), table.length_unit)
