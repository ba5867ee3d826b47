"""Settings as a small versioned TOML file."""

import codecs
import os
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from napari_maxtree.base.checks import choose
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.recipe.settings import Criterion, Settings, TreeSettings

VERSION = 1
_LARGEST = 1 << 16

# The type of each key. The format is public: a later version may add keys, and must read these.
_TREE = {"connectivity": int, "dark": bool, "links": str, "radius": int}
_FILTER = {"rule": str, "peaks": int, "peaks_by": str, "residue": bool}
_CRITERION = {"attribute": str, "threshold": float, "upper": float}
_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "a name in quotes"}


def save_preset(path: str | os.PathLike[str], settings: Settings) -> None:
    """Write every setting, so that a change of defaults never changes a preset's meaning."""
    settings.check()
    top = {"version": VERSION} | _plain(asdict(settings.tree), _TREE) | _plain(asdict(settings), _FILTER)
    tables = [
        f"\n[[criteria]]\n{tomli_w.dumps(_plain(asdict(each), _CRITERION))}" for each in settings.criteria
    ]
    with atomic_path(path) as draft:
        draft.write_text(f"# A preset of napari-maxtree\n{tomli_w.dumps(top)}{''.join(tables)}", "utf-8")


def load_preset(path: str | os.PathLike[str]) -> Settings:
    """Read and check a preset. An unknown key is an error: to ignore a misspelt one would mislead."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_LARGEST + 1)
        if len(content) > _LARGEST:
            raise ValueError("it is far too large for a preset")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig", "replace")  # only a comment can be non-ASCII
        settings = _settings(tomllib.loads("\n".join(text.splitlines())))
        settings.check()
    except OSError as error:
        raise type(error)(f"{path}: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path}: it is not a TOML file: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return settings


def _settings(table: dict[str, Any]) -> Settings:
    version, criteria = table.pop("version", None), table.pop("criteria", [])
    if type(version) is not int or version < 1:
        raise ValueError(f"it is not a preset: it has no line version = {VERSION} (without quotes)")
    if version > VERSION:
        raise ValueError(
            f"it is a preset of version {version}; upgrade napari-maxtree, which reads {VERSION}"
        )
    if not isinstance(criteria, list) or not all(isinstance(each, dict) for each in criteria):
        raise ValueError("each criterion must stand under a line [[criteria]]")
    _check_types(table, _TREE | _FILTER)
    for criterion in criteria:
        _check_types(criterion, _CRITERION)
        if not {"attribute", "threshold"} <= set(criterion):
            raise ValueError("each of its [[criteria]] needs an attribute and a threshold")
    if not criteria and "peaks" not in table:
        raise ValueError("it would filter nothing: it has neither [[criteria]] nor peaks")
    return Settings(
        TreeSettings(**_plain(table, _TREE)),
        tuple(Criterion(**_plain(each, _CRITERION)) for each in criteria),
        **_plain({"rule": "direct", **table}, _FILTER),
    )


def _check_types(table: dict[str, Any], types: dict[str, type]) -> None:
    for key, value in table.items():
        wanted = choose(types, key, "key")
        if type(value) is not wanted and (type(value), wanted) != (int, float):
            raise ValueError(f"{key} must be {_WORDS[wanted]}, not {value!r}")


def _plain(values: dict[str, Any], types: dict[str, type]) -> dict[str, Any]:
    """Those of the keys that have a value, as Python's own types."""
    return {key: kind(values[key]) for key, kind in types.items() if values.get(key) is not None}
