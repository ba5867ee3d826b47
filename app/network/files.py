"""A network as CSV, GraphML, SWC or VTK polydata, in DICOM's (LPS) world."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.tables import Provenance, save_rows
from napari_maxtree.files.world import ascii_unit, unit_ratio, warn_of_unit
from napari_maxtree.network.network import Network, model_unit_of
from napari_maxtree.network.routes import Route
from napari_maxtree.network.swc import write_swc
from napari_maxtree.network.tables import branch_rows, profile_rows

PATH_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def network_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in NETWORK_SUFFIXES:
        raise ValueError(f"{path}: a network's name must end in {either(NETWORK_SUFFIXES)}")
    return suffix


def save_network(path: str | os.PathLike[str], network: Network, origin: Provenance) -> None:
    suffix = network_suffix(path)
    if suffix == ".csv":
        return save_rows(path, [branch_rows(network, origin)])
    with atomic_path(path) as draft:
        _WRITERS[suffix](draft, network, origin.saved_beside(path))


def save_routes(path: str | os.PathLike[str], routes: Mapping[str, Route], origin: Provenance) -> None:
    """Write the paths' points as CSV, or their figure."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return save_rows(path, [profile_rows(name, route, origin) for name, route in routes.items()])
    check_figure_name(path)
    from napari_maxtree.network.path_figure import save_path_figure

    with atomic_path(path) as draft:
        save_path_figure(draft, suffix, routes)


def check_figure_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in PATH_FIGURE_SUFFIXES:
        raise ValueError(f"{path}: the name of a path's figure must end in {either(PATH_FIGURE_SUFFIXES)}")


def _write_graphml(path: Path, network: Network, origin: Provenance) -> None:
    """Write a multigraph: two nodes may share several branches, and a ring joins its node to itself."""
    import networkx

    texts = {"space": "LPS", "length_unit": network.units or "px", **origin.texts()}
    # XML cannot hold control characters, which a file's name can.
    graph = networkx.MultiGraph(
        **{name: text if text.isprintable() else ascii(text) for name, text in texts.items()}
    )
    nodes = network.nodes
    world = network.to_world(nodes.positions / network.spacing).tolist()
    for number, ((x, y, z), radius, kind) in enumerate(zip(world, nodes.radii, nodes.kinds, strict=True), 1):
        graph.add_node(number, x=x, y=y, z=z, radius=float(radius), kind=str(kind))
    for values in zip(*(column.tolist() for column in network.branches.values()), strict=True):
        row = {name: value for name, value in zip(network.branches, values, strict=True) if value == value}
        graph.add_edge(row["start_node"], row["end_node"], key=row["branch"], **row)
    networkx.write_graphml(graph, path, named_key_ids=True)


def _write_vtk(path: Path, network: Network, origin: Provenance) -> None:
    """Legacy binary polydata: a polyline for each branch, sharing the nodes' points, which come first."""
    lines, nodes, count = network.lines, network.nodes, len(network)
    is_inner = np.ones(len(lines.radii), bool)
    is_inner[lines.first[:-1]] = is_inner[lines.first[1:] - 1] = False
    numbers = len(nodes.radii) + np.cumsum(is_inner) - 1
    numbers[~is_inner] = network.ends.ravel()
    cells = np.insert(numbers, lines.first[:-1], np.diff(lines.first))
    points = network.to_world(np.concatenate([nodes.positions, lines.points[is_inner]]) / network.spacing)
    measures = {name: values for name, values in network.branches.items() if values.dtype.kind != "U"}
    provenance = " ".join(map(ascii, origin.texts().values()))
    unit = model_unit_of(network)
    scale = unit_ratio(network.units, unit)
    units = f"unit={ascii_unit(unit)}" + ("" if scale == 1 else f" measures={ascii_unit(network.units)}")
    title = f"SPACE=LPS {units} {provenance}"[:255]
    warn_of_unit(Path(path.name), unit)
    with path.open("wb") as file:

        def write(header: str, values: np.ndarray, dtype: str) -> None:
            file.write(f"{header}\n".encode() + values.astype(dtype).tobytes() + b"\n")

        file.write(f"# vtk DataFile Version 4.2\n{title}\nBINARY\nDATASET POLYDATA\n".encode())
        write(f"POINTS {len(points)} double", scale * points, ">f8")
        if len(points):
            if count:
                write(f"LINES {count} {len(cells)}", cells, ">i4")
            radii = np.concatenate([nodes.radii, lines.radii[is_inner]])
            write(
                f"POINT_DATA {len(points)}\nSCALARS radius double\nLOOKUP_TABLE default", scale * radii, ">f8"
            )
        if count:
            file.write(f"CELL_DATA {count}\nFIELD branches {len(measures)}\n".encode())
            for name, values in measures.items():
                kind, dtype = ("double", ">f8") if values.dtype.kind == "f" else ("int", ">i4")
                write(f"{name} 1 {count} {kind}", values, dtype)


_WRITERS: dict[str, Callable[[Path, Network, Provenance], None]] = {
    ".graphml": _write_graphml,
    ".swc": write_swc,
    ".vtk": _write_vtk,
}
NETWORK_SUFFIXES = (".csv", *_WRITERS)
