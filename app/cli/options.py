"""The flags for input and output that the commands share."""

import argparse
import codecs
import glob
import io
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.base.errors import report
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.files import in_memory, load
from napari_maxtree.files.axes import stack_advice
from napari_maxtree.files.formats import format_to_write
from napari_maxtree.files.inputs import check_not_input, note_read
from napari_maxtree.files.placing import on_grid
from napari_maxtree.files.source import READING, LayoutNeeded, SeriesNeeded, Source, natural_key

_stack_advice: dict[str, str] = {}  # for each input that has been opened
_MOST = 10**9
_IN_ASCII = {"µ": "u", "μ": "u", "×": "x", "°": " deg", "λ": "lambda", "σ": "sigma", "≥": ">=", "≤": "<="}


def expand_wildcards(words: Sequence[str]) -> list[str]:
    """Replace ``*`` and ``?`` by the files that match, as a POSIX shell does and those of Windows do not."""
    expanded = []
    for word in words:
        matches = []
        if not word.startswith("-") and set(word) & set("*?") and not os.path.lexists(word):
            matches = glob.glob(str(path(word)).replace("[", "[[]"))  # noqa: PTH207 (it may be absolute)
        expanded += sorted(matches, key=lambda match: natural_key(Path(match))) or [word]
    return expanded


def tolerate_code_pages() -> None:
    """Print ``um3`` where the terminal's or the pipe's encoding has no ``µm³``, instead of failing."""
    codecs.register_error("napari-maxtree", _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # even UTF-8 fails on a file's name that is not Unicode
            stream.reconfigure(errors="napari-maxtree")


def _spell_in_ascii(error: Any) -> tuple[str, int]:
    letter = error.object[error.start]
    plain = _IN_ASCII.get(letter) or unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return plain or ascii(letter)[1:-1], error.start + 1


def path(text: str) -> Path:
    """The type of a file argument."""
    return Path(text).expanduser()


def count(text: str) -> int:
    """The type of a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    if int(text) > _MOST:
        raise argparse.ArgumentTypeError(f"must be at most {_MOST:,}, not {text[:30]}")
    return int(text)


def channel(text: str) -> int | str:
    """The type of a channel's number or name."""
    return int(text) if re.fullmatch(r"-?\d+", text.strip()) else text


def size(text: str) -> int:
    """The type of an amount of memory."""
    match = re.fullmatch(r"(\d+(?:\.\d*)?) ?([kmgt])(i?)b?", text.strip().lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"must be a size such as 4GiB or 1500MB, not {text!r}")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** ("kmgt".index(prefix) + 1))


def number_or(*words: str) -> Callable[[str], float | str]:
    """The type of a number, or one of these words."""

    def parse(text: str) -> float | str:
        try:
            return text if text in words else float(text)
        except ValueError:
            choices = either(["a number", *map(repr, words)])
            raise argparse.ArgumentTypeError(f"must be {choices}, not {text!r}") from None

    return parse


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that supply or override a file's metadata."""
    group = parser.add_argument_group("reading")
    group.add_argument("--series", type=count, metavar="N", help="which of several series, scenes or arrays")
    group.add_argument(
        "--axes", metavar="LETTERS", help="in place of the file's, such as ZYX or TZCYX (T time, C channel)"
    )
    group.add_argument("--spacing", type=_numbers(float), metavar="Z,Y,X", help="in place of the file's")
    group.add_argument(
        "--units", metavar="UNIT", help="of the spacing, such as mm or um, in place of the file's"
    )
    group.add_argument("--shape", type=_numbers(int), metavar="Z,Y,X", help="of a headerless file")
    group.add_argument("--dtype", help="of a headerless file, such as uint8, or '>i2' for big-endian int16")
    group.add_argument(
        "--offset", type=int, metavar="BYTES", help="to skip at the start of a headerless file"
    )


def add_input(parser: argparse.ArgumentParser) -> None:
    """Add the input of a command that takes one file and no batch."""
    parser.add_argument("input", type=path, metavar="IN", help="a volume, or a folder of slices")
    add_overwrite(parser)
    add_threads(parser)
    add_reading(parser)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    """Add ``--overwrite``, which `check_output` obeys."""
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_connectivity(parser: Any) -> None:
    parser.add_argument(
        "--connectivity", type=int, metavar="C", help="4 or 8 in 2-D; 6, 18 or 26 in 3-D (default: 4 or 6)"
    )


def add_split(parser: Any) -> None:
    parser.add_argument(
        "--split",
        type=float,
        metavar="DEPTH",
        help="cut touching objects where a neck's radius is this much below theirs, in the file's unit",
    )


def add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=count, metavar="N", help="(default: every core)")


