"""A network's numbers for reading: tables with titles and units, and totals in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.tables import Column, Table

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network
    from napari_maxtree.network.routes import Route


class Measure(NamedTuple):
    title: str
    powers: tuple[int, int] = (0, 0)  # of length, in 2-D and in 3-D


MEASURES = {
    "length": Measure("Length", (1, 1)),
    "mean_radius": Measure("Mean radius", (1, 1)),
    "min_radius": Measure("Least radius", (1, 1)),
    "max_radius": Measure("Greatest radius", (1, 1)),
    "inscribed_radius": Measure("Inscribed radius", (1, 1)),
    "tortuosity": Measure("Tortuosity"),
    "volume": Measure("Volume", (2, 3)),
    "surface": Measure("Surface", (1, 2)),
    "branching_angle": Measure("Branching angle"),
}
_SUPERSCRIPTS = ("", "", "²", "³")


def unit_of(measure: str, network: "Network") -> str:
    if measure == "branching_angle":
        return "degrees"
    power = MEASURES[measure].powers[len(network.shape) - 2] if measure in MEASURES else 0
    return _unit(network) + _SUPERSCRIPTS[power] if power else ""


def branch_table(network: "Network") -> Table:
    titles = {name: each.title for name, each in MEASURES.items()}
    if len(network.shape) == 2:
        titles |= {"volume": "Area", "surface": "Outline"}
    columns = (
        Column(name, titles.get(name, name.replace("_", " ").capitalize()), unit_of(name, network), values)
        for name, values in network.branches.items()
    )
    return Table(tuple(columns), _unit(network))


def profile_table(network: "Network", route: "Route") -> Table:
    unit = _unit(network)
    columns = (
        Column("distance", "Along", unit, route.distances),
        Column("diameter", "Diameter", unit, route.diameters),
        Column("branch", "Branch", "", route.rows + 1),
    )
    return Table(columns, unit)


def describe_totals(network: "Network", totals: Mapping[str, float], in_region: bool) -> str:
    unit, whole = _unit(network), "region" if in_region else "image"
    if not totals["components"]:
        return f"No vessels: nothing in the {whole} passes the level."
    nouns = {"junctions": "junction", "ends": "end", "loops": "loop", "components": "piece"}
    others = (counted(int(totals[name]), noun) for name, noun in nouns.items())
    counts = ", ".join([counted(int(totals["branches"]), "branch", "branches"), *others])
    share = f"{short(100 * totals['volume_fraction'], 3)}% of the {whole}"
    if not totals["length"]:
        return f"No centrelines: what passes the level ({share}) is nowhere longer than it is thick."
    return (
        f"{counts}. Length {short(totals['length'])} {unit}, mean radius {short(totals['mean_radius'], 3)} "
        f"{unit}; {share}, {short(totals['length_density'], 3)} {unit} per {unit_of('volume', network)}."
    )


def describe_route(network: "Network", route: "Route") -> str:
    unit, at = _unit(network), route.narrowest
    return (
        f"Path of {short(route.length)} {unit}. Least diameter {short(route.diameters[at], 3)} {unit} at "
        f"{short(route.distances[at])} {unit}, {route.narrowing:.0%} below the median."
    )


def _unit(network: "Network") -> str:
    return network.units or "px"
