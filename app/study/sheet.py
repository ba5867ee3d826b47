"""The scans of a study, from a sheet or a folder."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_maxtree.files.formats import DICOM, is_zarr, stem_of
from napari_maxtree.files.routing import format_of, group_paths, header_of, is_study, names_a_file
from napari_maxtree.files.sheets import Line, column_key, read_lines
from napari_maxtree.files.source import natural_key
from napari_maxtree.files.world import METRES, unit_named
from napari_maxtree.study.problems import refuse

FILE, GROUP = "file", "group"
PATHS = ("file", "region", "workspace", "vessels_file")  # an entry's fields

_FILE_HEADINGS = (FILE, "file_name", "filename", "file_path", "filepath", "path")
_SPACING = re.compile(r"(?:spacing|(?:voxel|pixel)_?size|voxel)(?:_([zyx]))?(?:_(?:in_)?(\w+))?")
_ROLES = ("region", "channel", "series", "workspace", "vessels", "units", "unit")


@dataclass(frozen=True)
class Entry:
    """One scan of a study. ``cells`` are its row of the sheet, as they go into the results."""

    file: Path
    cells: dict[str, str] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)  # as for ``read``
    time: int | None = None
    channel: int | str | None = None
    region: Path | None = None
    workspace: Path | None = None
    vessels_file: Path | None = None
    vessels_channel: int | str | None = None
    key: str = ""  # what it is known by from run to run
    name: str = ""  # of its files

    @property
    def files(self) -> list[Path]:
        return [path for each in PATHS if (path := getattr(self, each)) is not None]


class Sheet(NamedTuple):
    columns: tuple[str, ...]
    entries: tuple[Entry, ...]
    own_columns: tuple[str, ...]  # those that only the user gives a meaning


def read_sheet(path: Path, usual: Entry) -> Sheet:
    """``usual`` has what holds where a row says nothing. All faults are raised together."""
    lines = read_lines(path, lambda cells: any(column_key(each) in _FILE_HEADINGS for each in cells))
    if not lines:
        raise ValueError(f"{path}: it needs a header line with a column called file")
    if len(lines) == 1:
        raise ValueError(f"{path}: it lists no scans")
    columns = _columns(path, lines)
    entries, problems = [], []
    for number, cells in lines[1:]:
        try:
            if len(cells) > len(lines[0].cells):
                raise ValueError(f"it has {len(cells)} cells, and the header {len(lines[0].cells)}")
            row = {name: cells[at] if at < len(cells) else "" for name, at in columns.items()}
            entries.append((number, _entry(row, path.absolute().parent, usual)))
        except ValueError as error:
            problems.append(f"line {number}: {error}")
    seen: dict[object, int] = {}
    for number, entry in entries:
        if (first := seen.setdefault(repr(replace(entry, cells={})), number)) != number:
            problems.append(f"line {number}: it repeats the scan of line {first}")
    refuse(str(path), problems)
    own = [each for each in columns if column_key(each) not in (FILE, *_ROLES) and not _spacing_column(each)]
    return Sheet(tuple(columns), _keyed([entry for _, entry in entries]), tuple(own))


def sheet_of(paths: Sequence[Path], usual: Entry, output: Path) -> Sheet:
    """The scans that are given, or those in one folder. Its subfolders of scans are groups."""
    refuse("", [f"{each}: no such file or folder" for each in paths if not each.exists()])
    if len(paths) == 1 and paths[0].is_dir() and not is_zarr(paths[0]):
        if is_study(paths[0]) and paths[0].resolve() != output.resolve():
            raise ValueError(f"{paths[0]}: it holds a study's results; give the sheet or the folder of scans")
        found = list(_scans_in(paths[0], output.resolve()))
        if not found:
            raise ValueError(f"{paths[0]}: it holds no scans")
        texts = [each.relative_to(paths[0]) for each in found]
        groups = [each.parent.as_posix().removeprefix(".") for each in texts]
    else:
        found = texts = list(dict.fromkeys(paths))
        groups = [each.absolute().parent.name for each in found]
    own = (GROUP,) if 1 < len(set(groups)) < len(groups) else ()
    entries = [
        replace(usual, file=_absolute(file), cells={FILE: text.as_posix()} | dict.fromkeys(own, group))
        for file, text, group in zip(found, texts, groups, strict=True)
    ]
    return Sheet((FILE, *own), _keyed(entries), own)


def named(entries: Sequence[Entry], earlier: Mapping[str, str]) -> tuple[Entry, ...]:
    """Give each a different name for its files. ``earlier`` has the names by key that are in use already."""
    stems = Counter(stem_of(each.file).casefold() for each in entries)
    taken, result = {each.casefold() for each in earlier.values()}, []
    for entry in entries:
        if (name := earlier.get(entry.key)) is None:
            stem, (_, *more) = stem_of(entry.file), entry.key.split("\n")
            if stems[stem.casefold()] > 1:
                stem = "_".join([*Path(entry.cells[FILE]).parent.parts[-2:], stem, *filter(None, more)])
            name = stem = re.sub(r"[^\w+-]+", "_", stem).strip("_+-")[-60:] or "scan"
            for number in range(2, len(taken) + 3):
                name = f"{stem}-{number}" if name.casefold() in taken else name
            taken.add(name.casefold())
        result.append(replace(entry, name=name))
    return tuple(result)


def with_vessels(entry: Entry, text: str, folder: Path) -> Entry:
    """``text`` is a file or a channel."""
    if names_a_file(text.replace("\\", "/"), folder):
        return replace(entry, vessels_file=existing(text, folder), vessels_channel=None)
    return replace(entry, vessels_file=None, vessels_channel=_channel(text))


def existing(text: str, folder: Path) -> Path:
    """A path as Windows or a Mac may have spelled it."""
    spellings = [text, text.strip("\"'").replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    for each in spellings:
        if os.path.exists(path := folder / os.path.expanduser(each)):  # noqa: PTH110, PTH111 (they never raise)
            return _absolute(path)
    raise ValueError(f"there is no {text}" + ("" if Path(spellings[1]).is_absolute() else f" in {folder}"))


def _absolute(path: Path) -> Path:
    return path.absolute() if ".." not in path.parts else path.parent.resolve() / path.name


def _columns(path: Path, lines: list[Line]) -> dict[str, int]:
    """Each column's place by its name in the results."""
    headings = lines[0].cells
    keys = list(map(column_key, headings))
    file = next(keys.index(each) for each in _FILE_HEADINGS if each in keys)
    columns: dict[str, int] = {}
    for at, heading in enumerate(headings):
        if heading or any(each.cells[at : at + 1] not in ([], [""]) for each in lines):
            name = FILE if at == file else " ".join(heading.split()) or f"column {at + 1}"
            if name.casefold() in map(str.casefold, columns):
                raise ValueError(f"{path}: two columns are called {heading}")
            columns[name] = at
    return columns


