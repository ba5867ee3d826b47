"""A network's tables: branches, totals and the profile of a path."""

from typing import TYPE_CHECKING

import numpy as np

from napari_maxtree.files.tables import SEGMENT, Provenance, Rows
from napari_maxtree.network.branches import LATER_COLUMNS
from napari_maxtree.network.routes import Route, network_of

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network


def branch_rows(network: "Network", origin: Provenance) -> Rows:
    world = network.to_world(network.nodes.positions / network.spacing)
    places = {
        f"{name}_{axis}": world[network.ends[:, side], number]
        for side, name in enumerate(("start", "end"))
        for number, axis in enumerate("xyz")
    }
    first = {name: values for name, values in network.branches.items() if name not in LATER_COLUMNS}
    later = {name: network.branches[name] for name in LATER_COLUMNS}
    return Rows(first | places, network.units, origin, last=later | {SEGMENT: ""})


def profile_rows(name: str, route: Route, origin: Provenance) -> Rows:
    network = network_of(route)
    columns = {"distance": route.distances, "diameter": route.diameters, "branch": route.rows + 1}
    columns |= dict(zip("xyz", network.to_world(route.points).T, strict=True))
    last = {"area": route.areas, "min_diameter": route.min_diameters, "max_diameter": route.max_diameters}
    return Rows(columns, network.units, origin, last=last | {"flag": route.flags, "path": name})


def summary_rows(name: str, route: Route, origin: Provenance) -> Rows:
    columns = {"path": name} | {key: np.array([value]) for key, value in route.summary().items()}
    return Rows(columns, network_of(route).units, origin)
