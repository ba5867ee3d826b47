"""A network's numbers for reading: tables with titles and units, and totals in words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.tables import Column, Table
from napari_maxtree.network.routes import WORTH_SAYING, Route, lesions_of, network_of

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network


class Measure(NamedTuple):
    title: str
    powers: tuple[int, int] = (0, 0)  # of length, in 2-D and in 3-D


MEASURES = {
    "length": Measure("Length", (1, 1)),
    "diameter": Measure("Diameter", (1, 1)),
    "min_diameter": Measure("Least diameter", (1, 1)),
    "max_diameter": Measure("Greatest diameter", (1, 1)),
    "tortuosity": Measure("Tortuosity"),
    "generation": Measure("Generation"),
    "strahler_order": Measure("Strahler order"),
    "root_distance": Measure("From the root", (1, 1)),
    "volume": Measure("Volume", (2, 3)),
    "surface": Measure("Surface", (1, 2)),
    "branching_angle": Measure("Branching angle"),
    "inscribed_diameter": Measure("Inscribed diameter", (1, 1)),
}
_SUPERSCRIPTS = ("", "", "²", "³")


def unit_of(measure: str, network: "Network") -> str:
    if measure == "branching_angle":
        return "degrees"
    power = MEASURES[measure].powers[len(network.shape) - 2] if measure in MEASURES else 0
    return _unit(network) + _SUPERSCRIPTS[power] if power else ""


def measure_of(network: "Network", name: str) -> np.ndarray:
    """One of `MEASURES` for each branch. Where the network has a radius, people get a diameter."""
    branches = network.branches
    return branches[name] if name in branches else 2 * branches[name.replace("diameter", "radius")]


def branch_table(network: "Network") -> Table:
    titles = {name: each.title for name, each in MEASURES.items()}
    if len(network.shape) == 2:
        titles |= {"volume": "Area", "surface": "Outline"}
    others = [name for name in network.branches if name not in MEASURES and not name.endswith("radius")]
    columns = (
        Column(
            name,
            titles.get(name, name.replace("_", " ").capitalize()),
            unit_of(name, network),
            measure_of(network, name),
        )
        for name in (others[0], *MEASURES, *others[1:])
    )
    return Table(tuple(columns), _unit(network))


def profile_table(route: Route) -> Table:
    unit = _unit(network_of(route))
    columns = (
        Column("distance", "Along", unit, route.distances),
        Column("diameter", "Diameter", unit, np.where(route.flags == "", route.diameters, np.nan)),
        Column("min_diameter", "Least", unit, route.min_diameters),
        Column("max_diameter", "Greatest", unit, route.max_diameters),
        Column("area", "Area", f"{unit}²", route.areas),
        Column("flag", "Not measured", "", route.flags),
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
    length, diameter = short(totals["length"]), short(2 * totals["mean_radius"], 3)
    density = f"{short(totals['length_density'], 3)} {unit} per {unit_of('volume', network)}"
    return f"{counts}. Length {length} {unit}, mean diameter {diameter} {unit}; {share}, {density}."


def describe_route(route: Route) -> str:
    unit, numbers = _unit(network_of(route)), route.summary()
    words = {name: short(value, 3) for name, value in numbers.items() if math.isfinite(value)}
    sentences = [
        f"Length {short(route.length)} {unit}"
        + (f", tortuosity {words['tortuosity']}." if route.length else ".")
    ]
    if numbers["measured"]:
        sentences.append(f"Diameter {words['min_diameter']} to {words['max_diameter']} {unit}.")
    for kind in (lesions := lesions_of(route)):
        sentences.append(
            f"{kind.capitalize()} of {numbers[kind]:.0%} at {words[f'{kind}_at']} {unit}: "
            f"{words[f'{kind}_diameter']} against {words[f'{kind}_reference']} {unit}."
        )
    if numbers["measured"] and "narrowing" not in lesions:
        sentences.append(f"No narrowing of {WORTH_SAYING:.0%} or more.")
    if numbers["measured"] < 1:
        sentences.append(f"{max(1 - numbers['measured'], 0.01):.0%} of it could not be measured.")
    return " ".join(sentences)


def _unit(network: "Network") -> str:
    return network.units or "px"
