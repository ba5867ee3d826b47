"""Writing that leaves either the whole new file or what was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from napari_maxtree.files.formats import is_zarr


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path of the same name in a hidden folder, moved to ``path`` if the block ends without an error.

    Files written beside it, such as a header's data file, move first.
    """
    name = Path(path).name
    target = Path(path).expanduser().resolve()  # through a link, as an ordinary write goes
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
            draft = Path(folder, name)
            yield draft
            if draft.is_dir():
                return publish_folder(draft, target)
            with suppress(OSError):  # nothing to replace, or a file system without modes
                shutil.copymode(target, draft)
            for companion in set(draft.parent.iterdir()) - {draft}:
                _publish(companion, target.with_name(companion.name))
            _publish(draft, target)
    except OSError as error:
        cause = error.strerror or error if target.parent.is_dir() else "its folder does not exist"
        raise type(error)(f"{path}: cannot be written: {cause}") from error


def check_replaceable(target: Path) -> None:
    """A Zarr folder may replace another, but never a folder of something else."""
    if target.is_dir() and not is_zarr(target) and any(target.iterdir()):
        raise FileExistsError(f"{target.name} is a folder that is not Zarr, so it is never replaced")


def publish_folder(draft: Path, target: Path) -> None:
    """Put a Zarr folder in place. What was there moves beside ``draft``, for the caller to clear away."""
    check_replaceable(target)
    if target.exists():
        target.rename(draft.with_name(f"replaced-{uuid4().hex}"))
    draft.rename(target)


def _publish(draft: Path, target: Path) -> None:
    with suppress(PermissionError), draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(target)
