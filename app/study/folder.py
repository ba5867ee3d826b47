"""A study's output folder: where each file goes, and the records from which a run resumes."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import locket

from napari_maxtree.files.atomic import atomic_path, clear_drafts
from napari_maxtree.files.inputs import check_not_input
from napari_maxtree.files.routing import STUDY_INDEX

SCANS, GROUPS, DISTANCES = "scans.csv", "groups.csv", "distances.csv"
ROW_TABLES = {"vessels": "branches.csv", "objects": "objects.csv"}  # by what is measured
REPORT, FIGURE, RECIPE = "report.html", "figure.svg", "recipe.toml"
MASKS, MAPS = "masks", "distance_maps"
_PUBLISHED = (SCANS, GROUPS, DISTANCES, *ROW_TABLES.values(), REPORT, FIGURE, RECIPE)


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def index(self) -> Path:
        return self.root / STUDY_INDEX

    @property
    def reviews(self) -> Path:
        return self.root / "review.json"

    def records(self, name: str = "") -> Path:
        """The folder of one scan's records, or with no name that of all."""
        return self.index.with_name("scans") / name

    def corrections(self, name: str) -> Path:
        return self.root / "corrections" / f"{name}.maxtree"

    def check_free(self, overwrite: bool) -> None:
        """Refuse to replace an input, or what no study has written."""
        for name in (*_PUBLISHED, MASKS, MAPS):
            if name != RECIPE:  # which may serve as the preset
                check_not_input(self.root / name)
            if (self.root / name).exists() and not (overwrite or self.index.parent.is_dir()):
                raise FileExistsError(
                    f"{self.root / name}: exists, and is no study's; add --overwrite to replace it"
                )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, and keep other runs out. The system frees the lock of a run that is killed."""
        try:
            self.records().mkdir(parents=True, exist_ok=True)
            lock = locket.lock_file(str(self.index.with_name("lock")), timeout=0)
            lock.acquire()
        except locket.LockError:
            raise BlockingIOError(f"{self.root}: another run is working on this study now") from None
        except OSError as error:
            raise OSError(f"{self.root}: cannot write in this folder: {error.strerror}") from error
        try:
            for folder in (
                self.root,
                self.root / MASKS,
                self.root / MAPS,
                self.index.parent,
                *self.records().iterdir(),
            ):
                clear_drafts(folder, patience=0)
            yield
        finally:
            lock.release()

    def remove(self, name: str) -> None:
        """Delete a file or a Zarr folder that the study has written, unless it is an input by now."""
        path = self.root / name
        with suppress(ValueError):
            check_not_input(path)
            if path.resolve().is_relative_to(self.root.resolve()):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def write_record(path: Path, record: Any) -> None:
    path.parent.mkdir(exist_ok=True)
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(record, indent=1), "ascii")


def read_record(path: Path) -> dict[str, Any]:
    """A record of work that is done. One that is missing or damaged is empty, so the work is done again."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def digest_of(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:24]