def _entry(row: dict[str, str], folder: Path, usual: Entry) -> Entry:
    said = {column_key(name): text for name, text in row.items() if text}
    if FILE not in said:
        raise ValueError("it names no file")
    entry = replace(usual, cells=row, reading=usual.reading | _reading(row, said))
    for name in FILE, "region", "workspace":
        # A column of regions may as well hold their names, such as cortex.
        if name in said and (
            name != "region" or re.search(r"[\\/]|\.\w{2,7}$", said[name]) or names_a_file(said[name], folder)
        ):
            entry = replace(entry, **{name: existing(said[name], folder)})  # type: ignore[arg-type]
    if "channel" in said:
        entry = replace(entry, channel=_channel(said["channel"]))
    return with_vessels(entry, said["vessels"], folder) if "vessels" in said else entry


def _channel(text: str) -> int | str:
    whole = re.fullmatch(r"(\d+)([.,]0+)?", text)
    return int(whole[1]) if whole else text


def _spacing_column(heading: str) -> tuple[str | None, str | None] | None:
    """The axis and the unit that a heading such as ``voxel size z (µm)`` names; None for any other."""
    match = _SPACING.fullmatch(column_key(heading))
    return (match[1], match[2]) if match and (match[2] is None or unit_named(match[2]) in METRES) else None


