"""Atomic writes: they leave either the whole new file or what was there before."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from napari_maxtree.files.formats import is_zarr
from napari_maxtree.files.inputs import check_not_input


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
    try:
        draft.parent.mkdir()
        yield draft
        if draft.is_dir():
            return publish_folder(draft, target)
        with suppress(OSError):  # nothing to replace, or a file system without modes
            shutil.copymode(target, draft)
        with ExitStack() as undoable:
            for companion in set(draft.parent.iterdir()) - {draft}:
                if (place := target.with_name(companion.name)).is_dir():
                    raise IsADirectoryError(f"the folder {place.name} is in the way")
                check_not_input(place)
                undoable.enter_context(_swapped_in(_flushed(companion), place))
            _flushed(draft).replace(target)
    except OSError as error:
        cause = error.strerror or error if target.parent.is_dir() else "its folder does not exist"
        raise type(error)(f"{path}: cannot be written: {cause}") from error
    finally:
        _remove(draft.parent)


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
