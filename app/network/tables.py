"""A network's tables: branches, totals and the profile of a path."""

from typing import TYPE_CHECKING

from napari_maxtree.files.tables import Provenance, Rows

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network
    from napari_maxtree.network.routes import Route


def branch_rows(network: "Network", origin: Provenance) -> Rows:
    world = network.to_world(network.nodes.positions / network.spacing)
    places = {
        f"{name}_{axis}": world[network.ends[:, side], number]
        for side, name in enumerate(("start", "end"))
        for number, axis in enumerate("xyz")
    }
    return Rows(network.branches | places, network.units, origin)


def profile_rows(network: "Network", route: "Route", origin: Provenance) -> Rows:
    columns = {"distance": route.distances, "diameter": route.diameters, "branch": route.rows + 1}
    return Rows(
        columns | dict(zip("xyz", network.to_world(route.points).T, strict=True)), network.units, origin
    )
