"""Tracks the files in use as inputs, which no output may replace. Every writer checks here."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_maxtree.files.formats import is_zarr

PathLike = str | os.PathLike[str]

_listers: list[Callable[[], Iterable[Path]]] = []
_recordings: dict[object, set[Path]] = {}


def protect(list_inputs: Callable[[], Iterable[Path]]) -> None:
    """Protect the files that this function lists at the time of each write. Any thread may call it."""
    if list_inputs not in _listers:
        _listers.append(list_inputs)


@contextmanager
def protecting_what_is_read() -> Iterator[None]:
    """Protect every file passed to `note_read` until the block ends. A command runs in such a block."""
    key = object()
    _recordings[key] = set()
    try:
        yield
    finally:
        del _recordings[key]


def note_read(*paths: PathLike) -> None:
    """Record files and folders as inputs. Every reader calls this."""
    for recording in list(_recordings.values()):
        recording.update(Path(each).expanduser().absolute() for each in paths)


def check_not_input(output: PathLike, own: Path | None = None) -> None:
    """Raise ValueError if writing ``output`` would replace or change an input, by any spelling or link.

    ``own`` is an input that may be replaced: the workspace that this work was opened from.
    """
    target = Path(output).expanduser().resolve()
    stores = [each for each in target.parents if is_zarr(each)]
    if not (stores or target.exists()):
        return
    inputs = {each for recording in list(_recordings.values()) for each in list(recording)}
    inputs.update(each for list_inputs in _listers for each in list_inputs())
    for each in inputs:
        if _is_same(each, target) and not (own and _is_same(own, target)):
            raise ValueError(f"{output}: is an input, which is never replaced; choose another name")
        folders = [*each.resolve().parents, *each.parents] if target.is_dir() else []
        if any(_is_same(each, store) for store in stores) or any(_is_same(target, one) for one in folders):
            raise ValueError(f"{output}: overlaps an input, which is never changed; choose another name")


def _is_same(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return False
