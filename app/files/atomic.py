"""Atomic writes: they leave either the whole new file or what was there before."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import locket

from napari_maxtree.base.errors import cause_of
from napari_maxtree.files.formats import is_zarr
from napari_maxtree.files.inputs import check_not_input

_LOCK = ".lock"
_cleared: list[Any] = [None, 0.0]  # the latest folder, and until when


@contextmanager
def atomic_path(path: str | os.PathLike[str], own: Path | None = None) -> Iterator[Path]:
    """A path of the same name in a hidden folder, moved to ``path`` if the block ends without an error.

    Files written beside it, such as a header's data file, move with it or not at all. None of them may be
    an input, except ``own``: see `check_not_input`.
    """
    check_not_input(path, own)
    target = Path(path).expanduser().resolve()  # follow a link, as an ordinary write does
    # Not mkdtemp: on Windows it retries a refusal for hours, and its mode would keep the output private.
    draft = target.parent / f".partial-{uuid4().hex[:12]}" / Path(path).name
    lock = locket.lock_file(str(draft.with_name(_LOCK)), timeout=0)
    try:
        _clear_now_and_then(target.parent)
        draft.parent.mkdir()
        with suppress(OSError, locket.LockError):  # not every file system has locks
            lock.acquire()
        yield draft
        if draft.is_dir():
            return publish_folder(draft, target)
        with suppress(OSError):  # nothing to replace, or a file system without modes
            shutil.copymode(target, draft)
        with ExitStack() as undoable:
            for companion in set(draft.parent.iterdir()) - {draft, draft.with_name(_LOCK)}:
                if (place := target.with_name(companion.name)).is_dir():
                    raise IsADirectoryError(f"the folder {place.name} is in the way")
                check_not_input(place)
                undoable.enter_context(_swapped_in(_flushed(companion), place))
            _flushed(draft).replace(target)
    except OSError as error:
        cause = cause_of(error) if target.parent.is_dir() else "its folder does not exist"
        raise type(error)(f"{path}: cannot be written: {cause}") from error
    finally:
        with suppress(OSError, locket.LockError, RuntimeError):
            lock.release()
        _remove(draft.parent)


def clear_drafts(folder: Path, patience: float = 60) -> None:
    """Remove what killed runs left in a folder. The system has freed their locks.

    An empty draft may be about to be locked, and stays for ``patience`` seconds.
    """
    for draft in folder.glob(".partial-*"):
        with suppress(OSError, locket.LockError):
            has_begun = draft.is_dir() and any(each.name != _LOCK for each in draft.iterdir())
            if has_begun or time.time() - draft.stat().st_mtime >= patience:
                with locket.lock_file(str(draft / _LOCK), timeout=0) if draft.is_dir() else nullcontext():
                    pass
                _remove(draft)


def _clear_now_and_then(folder: Path) -> None:
    """Listing a folder for each of ten thousand files would take longer than writing them."""
    if _cleared[0] != folder or time.monotonic() > _cleared[1]:
        started = time.monotonic()
        clear_drafts(folder)
        _cleared[:] = folder, started + 10 * (time.monotonic() - started)


def check_replaceable(target: Path) -> None:
    """Raise unless a Zarr folder may go here: it may replace another, but no input or other folder."""
    check_not_input(target)
    if target.is_dir() and not is_zarr(target) and any(target.iterdir()):
        raise FileExistsError(f"{target.name} is a folder that is not Zarr, so it is never replaced")


def publish_folder(draft: Path, target: Path) -> None:
    """Put a Zarr folder in place of what was there, which stays if that fails."""
    check_replaceable(target)
    with _swapped_in(draft, target):
        pass


@contextmanager
def _swapped_in(draft: Path, target: Path) -> Iterator[None]:
    """Move ``draft`` to ``target``. What was there is deleted only once the block has ended well."""
    old = target.with_name(f"replaced-{uuid4().hex[:8]}-{target.name}")
    try:
        if target.exists():
            target.rename(old)
        draft.rename(target)
        yield
    except BaseException:
        try:
            if not draft.exists():
                target.rename(draft)
            if old.exists():
                old.rename(target)
        except OSError as error:
            if old.exists():
                raise OSError(f"{error.strerror}; what was there is kept as {old.name}") from error
        raise
    _remove(old)


def _flushed(draft: Path) -> Path:
    with suppress(PermissionError), draft.open("rb+") as file:
        os.fsync(file.fileno())
    return draft


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
