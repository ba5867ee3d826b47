"""The directions in which branches leave their nodes, and the points where they meet."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.network.tracing import Traces

INWARDS = np.array([1, -1])  # from a branch's start, and from its end

_STAY = 0.004  # the pull of a junction's own voxels, where that of its thinnest branch is up to 1
_DOUBT = 0.03  # what each branch that is short or bent adds to that
_BEND = 0.15  # radians between two stretches, at which a branch's direction is trusted by half


class Axes(NamedTuple):
    """A straight line for each branch and each of its two ends."""

    anchors: np.ndarray
    headings: np.ndarray  # away from the end
    trust: np.ndarray  # from 0 to 1


def norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def axes_at_ends(points: np.ndarray, spans: np.ndarray, cores: np.ndarray, sigmas: np.ndarray) -> Axes:
    """Fit a line through the means of a core's first two stretches. The third measures straightness."""
    sums = np.concatenate([np.zeros((1, 3)), np.cumsum(points, axis=0)])
    # The further a line is carried beyond the core, the longer the stretch that it needs.
    wanted = np.maximum(1.5 * sigmas[:, np.newaxis], np.abs(cores - spans)).astype(int) + 1
    room = np.diff(cores) + 1
    size = np.minimum(wanted, room // 2)
    edges = [
        sums.take(cores + (INWARDS < 0) + INWARDS * np.minimum(n * size, room), axis=0) for n in range(4)
    ]
    near, middle, far = np.diff(edges, axis=0) / (INWARDS * np.maximum(size, 1))[..., np.newaxis]
    is_point = room[:, 0] < 2
    near[is_point], middle[is_point] = points[spans[is_point]], points[cores[is_point]]
    headings = _units(middle - near)
    bends = np.where(3 * size <= room, norms(_units(far - middle) - headings), _BEND)
    return Axes(near, headings, (size / wanted) ** 2 / (1 + (bends / _BEND) ** 4))


def junction_shifts(traces: Traces, axes: Axes, radii: np.ndarray) -> np.ndarray:
    """The way from each junction to the point nearest to its branches' axes. Other nodes get zeros.

    ``radii`` are those of the branches' ends. The thick weigh most, so that a trunk keeps its axis.
    """
    nodes = traces.node_positions
    is_junction = np.bincount(traces.ends.ravel(), minlength=len(nodes)) > 2
    chosen, count = is_junction[traces.ends], int(is_junction.sum())
    at, (anchors, headings, trust) = traces.ends[chosen], (each[chosen] for each in axes)
    junction, thinnest = (np.cumsum(is_junction) - 1)[at], np.full(count, np.inf)
    np.minimum.at(thinnest, junction, radii[chosen])
    weights = trust * (radii[chosen] / thinnest[junction]) ** 2
    across = (np.eye(3) - np.einsum("ni,nj->nij", headings, headings)) * weights[:, np.newaxis, np.newaxis]
    pulls = np.einsum("nij,nj->ni", across, anchors - nodes[at])
    terms = np.concatenate([across.reshape(-1, 9), pulls], axis=1)
    sums = np.stack([np.bincount(junction, term, count) for term in terms.T], axis=1)
    doubt = _STAY + _DOUBT * np.bincount(junction, (1 - trust) ** 2, count)
    shifts = np.zeros_like(nodes)
    shifts[is_junction] = np.linalg.solve(
        sums[:, :9].reshape(-1, 3, 3) + doubt[:, np.newaxis, np.newaxis] * np.eye(3), sums[:, 9:, np.newaxis]
    )[..., 0]
    return shifts


def crossings(traces: Traces, shifts: np.ndarray) -> np.ndarray:
    """The branches that are only the overlap of two crossing vessels: their two forks move to one place."""
    one, two = traces.ends.T
    degrees, nodes = np.bincount(traces.ends.ravel(), minlength=len(shifts)), traces.node_positions
    way, left = _units(nodes[two] - nodes[one]), (nodes + shifts)[two] - (nodes + shifts)[one]
    along, radius = (
        np.einsum("ij,ij->i", left, way),
        np.maximum(traces.node_radii[one], traces.node_radii[two]),
    )
    # Two forks that have each come a long way are too acute to be placed exactly.
    have_met = (along < np.maximum(radius, 0.55 * norms(nodes[two] - nodes[one]))) & (
        norms(left - along[:, np.newaxis] * way) < radius
    )
    found = np.flatnonzero(have_met & (degrees[one] == 3) & (degrees[two] == 3) & (one != two))
    return found[
        (np.bincount(traces.ends[found].ravel(), minlength=len(nodes))[traces.ends[found]] == 1).all(axis=1)
    ]


def _units(vectors: np.ndarray) -> np.ndarray:
    """Normalise vectors. A zero vector becomes the last axis, which 2-D images have too."""
    lengths = norms(vectors)[..., np.newaxis]
    return np.divide(vectors, lengths, out=np.zeros_like(vectors) + np.eye(3)[2], where=lengths > 0)
