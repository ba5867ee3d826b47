"""A network's tables: branches, totals and the profile of a path."""

import csv
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_maxtree.files.atomic import atomic_path

if TYPE_CHECKING:
    from napari_maxtree.measure.network import Network
    from napari_maxtree.measure.network.routes import Route

Columns = Mapping[str, Any]

_ROWS_AT_ONCE = 10_000


class Origin(NamedTuple):
    """Which file and frame made a table, and how."""

    file: str = ""
    frame: str = ""
    recipe: str = ""


class Rows(NamedTuple):
    """Columns of equal length, and the texts that end each of their rows."""

    columns: Columns
    units: str | None
    origin: Origin


def branch_rows(network: "Network", origin: Origin) -> Rows:
    world = network.to_world(network.nodes.positions / network.spacing)
    places = {
        f"{name}_{axis}": world[network.ends[:, side], number]
        for side, name in enumerate(("start", "end"))
        for number, axis in enumerate("xyz")
    }
    return Rows(network.branches | places, network.units, origin)


def total_rows(network: "Network", origin: Origin, region: Any = None) -> Rows:
    totals = network.totals(region) | {"prune": network.prune}
    return Rows({name: np.array([value]) for name, value in totals.items()}, network.units, origin)


def profile_rows(network: "Network", route: "Route", origin: Origin) -> Rows:
    columns = {"distance": route.distances, "diameter": route.diameters, "branch": route.rows + 1}
    return Rows(
        columns | dict(zip("xyz", network.to_world(route.points).T, strict=True)), network.units, origin
    )


def save_rows(path: str | os.PathLike[str], parts: Sequence[Rows]) -> None:
    """One CSV table that loses no digit. What is not defined is an empty cell."""
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*parts[0].columns, "length_unit", *Origin._fields])
        for columns, units, origin in parts:
            texts = [_as_text(text) for text in (units or "px", *origin)]
            for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
                cells = [_cells(values[start : start + _ROWS_AT_ONCE]) for values in columns.values()]
                writer.writerows([*row, *texts] for row in zip(*cells, strict=True))


def _cells(values: np.ndarray) -> list[object]:
    return (
        np.where(np.isnan(values), np.array(None), values) if values.dtype.kind == "f" else values
    ).tolist()


def _as_text(text: str) -> str:
    """So that a spreadsheet does not take a file's name for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
