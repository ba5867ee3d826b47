"""The shortest way along the centrelines between two of their points."""

from dataclasses import dataclass

import numpy as np

from napari_maxtree.network.branches import Graph


@dataclass(frozen=True, eq=False)
class Route:
    """A path along centrelines, with an entry for each of its points. Get one from `Network.path`.

    Attributes
    ----------
    points
        Voxel indices, a row for each point.
    distances, diameters
        The distance from the start and the vessel's diameter, in the spacing's unit.
    rows
        Each point's row in ``Network.branches``.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> round(mt.centrelines(bar).path((4, 0), (4, 39)).length)
    39
    """

    points: np.ndarray
    distances: np.ndarray
    diameters: np.ndarray
    rows: np.ndarray

    @property
    def length(self) -> float:
        """The path's length, in the spacing's unit."""
        return float(self.distances[-1])

    @property
    def narrowest(self) -> int:
        """The index of the point with the least diameter."""
        return int(self.diameters.argmin())

    @property
    def narrowing(self) -> float:
        """How far the least diameter falls short of the median, as a fraction of that."""
        return float(1 - self.diameters.min() / np.median(self.diameters))


def route(graph: Graph, start: int, stop: int, spacing: tuple[float, ...]) -> Route:
    """Find the shortest path between two points, given as indices into ``graph.lines``."""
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
    return Route(lines.points[path] / spacing, distances[path], 2 * lines.radii[path], lines.rows[path])
