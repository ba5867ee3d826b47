"""The counts of a network's parts within a region."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_maxtree.base.checks import check_diameter_classes
from napari_maxtree.network.branches import Graph
from napari_maxtree.network.network import Network, graph_of, skeleton_of

DIAMETER_CLASSES = {"mm": (2.0, 5.0), "µm": (10.0, 25.0), "": (4.0, 10.0)}  # by unit


def totals_by_region(
    network: Network, numbers: np.ndarray | None, sizes: ArrayLike, classes: tuple[float, float] | None
) -> dict[str, np.ndarray]:
    """`Network.totals` in the regions 1..n of an image, which have ``sizes`` voxels. None is one of all."""
    thinned, lines, spaces = skeleton_of(network), network.lines, np.ravel(sizes).tolist()
    on_lines, on_nodes = (
        regions_at(network, numbers, each) for each in (lines.points, network.nodes.positions)
    )
    if numbers is None:
        vessels = [int(np.count_nonzero(thinned.mask))]
    else:
        vessels = np.bincount(thinned.cropped(numbers)[thinned.mask], minlength=len(spaces) + 1)[1:].tolist()
    return totals_of_parts(network, on_lines, on_nodes, vessels, spaces, classes)


def totals_of_parts(
    network: Network,
    on_lines: np.ndarray,
    on_nodes: np.ndarray,
    vessels: Sequence[int],
    spaces: Sequence[int],
    classes: tuple[float, float] | None,
) -> dict[str, np.ndarray]:
    """From the region of each point and node, and from each region's voxels of vessel and in all."""
    graph, lines = graph_of(network), network.lines
    limits = DIAMETER_CLASSES.get(network.units or "", DIAMETER_CLASSES[""]) if classes is None else classes
    voxel, rows = math.prod(network.spacing), []
    for number, (vessel, space) in enumerate(zip(vessels, spaces, strict=True), 1):
        within = on_lines == number
        lengths, radii = lines.lengths[within], lines.radii[within]
        length, counts = float(lengths.sum()), count_topology(graph, within, on_nodes == number)
        rows.append(
            {
                "length": length,
                "mean_radius": float((radii * lengths).sum()) / (length or math.nan),
                "volume": int(vessel) * voxel,
                "region_volume": space * voxel,
                "volume_fraction": int(vessel) / (space or math.nan),
                "length_density": length / (space * voxel or math.nan),
                **counts,
                "junction_density": counts["junctions"] / (space * voxel or math.nan),
                **lengths_by_class(2 * radii, lengths, limits),
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def regions_at(network: Network, numbers: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    if numbers is None:
        return np.ones(len(positions), np.uint8)
    return numbers[tuple(np.rint(positions / network.spacing).astype(np.intp).T)]


def middle_points(network: Network) -> np.ndarray:
    """Each branch's middle in ``network.lines``, which says what region it belongs to."""
    return (network.lines.first[:-1] + network.lines.first[1:] - 1) // 2


def lengths_by_class(
    diameters: np.ndarray, lengths: np.ndarray, limits: tuple[float, float]
) -> dict[str, float]:
    check_diameter_classes(limits)
    thin, medium, thick = np.bincount(np.digitize(diameters, limits), lengths, 3).tolist()
    by_class = {"length_thin": thin, "length_medium": medium, "length_thick": thick}
    return by_class | {"thin_below": float(limits[0]), "thick_from": float(limits[1])}


def count_topology(graph: Graph, on_lines: np.ndarray, on_nodes: np.ndarray) -> dict[str, int]:
    """Count the parts in a region. A branch or component must lie partly in it, and a loop wholly."""
    starts, kinds = graph.lines.first[:-1], graph.nodes.kinds[on_nodes]
    partly, wholly = np.logical_or.reduceat(on_lines, starts), np.logical_and.reduceat(on_lines, starts)
    count = len(on_nodes)
    piece_of = pieces(graph.ends, count)
    inner_pieces = pieces(graph.ends[wholly], count).max(initial=-1) + 1
    return {
        "branches": int(partly.sum()),
        "junctions": int((kinds == "junction").sum()),
        "ends": int(((kinds == "end") | (kinds == "border")).sum()),
        "border_ends": int((kinds == "border").sum()),
        "loops": int(wholly.sum() - count + inner_pieces),
        "components": len(np.union1d(piece_of[on_nodes], piece_of[graph.ends[partly, 0]])),
    }


def totals_by_label(network: Network, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Some of the totals, for each of a mask's labels in rising order."""
    branches, count, kinds = network.branches, len(labels), network.nodes.kinds
    of_branch = np.searchsorted(labels, branches["label"])
    of_node = np.full(len(kinds), count)
    of_node[network.ends] = of_branch[:, None]

    def tally(owners: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(owners, weights, count + 1)[:count]

    length = tally(of_branch, branches["length"]).astype(float)
    widths = tally(of_branch, branches["length"] * branches["diameter"])
    first_nodes = np.unique(pieces(network.ends, len(kinds)), return_index=True)[1]
    return {
        "length": length,
        "mean_diameter": np.divide(widths, length, out=np.full(count, np.nan), where=length > 0),
        "branches": tally(of_branch),
        "junctions": tally(of_node[kinds == "junction"]),
        "ends": tally(of_node[(kinds == "end") | (kinds == "border")]),
        "loops": tally(of_branch) - tally(of_node) + tally(of_node[first_nodes]),
    }


def pieces(ends: np.ndarray, count: int) -> np.ndarray:
    """The component, from 0, of each of ``count`` nodes."""
    links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    return connected_components(links, directed=False)[1]
