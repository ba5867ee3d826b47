"""A path along the centrelines between two of their points, with its sections."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_maxtree.network.branches import Graph

if TYPE_CHECKING:
    from napari_maxtree.network.lesions import Lesion
    from napari_maxtree.network.network import Network
    from napari_maxtree.network.reslicing import Reslicer

WORTH_SAYING = 0.15  # a smaller change of diameter is ordinary

_STEP, _MOST_POINTS = 0.7, 5000  # in the finest voxel's side
_THIN = 0.45  # of the path's radius: a thinner side branch leaves its sections measurable


class _Basis(NamedTuple):
    network: Network
    reslicer: Reslicer
    references: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Route:
    """A smooth path along a vessel's axis, with an entry for each of its points. Get one from `Network.path`.

    Attributes
    ----------
    points
        Voxel indices, a row for each point.
    distances, diameters
        The distance from the start, and the diameter of the circle with the section's area, in the spacing's
        unit. Where there is a flag, the diameter is only interpolated.
    rows
        Each point's row in ``Network.branches``.
    areas, min_diameters, max_diameters
        The section's area, and its least and greatest width. They are NaN where there is a flag, and so is
        the area in 2-D.
    flags
        Empty where the section was measured, and else why not: ``"junction"``, ``"edge"`` of the image,
        ``"faint"`` against the noise, or ``"open"`` to something that it touches.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> route = mt.centrelines(bar).path((4, 0), (4, 39))
    >>> round(route.length), route.summary()["min_diameter"]
    (39, 3.0)
    """

    points: np.ndarray
    distances: np.ndarray
    diameters: np.ndarray
    rows: np.ndarray
    areas: np.ndarray
    min_diameters: np.ndarray
    max_diameters: np.ndarray
    flags: np.ndarray

    @property
    def _basis(self) -> _Basis:
        return vars(self)["basis"]  # no field, as it is not public

    @property
    def length(self) -> float:
        """The path's length, in the spacing's unit."""
        return float(self.distances[-1])

    @property
    def narrowest(self) -> int:
        """The index of the measured point with the least diameter."""
        return int(np.where(self.flags == "", self.diameters, np.inf).argmin())

    @property
    def narrowing(self) -> float:
        """How far the worst narrowing falls short of the vessel just before and after it, as a fraction."""
        return 0.0 if (lesion := self._lesions[0]) is None else max(-lesion.change, 0.0)

    def summary(self) -> dict[str, float]:
        """Measure the path as a whole.

        Returns
        -------
        dict
            ``length``, ``tortuosity``, the share that is ``measured``, and its ``mean_diameter``,
            ``min_diameter`` and ``max_diameter``. Then the fractions ``narrowing`` and ``bulge``, each with
            its distance ``_at``, its ``_diameter``, and the ``_reference`` diameter from the distances
            ``_before`` and ``_after``. What cannot be had is NaN.
        """
        known = self.diameters[self.flags == ""]
        chord = float(np.linalg.norm((self.points[-1] - self.points[0]) * self._basis.network.spacing))
        measures = {"length": self.length, "tortuosity": max(self.length / chord, 1) if chord else math.nan}
        measures["measured"] = len(known) / len(self.flags)
        for name, reduce in ("mean", np.mean), ("min", np.min), ("max", np.max):
            measures[f"{name}_diameter"] = float(reduce(known)) if len(known) else math.nan
        for name, sign, lesion in zip(("narrowing", "bulge"), (-1, 1), self._lesions, strict=True):
            parts = ("", "_at", "_diameter", "_reference", "_before", "_after")
            values = [0.0 if len(known) else math.nan, *[math.nan] * 5]
            if lesion is not None:
                at, before, after = self.distances[list(lesion[:3])].tolist()
                values = [
                    max(sign * lesion.change, 0.0),
                    at,
                    lesion.diameter,
                    lesion.reference,
                    before,
                    after,
                ]
            measures |= {name + part: value for part, value in zip(parts, values, strict=True)}
        return measures

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each point, or a figure of the straightened vessel, its diameter and a section.

        Parameters
        ----------
        path
            A name that ends in .csv, or for a figure in .png, .pdf or .svg.
        """
        from napari_maxtree.files.tables import Provenance
        from napari_maxtree.network.files import save_routes

        save_routes(path, {"": self}, Provenance())

    @cached_property
    def _lesions(self) -> tuple[Lesion | None, Lesion | None]:
        from napari_maxtree.network.lesions import find_lesion

        diameters = np.where(self.flags == "", self.diameters, np.nan)
        narrowing, bulge = (
            find_lesion(self.distances, diameters, each, self._basis.references) for each in (False, True)
        )
        return narrowing, bulge


def network_of(route: Route) -> Network:
    return route._basis.network


def rejudged(route: Route, network: Network, references: tuple[float, float] | None) -> Route:
    """The same path with other references, in an equal network that may lie elsewhere in the world."""
    return _based_on(replace(route), _Basis(network, route._basis.reslicer, references))


def _based_on(route: Route, basis: _Basis) -> Route:
    vars(route)["basis"] = basis
    return route


def reslicer_of(route: Route) -> Reslicer:
    return route._basis.reslicer


