"""Joins the scans' own tables under the sheet's columns, a row at a time."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.tables import as_text, csv_writer
from napari_maxtree.study.measuring import TOTALS
from napari_maxtree.study.plan import Study
from napari_maxtree.study.results import Outcome
from napari_maxtree.study.sheet import FILE

_ID = "scan_id"
_STATUS = ("status", "corrected", "reason", "error")
_PLACE = ("frame", "time_point", "channel_name", "region_label", "region_name")
_ONCE = ("recipe", "version")  # in the table of scans alone


def write_joined(study: Study, outcomes: Sequence[Outcome], part: str, path: Path) -> list[str]:
    """Returns the sheet's columns that had to be renamed, as a result has their name.

    Only scans that count have numbers, so that no average takes in the others unnoticed.
    """
    files = {
        each.entry.name: study.folder.records(each.entry.name) / part for each in outcomes if each.has_results
    }
    found = dict.fromkeys(name for file in files.values() for name in _header(file))
    is_totals = part == TOTALS
    leading = [*(_STATUS if is_totals else ("corrected",)), *(each for each in _PLACE if each in found)]
    results = leading + [
        each for each in found if each not in (FILE, *leading, *(() if is_totals else _ONCE))
    ]
    clashing = [each for each in study.columns if each in (_ID, *results)]

    def rows() -> Iterator[list[str]]:
        yield [
            _ID,
            *(f"sheet_{each}" if each in clashing else as_text(each) for each in study.columns),
            *results,
        ]
        for outcome in outcomes:
            entry = outcome.entry
            own = [entry.name, *(_cell(entry.cells[each]) for each in study.columns)]
            said = (
                outcome.status,
                "yes" if outcome.corrected else "no",
                as_text(outcome.reason),
                as_text(outcome.error),
            )
            status = dict(zip(_STATUS, said, strict=True))
            for row in _rows(files[entry.name]) if outcome.counts else [{}] if is_totals else []:
                cells = row | status
                yield own + [cells.get(each, "") for each in results]

    write_table(path, rows())
    return clashing


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """With UTF-8's signature, without which Excel garbles the user's own words."""
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        csv_writer(file).writerows(rows)


def _cell(text: str) -> str:
    return text if re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) else as_text(text)


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)
