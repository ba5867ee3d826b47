"""The branches that are left at one pruning length, and their measures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.network.curves import fit_curves
from napari_maxtree.kernels.network.hierarchy import rank_branches
from napari_maxtree.kernels.network.links import hand_over
from napari_maxtree.kernels.network.nodes import norms
from napari_maxtree.kernels.network.tracing import trace
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.network.skeleton import Skeleton, flat_thickness

LATER_COLUMNS = ("diameter", "generation", "strahler_order", "root_distance", "label")  # last in a CSV file

_KINDS = np.array(["point", "end", "ring", "junction", "border"])
_BORDER = 4
_BULGE = 1.3  # a junction this much wider than its branches keeps its own radius
_NEAR = 1.8  # junctions this many of the finest steps apart are one, however thin the vessel


class Nodes(NamedTuple):
    """The ends and junctions of a `Network`. Row 0 is the node that its table numbers 1.

    Attributes
    ----------
    positions, radii
        Each node's place (index × spacing) and radius, in the spacing's unit.
    degrees
        The number of branch ends that meet there.
    kinds
        ``"junction"``, ``"end"``, ``"border"`` (an end at the image's edge), ``"ring"`` or ``"point"``.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> mt.centrelines(bar).nodes.kinds.tolist()
    ['border', 'border']
    """

    positions: np.ndarray
    radii: np.ndarray
    degrees: np.ndarray
    kinds: np.ndarray


class Lines(NamedTuple):
    """The smoothed centreline points of a `Network`, one branch after another.

    Attributes
    ----------
    first
        The branch in row ``b`` has the points from ``first[b]`` up to ``first[b + 1]``.
    points, radii
        Each point's place (index × spacing) and radius, in the spacing's unit.
    rows
        Each point's row in ``Network.branches``.
    lengths
        The part of its branch's length that each point stands for.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> round(mt.centrelines(bar).lines.lengths.sum())
    39
    """

    first: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    rows: np.ndarray
    lengths: np.ndarray


class Graph(NamedTuple):
    nodes: Nodes
    lines: Lines
    ends: np.ndarray  # each branch's two nodes, counted from 0
    columns: dict[str, np.ndarray]
    kept: np.ndarray  # which of the skeleton's voxels
    labels: np.ndarray  # of each branch: 1 unless the mask has labels


class Curves(NamedTuple):
    """The branches' smoothed lines, before they are measured. Some fields are as in `Lines` and `Graph`."""

    first: np.ndarray
    ends: np.ndarray
    headings: np.ndarray  # at both ends of each branch
    labels: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    inscribed: np.ndarray
    volumes: np.ndarray  # that each point stands for
    nodes: np.ndarray  # their positions
    node_radii: np.ndarray
    on_border: np.ndarray  # of each node: whether the image's edge ends a vessel there


def build_graph(skeleton: Skeleton, prune: float, workers: Workers) -> Graph:
    curves, kept = trace_curves(skeleton, prune, workers)
    return measured(curves, flat_thickness(skeleton.shape, skeleton.spacing), kept)


def trace_curves(skeleton: Skeleton, prune: float, workers: Workers) -> tuple[Curves, np.ndarray]:
    """The curves, and which of the skeleton's voxels they keep."""
    spacing = np.array(skeleton.lumen.spacing)
    traces = trace(
        skeleton.links,
        skeleton.protrusions >= prune,
        skeleton.positions,
        skeleton.inscribed,
        skeleton.on_edge,
        _NEAR * spacing.min(),
    )
    of_voxels = skeleton.voxels, skeleton.positions, skeleton.inscribed, skeleton.on_edge
    voxels, positions, inscribed, on_edge = (each.take(traces.voxels, axis=0) for each in of_voxels)
    curves = fit_curves(skeleton.lumen, traces, voxels, positions, inscribed, on_edge, workers)
    traces, inscribed = curves.traces, skeleton.inscribed[curves.traces.voxels]
    limits = (
        np.add(skeleton.corner, [np.zeros_like(skeleton.shape), np.subtract(skeleton.shape, 1)])
    ) * skeleton.spacing
    points, node_positions = (each[:, skeleton.axes].clip(*limits) for each in (curves.points, curves.nodes))

    first, ends = traces.first, traces.ends
    rows = np.repeat(np.arange(len(ends)), np.diff(first))
    degrees = np.bincount(ends.ravel(), minlength=len(node_positions))
    node_radii = np.where(degrees == 0, traces.node_radii, 0)
    np.maximum.at(node_radii, ends.ravel(), curves.radii[np.stack([first[:-1], first[1:] - 1], 1).ravel()])
    balls = np.zeros(len(degrees))  # the widest inscribed one that holds each junction
    for at in ends[rows].T:
        holds = (degrees[at] > 2) & (inscribed > _BULGE * node_radii[at] + spacing.min() / 2)
        holds[holds] = norms(points[holds] - node_positions[at[holds]]) < inscribed[holds]
        np.maximum.at(balls, at[holds], inscribed[holds])
    on_border = np.zeros(len(degrees), bool)
    on_border[ends[curves.is_cut]] = True
    labels = skeleton.labels
    return Curves(
        first,
        ends,
        curves.headings.reshape(-1, 2, 3),
        np.ones(len(ends), np.int64) if labels is None else labels[traces.voxels[first[:-1]]],
        points,
        curves.radii,
        inscribed,
        hand_over(skeleton.links, skeleton.volumes, traces.voxels),
        node_positions,
        np.maximum(node_radii, balls),
        on_border,
    ), traces.kept


def measured(curves: Curves, flat_thickness: float | None, kept: np.ndarray) -> Graph:
    first, ends, points = curves.first, curves.ends, curves.points
    steps = np.zeros(len(points) + 1)
    steps[1:-1] = norms(np.diff(points, axis=0))
    steps[first] = 0
    rows = np.repeat(np.arange(len(ends)), np.diff(first))
    lines = Lines(first, points, curves.radii, rows, (steps[:-1] + steps[1:]) / 2)
    degrees = np.bincount(ends.ravel(), minlength=len(curves.nodes))
    kinds = _KINDS[np.where(curves.on_border, _BORDER, np.minimum(degrees, 3))]
    nodes = Nodes(curves.nodes, curves.node_radii, degrees, kinds)

    columns = {
        "branch": np.arange(1, len(ends) + 1),
        **_sizes(lines, nodes, ends, curves.inscribed, curves.volumes),
    }
    if flat_thickness is not None:  # its two edges, times a single slice's thickness
        columns["surface"] = 2 * columns["length"] * flat_thickness
    columns["branching_angle"] = _branching_angles(ends, degrees, curves.headings.reshape(-1, 3))
    for side, name in enumerate(("start", "end")):
        columns[f"{name}_node"] = ends[:, side] + 1
        columns[f"{name}_kind"] = nodes.kinds[ends[:, side]]
    return Graph(nodes, lines, ends, columns, kept, curves.labels)


def later_columns(graph: Graph, roots: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of `LATER_COLUMNS`. A piece is rooted near one of ``roots``, or at its thickest end."""
    nodes, columns = graph.nodes, graph.columns
    thickness = nodes.radii.copy()
    np.add.at(thickness, graph.ends, columns["mean_radius"][:, None] / nodes.degrees[graph.ends])
    preferred = np.lexsort((-thickness, nodes.degrees != 1))
    for root in roots if len(graph.ends) else ():
        pair = graph.ends[graph.lines.rows[norms(graph.lines.points - root).argmin()]]
        chosen = pair[norms(nodes.positions[pair] - root).argmin()]
        preferred = np.append(chosen, preferred[preferred != chosen])
    ranks = rank_branches(graph.ends, columns["length"], preferred)
    return {"diameter": 2 * columns["mean_radius"], **ranks, "label": graph.labels}


def _sizes(
    lines: Lines, nodes: Nodes, ends: np.ndarray, inscribed: np.ndarray, volumes: np.ndarray
) -> dict[str, np.ndarray]:
    starts, radii = lines.first[:-1], lines.radii

    def mean(values: np.ndarray) -> np.ndarray:
        total = np.add.reduceat(values * lines.lengths, starts)
        return np.divide(total, length, out=values[starts], where=length > 0)

    length, volume = np.add.reduceat(lines.lengths, starts), np.add.reduceat(volumes, starts)
    chord = np.linalg.norm(nodes.positions[ends[:, 0]] - nodes.positions[ends[:, 1]], axis=1)
    least, greatest = np.minimum.reduceat(radii, starts), np.maximum.reduceat(radii, starts)
    return {
        "length": length,
        "mean_radius": mean(radii).clip(least, greatest),
        "min_radius": least,
        "max_radius": greatest,
        "inscribed_radius": mean(inscribed),
        "tortuosity": np.divide(length, chord, out=np.full(len(ends), np.nan), where=chord > 0).clip(min=1),
        "volume": volume,
        "surface": 2 * np.sqrt(np.pi * volume * length),
    }


def _branching_angles(ends: np.ndarray, degrees: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """The smallest angle, in degrees, between each branch and another at either of its junctions."""
    at = ends.ravel()
    order = np.argsort(at, kind="stable")
    order = order[degrees[at[order]] > 2]
    cosines = np.full(len(at), np.nan)
    places, gap = np.arange(len(order)), 0
    while len(places):  # a junction's branches lie side by side: pair each with the next, the one after, ...
        gap += 1
        places = places[places + gap < len(order)]
        places = places[at[order[places]] == at[order[places + gap]]]
        pair = order[places], order[places + gap]
        cosine = np.einsum("ij,ij->i", headings[pair[0]], headings[pair[1]])
        for each in pair:
            cosines[each] = np.fmax(cosines[each], cosine)
    return np.degrees(np.arccos(np.fmax(cosines[::2], cosines[1::2]).clip(-1, 1)))