def _reading(row: dict[str, str], said: dict[str, str]) -> dict[str, Any]:
    reading: dict[str, Any] = {}
    if "series" in said:
        if not isinstance(number := _channel(said["series"]), int) or number < 1:
            raise ValueError(f"the series must be a number from 1, as for --series, not {said['series']!r}")
        reading["series"] = number
    steps: dict[str | None, list[float]] = {}
    units = {unit_named(said[each]) for each in ("units", "unit") if each in said} & set(METRES)
    for heading, text in row.items():
        if text and (column := _spacing_column(heading)):
            steps[column[0]], own = _lengths(text)
            units |= {unit_named(each) for each in (column[1], *own) if each}
    if len(units) > 1:
        raise ValueError(f"its voxel size is in both {' and '.join(sorted(map(str, units)))}")
    if spacing := steps.pop(None, None) or [each for axis in "zyx" for each in steps.get(axis, ())]:
        if steps and not {"x", "y"} <= set(steps):
            raise ValueError("its voxel size needs at least x and y")
        reading["spacing"] = spacing if len(spacing) > 1 else spacing[0]
    return reading | ({"units": units.pop()} if units else {})


def _lengths(text: str) -> tuple[list[float], list[str]]:
    """The numbers and units of a text such as ``2,0.5,0.5`` or ``2 x 0,5 x 0,5 µm``."""
    plain = unicodedata.normalize("NFKC", text).strip("()[] ")
    words = re.findall(r"(?<=[\d\s])(?![xX]|[eE][-+]?\d)[^\W\d_]+", plain)
    plain = re.sub(r"(?<=[\d\s])(?![xX]|[eE][-+]?\d)[^\W\d_]+", "", plain).strip()
    parts = re.split(r"\s*[xX×*;/]\s*|\s*,\s+|\s+", plain)
    if len(parts) == 1 and (plain.count(",") > 1 or "." in plain):
        parts = plain.split(",")
    try:
        numbers = [float(each.replace(",", ".")) for each in parts]
    except ValueError:
        numbers = []
    if (
        not 0 < len(numbers) <= 3
        or not all(0 < each < float("inf") for each in numbers)
        or any(unit_named(each) not in METRES for each in words)
    ):
        raise ValueError(f"the voxel size must be z, y and x, such as 2 x 0.5 x 0.5 um, not {text!r}")
    return numbers, words


def _keyed(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """A key holds no more than it takes to tell the scans apart, so that it outlasts an edit of the sheet."""

    def parts(entry: Entry) -> list[str]:
        said = {column_key(name): text for name, text in entry.cells.items()}
        file = Path(said[FILE].replace("\\", "/")).as_posix()
        return [
            file,
            said.get("series", ""),
            said.get("channel", ""),
            said.get("region", ""),
            said.get("workspace", ""),
        ]

    counts, seen, result = Counter(tuple(parts(each)[:3]) for each in entries), Counter[str](), []
    for entry in entries:
        own = parts(entry)
        key = "\n".join(own if counts[tuple(own[:3])] > 1 else own[:3]).rstrip("\n")
        seen[key] += 1
        result.append(replace(entry, key=key if seen[key] == 1 else f"{key}\n{seen[key]}"))
    return tuple(result)


def _scans_in(folder: Path, output: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=natural_key):
        if path.name.startswith(".") or path.resolve() == output or is_study(path):
            continue
        if path.is_dir():
            yield from [path] if _is_one_scan(path) else () if path.is_symlink() else _scans_in(path, output)
        elif format_of(path) and not header_of(path):
            yield path


def _is_one_scan(folder: Path) -> bool:
    files = [each for each in folder.iterdir() if each.is_file() and not each.name.startswith(".")]
    if is_zarr(folder) or any(each.name.upper() == "DICOMDIR" for each in files):
        return True
    groups = group_paths([each for each in files if format_of(each)])
    return any(len(each) > 1 or format_of(each[0]) is DICOM for each in groups)
