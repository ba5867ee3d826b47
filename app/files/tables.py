"""Tables as CSV that loses no digit, and in which each row says where it came from."""

import csv
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

import numpy as np

from napari_maxtree.files.atomic import atomic_path

_ROWS_AT_ONCE = 10_000


class Provenance(NamedTuple):
    """Which file and frame made a table, and how."""

    file: str = ""
    frame: str = ""
    recipe: str = ""


class Rows(NamedTuple):
    """Columns of equal length, and the texts that end each of their rows. ``missing`` stands for NaN."""

    columns: Mapping[str, Any]
    units: str | None
    origin: Provenance
    missing: str = ""

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    def taken(self, order: np.ndarray) -> "Rows":
        return self._replace(columns={name: values[order] for name, values in self.columns.items()})

    def led_by(self, places: Mapping[str, int]) -> "Rows":
        """With a first column for each of these constants."""
        first = {name: np.full(self.length, at) for name, at in places.items()}
        return self._replace(columns={**first, **self.columns})


def save_rows(path: str | os.PathLike[str], parts: Sequence[Rows]) -> None:
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        write_rows(file, parts)


def write_rows(file: TextIO, parts: Sequence[Rows], delimiter: str = ",") -> None:
    """One table under one header."""
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow([*parts[0].columns, "length_unit", *Provenance._fields])
    for part in parts:
        texts = [_as_text(text) for text in (part.units or "px", *part.origin)]
        for start in range(0, part.length, _ROWS_AT_ONCE):
            cells = [
                _cells(each[start : start + _ROWS_AT_ONCE], part.missing) for each in part.columns.values()
            ]
            writer.writerows([*row, *texts] for row in zip(*cells, strict=True))


def _cells(values: np.ndarray, missing: str) -> list[object]:
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.array(missing, object), values)
    return values.tolist()


def _as_text(text: str) -> str:
    """So that a spreadsheet does not take a file's name for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


class Column(NamedTuple):
    name: str  # in CSV, where it never changes
    title: str
    unit: str
    values: np.ndarray


@dataclass(frozen=True)
class Table:
    """Columns of equal length. `measure` gives one row for each object, in rising order of label."""

    columns: tuple[Column, ...]
    length_unit: str

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def __getitem__(self, name: str) -> np.ndarray:
        return {column.name: column.values for column in self.columns}[name]

    def box(self, row: int) -> tuple[slice, ...]:
        """The slices that just hold one object."""
        axes = [column.name[-1] for column in self.columns if column.name.startswith("first_")]
        return tuple(slice(int(self[f"first_{a}"][row]), int(self[f"last_{a}"][row]) + 1) for a in axes)

    def rows(self, origin: Provenance) -> Rows:
        """For CSV."""
        return Rows({column.name: column.values for column in self.columns}, self.length_unit, origin, "nan")
