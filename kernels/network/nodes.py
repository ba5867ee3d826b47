"""The directions in which branches leave their nodes, and the points where they meet."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.network.tracing import Traces

INWARDS = np.array([1, -1])  # from a branch's start, and from its end

_STAY = 0.05  # the pull of a junction's own voxels, where that of a long, straight branch is 1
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
    wanted, room = (1.5 * sigmas[:, np.newaxis]).astype(int) + 1, np.diff(cores) + 1
    size = np.minimum(wanted, room // 2)
    edges = [
        sums.take(cores + (INWARDS < 0) + INWARDS * np.minimum(n * size, room), axis=0) for n in range(4)
    ]
    near, middle, far = np.diff(edges, axis=0) / (INWARDS * np.maximum(size, 1))[..., np.newaxis]
    is_point = size[:, 0] == 0
    near[is_point], middle[is_point] = points[spans[is_point]], points[cores[is_point]]
    headings = _units(middle - near)
    bends = np.where(3 * size <= room, norms(_units(far - middle) - headings), _BEND)
    return Axes(near, headings, (size / wanted) ** 2 / (1 + (bends / _BEND) ** 4))


def place_junctions(traces: Traces, axes: Axes) -> np.ndarray:
    """Move each junction, within its radius, to the point nearest to its branches' axes by least squares."""
    nodes = traces.node_positions.copy()
    is_junction = np.bincount(traces.ends.ravel(), minlength=len(nodes)) > 2
    chosen, count = is_junction[traces.ends], int(is_junction.sum())
    at, (anchors, headings, trust) = traces.ends[chosen], (each[chosen] for each in axes)
    across = (np.eye(3) - np.einsum("ni,nj->nij", headings, headings)) * trust[:, np.newaxis, np.newaxis]
    pulls = np.einsum("nij,nj->ni", across, anchors - nodes[at])
    junction = (np.cumsum(is_junction) - 1)[at]
    terms = np.concatenate([across.reshape(-1, 9), pulls], axis=1)
    sums = np.stack([np.bincount(junction, term, count) for term in terms.T], axis=1)
    shifts = np.linalg.solve(sums[:, :9].reshape(-1, 3, 3) + _STAY * np.eye(3), sums[:, 9:, np.newaxis])[
        ..., 0
    ]
    nodes[is_junction] += (
        shifts / np.maximum(norms(shifts) / traces.node_radii[is_junction], 1)[:, np.newaxis]
    )
    return nodes


def _units(vectors: np.ndarray) -> np.ndarray:
    """Normalise vectors. A zero vector becomes the last axis, which 2-D images have too."""
    lengths = norms(vectors)[..., np.newaxis]
    return np.divide(vectors, lengths, out=np.zeros_like(vectors) + np.eye(3)[2], where=lengths > 0)