def reading_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_reading` that were given, as keyword arguments of ``read``."""
    return given(arguments, *READING)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The values of those of the flags that were given."""
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def read_input(
    arguments: argparse.Namespace, file: str | Path, outputs: Sequence[str | Path] = (), *, flags: bool = True
) -> Volume:
    """Open a file with `open_input`, and load its voxels into memory."""
    return loaded(file, open_input(arguments, file, outputs, flags=flags)[0])


def read_overlay(
    arguments: argparse.Namespace,
    file: Path,
    what: str,
    volume: Volume,
    outputs: Sequence[Path],
    by_frame: bool = False,
) -> np.ndarray:
    """Read a second file onto the grid of one frame. With ``by_frame`` it may have the input's frames too."""
    overlay = read_input(arguments, file, outputs, flags=False)
    if by_frame and overlay.data.shape == volume.data.shape != frame_shape(volume):
        return overlay.data
    with naming(file):
        return on_grid(overlay, volume, what, lambda doubt: report(f"warning: {file}: {doubt}"))


def read_beside(
    arguments: argparse.Namespace, file: Path | None, what: str, volume: Volume, outputs: Sequence[Path]
) -> Callable[[tuple[int | slice, ...]], np.ndarray | None]:
    """`read_overlay` by frame, as a function of a frame's index."""
    if file is None:
        return lambda _: None
    data = read_overlay(arguments, file, what, volume, outputs, by_frame=True)
    return lambda index: data[index] if data.shape == volume.data.shape else data


def loaded(file: str | Path, volume: Volume) -> Volume:
    with naming(file):
        return volume.with_data(in_memory(volume.data))


def refuse_colour(file: str | Path, volume: Volume) -> None:
    if "S" in volume.axes:
        raise ValueError(f"{file}: is a colour image; save one channel, or a grey copy, first")


def open_input(
    arguments: argparse.Namespace, file: str | Path, outputs: Sequence[str | Path] = (), *, flags: bool = True
) -> tuple[Volume, Source]:
    """Open a file, print its warnings, and check that ``outputs`` may be written.

    Without ``flags`` the reading flags do not apply, as for a mask or markers.
    """
    source = Source([path(str(file))], **(reading_from(arguments) if flags else {}))
    note_read(*source.paths)
    for output in outputs:
        check_output(arguments, output)
    try:
        volume = load(source)
    except SeriesNeeded as error:
        listing = "".join(f"\n  {number}: {each}" for number, each in enumerate(error.descriptions, 1))
        raise ValueError(f"{file}: choose one of its series with --series N{listing}") from None
    except LayoutNeeded as error:
        raise ValueError(str(error).replace("its shape and dtype", "--shape Z,Y,X and --dtype")) from None
    for output in outputs:
        check_output(arguments, output)
    _stack_advice[str(file)] = stack_advice(volume)
    for message in source.warnings:
        report(f"warning: {message}")
    return volume, source


def check_output(arguments: argparse.Namespace, output: str | Path) -> None:
    """Refuse, before any work, an output that is an input, exists without --overwrite, or cannot be made."""
    target = path(str(output))
    check_not_input(output)
    if target.exists() and not arguments.overwrite:
        raise FileExistsError(f"{output}: exists; add --overwrite to replace it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{output}: cannot be written: its folder does not exist")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"{output}: cannot be written: its folder is read-only")


def check_tables(*tables: Path | None) -> None:
    for table in filter(None, tables):
        if table.suffix.lower() != ".csv":
            raise ValueError(f"{table}: a table's name must end in .csv")


def distinct(*outputs: Path | None) -> list[Path]:
    """The outputs that were asked for. Raises ValueError if two are the same file."""
    paths = list(filter(None, outputs))
    if len({each.resolve() for each in paths}) < len(paths):
        raise ValueError("two outputs have the same name; give each its own")
    return paths


def volume_path(text: str) -> Path:
    """The type of an output argument that must name a format which we write."""
    try:
        format_to_write(Path(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return path(text)


@contextmanager
def naming(file: str | Path) -> Iterator[None]:
    """Put the file's name before an error about its voxels."""
    try:
        yield
    except (ValueError, TypeError, MemoryError) as error:
        advice = (
            _stack_advice.get(str(file), "")
            if re.search(r"\b[23]-D|\b[23] (indices|axes)", str(error))
            else ""
        )
        raise (MemoryError if isinstance(error, MemoryError) else ValueError)(
            f"{file}: {error}{advice}"
        ) from error


def _numbers(kind: Callable[[str], float]) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            return tuple(map(kind, re.split(r"\s*[,x×]\s*|\s+", text.strip())))
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be numbers like 40,256,256, not {text!r}") from None

    return parse