def lesions_of(route: Route) -> dict[str, Lesion]:
    """Its worst "narrowing" and "bulge", if they are worth a mention or the user chose their references."""
    least = WORTH_SAYING if route._basis.references is None else 0
    found = zip(("narrowing", "bulge"), (-1, 1), route._lesions, strict=True)
    return {kind: each for kind, sign, each in found if each is not None and sign * each.change >= least}


def measure_route(
    network: Network, start: int, stop: int, image: np.ndarray | None, references: tuple[float, float] | None
) -> Route:
    """Measure the shortest path between two points, given as indices into ``network.lines``."""
    from napari_maxtree.network.profiles import measure_profile
    from napari_maxtree.network.reslicing import Reslicer, fields_along

    graph, skeleton = network._graph, network._thinned
    places, along = _shortest(graph, start, stop)
    count = min(math.ceil(along[-1] / (_STEP * min(skeleton.lumen.spacing))), _MOST_POINTS) + 1
    even = np.linspace(0, along[-1], count)
    points = np.column_stack([np.interp(even, along, each) for each in graph.lines.points[places].T])
    rows = graph.lines.rows[places[np.searchsorted(along, even).clip(max=len(places) - 1)]]
    radii = np.interp(even, along, graph.lines.radii[places])
    is_flat, axes = skeleton.lumen.is_flat, list(skeleton.axes)
    radii, in_junction = _at_junctions(graph, places, points, radii, is_flat)

    positions = np.zeros((count, 3))
    positions[:, axes] = points
    mask, grey = fields_along(skeleton, positions, radii, image)
    profile = measure_profile(
        grey.walls if grey else mask, positions, radii, in_junction, np.eye(3)[0] if is_flat else None
    )
    points = profile.positions[:, axes].clip(0, (np.array(network.shape) - 1) * network.spacing)
    distances = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    is_known = profile.flags == ""
    if is_known.any():
        radii = np.interp(distances, distances[is_known], profile.radii[is_known])
    route = Route(
        points / network.spacing,
        distances,
        2 * radii,
        rows,
        (math.nan if is_flat else math.pi) * profile.radii**2,
        profile.least_widths,
        profile.greatest_widths,
        profile.flags,
    )
    scan, widest = grey.scan if grey else mask, float(radii.max())
    reslicer = Reslicer(mask, scan, profile.positions, profile.axes, widest, is_flat)
    return _based_on(route, _Basis(network, reslicer, references))


def _at_junctions(
    graph: Graph, places: np.ndarray, points: np.ndarray, radii: np.ndarray, is_flat: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The radii with the bulges at junctions, and which points lie within the mouth of a side branch."""
    lines, nodes = graph.lines, graph.nodes
    rows = np.unique(lines.rows[places])
    in_junction, widened = np.zeros(len(points), bool), radii.copy()
    for node in np.unique(graph.ends[rows]):
        apart = np.linalg.norm(points - nodes.positions[node], axis=1)
        if nodes.degrees[node] < 3 or not (is_near := apart < 8 * nodes.radii[node]).any():
            continue
        widened[apart < nodes.radii[node]] = np.maximum(
            radii[apart < nodes.radii[node]], nodes.radii[node] / 1.3
        )
        at_node = np.flatnonzero((graph.ends == node).any(axis=1))
        arms = np.concatenate([np.arange(*lines.first[row : row + 2]) for row in at_node])
        arms = arms[
            np.linalg.norm(lines.points[arms] - nodes.positions[node], axis=1) < 8 * nodes.radii[node]
        ]
        own = radii[is_near, None]
        # A branch that the path runs in, or runs on into, is no side branch.
        is_side = ~np.isin(lines.rows[arms], rows)
        gaps = np.linalg.norm(points[is_near, None] - lines.points[arms[is_side]], axis=-1)
        others = lines.radii[arms[is_side]]
        is_touched = (
            gaps < others + 1.1 * own if is_flat else (gaps < others + 0.6 * own) & (others > _THIN * own)
        )
        in_junction[is_near] |= is_touched.any(axis=1)
    return widened, in_junction


def _shortest(graph: Graph, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices into ``graph.lines`` of the points on the way, and their distances from the start."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    lines, count = graph.lines, len(graph.lines.points)
    within = np.flatnonzero(lines.rows[:-1] == lines.rows[1:])
    tips = np.stack([lines.first[:-1], lines.first[1:] - 1], axis=1).ravel()
    # The nodes are vertices after the points. A stored zero is a link of no length.
    steps = np.linalg.norm(lines.points[within + 1] - lines.points[within], axis=1)
    links = np.concatenate([within, tips]), np.concatenate([within + 1, count + graph.ends.ravel()])
    size = count + len(graph.nodes.degrees)
    matrix = csr_array((np.concatenate([steps, np.zeros(len(tips))]), links), shape=(size, size))
    distances, previous = dijkstra(matrix, directed=False, indices=start, return_predecessors=True)
    if np.isinf(distances[stop]):
        raise ValueError("no path joins these two points: they lie on vessels that do not touch")
    backwards = [stop]
    while backwards[-1] != start:
        backwards.append(previous[backwards[-1]])
    path = np.array([vertex for vertex in reversed(backwards) if vertex < count])
    path = path[np.diff(distances[path], prepend=-1) > 0]  # a junction is a point of both its branches
    return path, distances[path]
