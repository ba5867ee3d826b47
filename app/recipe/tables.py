"""Frozen dataclasses to and from TOML's tables, by their type annotations."""

import base64
import tomllib
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from napari_maxtree.base.checks import choose
from napari_maxtree.base.ranges import DEEPEST

_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a name in quotes",
    bytes: "base64 text",
}


def plain(value: Any, kind: Any) -> Any:
    """A value as TOML's own types. Fields that are None are left out."""
    kind = _without_none(kind)
    if is_dataclass(kind):
        kinds = get_type_hints(kind)
        found = {each.name: getattr(value, each.name) for each in fields(kind)}
        return {name: plain(each, kinds[name]) for name, each in found.items() if each is not None}
    if get_origin(kind) is tuple:
        return [plain(each, get_args(kind)[0]) for each in value]
    return base64.b64encode(value).decode() if kind is bytes else kind(value)


def typed(value: Any, kind: Any, key: str) -> Any:
    """Check TOML values and convert them to ``kind``. An unknown key, probably misspelt, is an error."""
    kind = _without_none(kind)
    if is_dataclass(kind):
        return _instance(value, kind, key)
    if get_origin(kind) is tuple:
        kinds = get_args(kind)
        if not isinstance(value, list | tuple) or (kinds[-1] is not ... and len(value) != len(kinds)):
            count = "" if kinds[-1] is ... else f" of {len(kinds)}"
            raise ValueError(f"{key} must be a list{count} in square brackets, not {value!r}")
        return tuple(typed(each, kinds[0], key) for each in value)
    if isinstance(value, np.generic):  # a caller of `Recipe.from_dict` may have computed it
        value = value.item()
    if kind is bytes and isinstance(value, str):
        with suppress(ValueError):
            return base64.b64decode(value)
        value = f"{value[:20]}…"
    if type(value) is int and abs(value) >= (2**63 if kind is int else 2**1023):
        raise ValueError(f"{key} is far too large")
    if type(value) is not kind and (type(value), kind) != (int, float):
        raise ValueError(f"{key} must be {_WORDS[kind]}, not {value!r}")
    return kind(value)


def parse(text: str) -> dict[str, Any]:
    """Read TOML that is nested no deeper than anything of ours."""
    too_deep = f"tables and lists are nested more than {DEEPEST} deep"
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"its {too_deep}") from None
    for key, value in table.items():
        level = [value]
        for _ in range(DEEPEST):
            inner = (
                each.values() if isinstance(each, dict) else each
                for each in level
                if isinstance(each, dict | list)
            )
            level = [each for values in inner for each in values]
        if level:
            raise ValueError(f"under the key {key[:40]}, {too_deep}")
    return table


def _instance(table: Any, kind: Any, key: str) -> Any:
    if not isinstance(table, dict):
        raise ValueError(f"{key} must be a table of keys and values, not {table!r}")
    kinds = get_type_hints(kind)
    given = {name: each for name, each in table.items() if each is not None}
    values = {name: typed(each, choose(kinds, name, "key"), name) for name, each in given.items()}
    for each in fields(kind):
        if each.name not in values and each.default is MISSING and each.default_factory is MISSING:
            raise ValueError(f"{key} needs the key {each.name}")
    return kind(**values)


def _without_none(kind: Any) -> Any:
    return get_args(kind)[0] if isinstance(kind, UnionType) else kind
