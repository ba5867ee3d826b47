"""A study as it was last run: its scans, its one method and its options."""

import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.study.folder import Folder, read_record, write_record
from napari_maxtree.study.sheet import PATHS, Entry

VERSION = 1


@dataclass(frozen=True)
class Method:
    """All that decides a scan's results, beside its own files."""

    recipe: Recipe
    measures: str  # "vessels" or "objects"
    vessel_recipe: Recipe | None = None  # for the vessels that objects' distances are measured to
    region_names: dict[int, str] = field(default_factory=dict)
    mask_format: str = "nii.gz"
    distance_maps: bool = False

    def to_dict(self) -> dict[str, Any]:
        recipes = {"recipe": self.recipe, "vessel_recipe": self.vessel_recipe}
        names = {str(label): name for label, name in self.region_names.items()}
        return (
            vars(self)
            | {key: each and each.to_dict() for key, each in recipes.items()}
            | {"region_names": names}
        )

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> "Method":
        recipes: dict[str, Any] = {
            key: keys[key] and Recipe.from_dict(keys[key]) for key in ("recipe", "vessel_recipe")
        }
        names = {int(label): name for label, name in keys["region_names"].items()}
        return replace(cls(**keys | recipes), region_names=names)


@dataclass(frozen=True)
class Study:
    folder: Folder
    columns: tuple[str, ...]  # the sheet's
    entries: tuple[Entry, ...]
    group_by: str | None
    method: Method
    origin: str  # of the recipe, as the end of a sentence

    def group_of(self, entry: Entry) -> str:
        return "all" if self.group_by is None else entry.cells[self.group_by] or "(none)"

    def save(self, names: dict[str, str]) -> None:
        """``names`` has each scan's name by its key, also of those that have left the sheet."""
        entries = [
            asdict(each) | {key: self._stored(getattr(each, key)) for key in PATHS} for each in self.entries
        ]
        record = {
            "version": VERSION,
            "columns": self.columns,
            "group_by": self.group_by,
            "origin": self.origin,
        }
        write_record(
            self.folder.index, record | {"method": self.method.to_dict(), "names": names, "entries": entries}
        )

    @classmethod
    def load(cls, root: Path) -> "Study":
        folder = Folder(root.absolute())
        record = read_index(folder)
        try:
            entries = (
                Entry(**each | {key: _found(folder, each[key]) for key in PATHS})
                for each in record["entries"]
            )
            method = Method.from_dict(record["method"])
            return cls(
                folder, tuple(record["columns"]), tuple(entries), record["group_by"], method, record["origin"]
            )
        except (KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{root}: it holds no study, or a damaged one; run napari-maxtree study again"
            ) from None

    def _stored(self, path: Path | None) -> list[str] | None:
        """Relative too, so that a project's folder can be moved whole."""
        if path is None:
            return None
        try:
            return [Path(os.path.relpath(path, self.folder.root)).as_posix(), str(path)]
        except ValueError:  # on another drive
            return [str(path)]


def read_index(folder: Folder) -> dict[str, Any]:
    record = read_record(folder.index)
    if record.get("version", VERSION) != VERSION:
        raise ValueError(
            f"{folder.root}: it is a study of version {record['version']}; upgrade napari-maxtree"
        )
    return record


def _found(folder: Folder, spellings: list[str] | None) -> Path | None:
    paths = [Path(os.path.normpath(folder.root / each)) for each in spellings or ()]
    return next(filter(Path.exists, paths), paths[-1] if paths else None)
