"""A recipe as a versioned TOML file. The format is public: a later version may add keys, and reads these.

Version 1 has the tree and the filter. Version 2 adds a table for each other step, and version 3 the mask,
roots, paths, segments and corrections. The keys are the fields' names, so renaming a field needs a migration
here.
"""

import codecs
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.inputs import note_read
from napari_maxtree.filter.settings import FilterSettings, TreeSettings
from napari_maxtree.recipe.tables import parse, plain, typed

VERSION = 3
_LARGEST = 1 << 28  # a noisy region of a large scan takes megabytes

Recipe = TypeVar("Recipe")


def to_table(recipe: Any) -> dict[str, Any]:
    """Write out every key of each active step, so that new defaults never change a preset's meaning.

    The version is the lowest that can hold it.
    """
    table, defaults = plain(recipe, type(recipe)), plain(type(recipe)(), type(recipe))
    settings = table.pop("settings")
    steps = {name: step for name, step in table.items() if step != defaults.get(name)}
    version = 2 if steps or not (settings["criteria"] or "peaks" in settings) else 1
    if not recipe.preparation.clip_at_median:
        steps.get("preparation", {}).pop("clip_at_median", None)  # which version 2 does not know
    is_newer = recipe.task == "none" or recipe.preparation.clip_at_median or recipe.measuring.diameter_classes
    if (
        is_newer
        or recipe.measuring.diameter
        or steps.keys() & {"mask", "roots", "paths", "segments", "corrections"}
    ):
        version = 3
    return {"version": version} | settings.pop("tree") | settings | steps


def from_table(kind: type[Recipe], table: dict[str, Any]) -> Recipe:
    table = _with_level_in_mask(table)
    version, criteria = table.pop("version", None), table.setdefault("criteria", [])
    if type(version) is not int or version < 1:
        raise ValueError(f"it is not a preset: it has no line version = {VERSION} (without quotes)")
    if version > VERSION:
        raise ValueError(
            f"it is a preset of version {version}; upgrade napari-maxtree, which reads {VERSION}"
        )
    if not isinstance(criteria, list) or not all(isinstance(each, dict) for each in criteria):
        raise ValueError("each criterion must stand under a line [[criteria]]")
    if not all({"attribute", "threshold"} <= set(each) for each in criteria):
        raise ValueError("each of its [[criteria]] needs an attribute and a threshold")
    if version == 1 and not criteria and "peaks" not in table:
        raise ValueError("it would filter nothing: it has neither [[criteria]] nor peaks")
    tree, settings = (_pop_keys(table, part) for part in (TreeSettings, FilterSettings))
    steps = _pop_keys(table, kind)
    if table:
        known = [name for part in (TreeSettings, FilterSettings, kind) for name in _keys(part)]
        raise ValueError(f"unknown key {next(iter(table))!r}; the keys are {', '.join(known)}")
    return typed(steps | {"settings": {"rule": "direct", "tree": tree} | settings}, kind, "a preset")


def write(path: str | os.PathLike[str], table: dict[str, Any]) -> None:
    with atomic_path(path) as draft:
        draft.write_text(text_of(table), "utf-8", "backslashreplace")


def text_of(table: dict[str, Any]) -> str:
    rest = {key: value for key, value in table.items() if key != "criteria"}
    criteria = "".join(f"\n[[criteria]]\n{tomli_w.dumps(each)}" for each in table["criteria"])
    return f"# A preset of napari-maxtree\n{tomli_w.dumps(rest)}{criteria}"


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Read a TOML file in UTF-8 or UTF-16. Errors raised in the ``with`` block get the file's name."""
    note_read(path)
    try:
        with Path(path).expanduser().open("rb") as file:
            if os.fstat(file.fileno()).st_size > _LARGEST:
                raise ValueError("it is far too large for a preset")
            content = file.read(_LARGEST)
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig", "replace")  # only names can be non-ASCII
        yield parse(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise type(error)(f"{path}: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path}: it is not a TOML file: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _with_level_in_mask(table: dict[str, Any]) -> dict[str, Any]:
    """Migrate a copy: version 2 had the mask's level and side as [measuring]'s ``threshold`` and ``dark``."""
    measuring, mask = table.get("measuring"), table.get("mask", {})
    if not isinstance(measuring, dict) or not isinstance(mask, dict):
        return dict(table)
    new_names = {"threshold": "level", "dark": "dark"}
    moved = {new: measuring[old] for old, new in new_names.items() if old in measuring}
    rest = {key: value for key, value in measuring.items() if key not in new_names}
    return table | {"measuring": rest, "mask": mask | moved}


def _keys(part: Any) -> list[str]:
    """A settings class's top-level keys. The tree's and the filter's are not in tables of their own."""
    return [each.name for each in fields(part) if each.name not in ("settings", "tree")]


def _pop_keys(table: dict[str, Any], part: Any) -> dict[str, Any]:
    return {key: table.pop(key) for key in _keys(part) if key in table}
