"""The text headers of NRRD, MetaImage and VTK."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from napari_maxtree.files.source import Source

_LONGEST_LINE = 1 << 20


class Fields(dict[str, str]):
    """A header's fields, whose names match whatever their case and spaces."""

    def add(self, name: str, value: str) -> None:
        self[_key(name)] = value.strip()

    def text(self, name: str, default: str | None = None) -> str:
        """A field's text. It is required unless it has a default."""
        value = self.get(_key(name)) or default
        if value is None:
            raise ValueError(f"its header has no {name} field")
        return value

    def numbers(self, name: str, count: int, default: Any = None, kind: type = float) -> np.ndarray:
        """The first ``count`` numbers of a field, or ``default`` for each if there is no such field."""
        text = self.text(name, None if default is None else "")
        if not text:
            return np.broadcast_to(np.asarray(default, kind), count).copy()
        values = parse_numbers(text.split()[:count], name, kind)
        if len(values) < count:
            raise ValueError(f"its header's {name} needs {count} numbers, and has {text!r}")
        return values

    def whole(self, name: str, default: int | None = None) -> int:
        """A field that is one whole number."""
        return int(self.numbers(name, 1, default, int)[0])

    def choice(self, name: str, choices: dict[str, Any], default: str | None = None) -> Any:
        """What a field's value stands for."""
        value = self.text(name, default)
        meaning = {_key(each): meaning for each, meaning in choices.items()}.get(_key(value))
        if meaning is None:
            raise ValueError(f"its header's {name}, {value!r}, is not supported")
        return meaning


def parse_numbers(words: list[str], name: str, kind: type = float) -> np.ndarray:
    """The numbers of the field ``name``."""
    try:
        return np.array([kind(word) for word in words], kind)
    except (ValueError, OverflowError):
        wanted = "whole numbers" if kind is int else "numbers like 0.5"
        raise ValueError(f"its header's {name} must be {wanted}, not {' '.join(words)!r}") from None


def header_lines(file: BinaryIO) -> Iterator[str]:
    """Yield stripped lines. After each, the file position is at the start of the next."""
    start = file.read(3)
    file.seek(len(start) if start == codecs.BOM_UTF8 else 0)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # re-saved by an editor: no voxels
        yield from map(str.strip, file.read(_LONGEST_LINE).decode("utf-16").splitlines())
    while line := file.readline(_LONGEST_LINE):
        try:
            text = line.decode()
        except UnicodeDecodeError:
            text = line.decode("latin-1")
        yield from map(str.strip, re.split("\r+", text.rstrip()))


def data_files(source: Source, statement: str, rest: Iterator[str]) -> list[Path]:
    """The files that a header names: one, a LIST in the ``rest`` of its lines, or ``name%03d 1 93 1``."""
    if re.fullmatch(r"LIST(\s+\d+D?)?", statement):
        return [source.companion(name) for name in rest if name]
    numbered = re.fullmatch(r"(.*%\d*[diu].*?)\s+(-?\d+)\s+(-?\d+)\s+(-?[1-9]\d*)(\s+\d+)?", statement)
    if numbered is None:
        return [source.companion(statement)]
    first, last, step = map(int, numbered.group(2, 3, 4))
    return [source.companion(numbered[1] % each) for each in range(first, last + np.sign(step), step)]


def spelled(values: Any, separator: str = " ") -> str:
    """Format numbers as text that reads back exactly."""
    return separator.join(repr(value).removesuffix(".0") for value in (np.ravel(values) + 0).tolist())


def _key(name: str) -> str:
    return "".join(name.lower().split())
