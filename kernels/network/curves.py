"""From branches of voxels to smooth curves with a radius at each point.

Within a junction or an end's cap there is no cross-section, and thinning puts a fork too far downstream. So
only a branch's core is measured, the nodes are placed from the cores, and each core is led straight to them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.network.nodes import INWARDS, axes_at_ends, norms, place_junctions
from napari_maxtree.kernels.network.sections import CAP_RAYS, Lumen, free_end, in_steps, section
from napari_maxtree.kernels.network.smoothing import smooth_paths, smooth_profiles
from napari_maxtree.kernels.network.tracing import Traces
from napari_maxtree.kernels.network.vectors import apart, minus, moved, put, row, unit
from napari_maxtree.kernels.segment.workers import Workers

# A path is smoothed over the largest of these: points, radii, and steps of the coarsest axis.
_SMOOTH_POINTS, _SMOOTH_RADII, _SMOOTH_STEPS = 2.5, 1.0, 1.5
_RADIUS_SIGMA = 1.5  # in points
_MOST_SHIFT = 1.0  # voxels from the skeleton to a section's centre
_POINT_COST = 64  # in voxels of simpler work


class Curves(NamedTuple):
    points: np.ndarray  # for each of the traces' voxels
    radii: np.ndarray
    nodes: np.ndarray
    headings: np.ndarray  # for each branch and each of its ends, the direction away from it
    is_cut: np.ndarray  # the same: whether it is a free end on the image's edge


def fit_curves(
    lumen: Lumen,
    traces: Traces,
    voxels: np.ndarray,
    positions: np.ndarray,
    inscribed: np.ndarray,
    workers: Workers,
) -> Curves:
    """Fit the branches' curves. The three arrays have an entry for each of the traces' voxels."""
    spans = np.stack([traces.first[:-1], traces.first[1:] - 1], axis=1)  # the first point and the last
    degrees = np.bincount(traces.ends.ravel(), minlength=len(traces.node_radii))[traces.ends]
    is_ring, is_free = degrees[:, 0] == 2, degrees == 1
    share = partial(
        workers.share, count=len(spans), voxels_each=_POINT_COST * len(voxels) // (len(spans) or 1)
    )
    lengths, sigmas = _smoothing_widths(spans, positions, inscribed, max(lumen.spacing))
    cores = spans.copy()
    _find_cores(cores, degrees, positions, inscribed, min(lumen.spacing))

    points, radii = positions.copy(), np.zeros(len(voxels))
    share(partial(smooth_paths, points, spans, sigmas, is_ring))
    share(partial(_cut_sections, lumen, spans, cores, voxels, positions, inscribed, points, radii))
    power = 1 if lumen.is_flat else 2  # the mean of a section's area has no bias, as that of its radius has
    radii = smooth_profiles(radii**power, spans, cores, _RADIUS_SIGMA, is_ring) ** (1 / power)

    axes = axes_at_ends(points, spans, cores, sigmas)
    nodes = place_junctions(traces, axes)
    tips, is_cut = spans[is_free], np.zeros(spans.shape, bool)
    shifts, cut = -axes.headings[is_free], np.zeros(len(tips), bool)
    workers.share(
        partial(_find_ends, lumen, voxels[tips], radii[tips], shifts, cut), len(tips), 4 * _POINT_COST
    )
    most = np.where(
        cut, np.inf, lengths[np.nonzero(is_free)[0]] / 3
    )  # a stub's ends must not pass each other
    shifts /= np.maximum(norms(shifts) / most, 1)[:, np.newaxis]
    nodes[traces.ends[is_free]], is_cut[is_free] = positions[tips] + shifts, cut

    nodes[traces.ends[is_ring, 0]] = points[spans[is_ring, 0]]
    _lead_to_nodes(points, spans.ravel(), ((cores - spans) * INWARDS).ravel(), nodes[traces.ends.ravel()])
    share(partial(smooth_paths, points, spans, sigmas, is_ring))
    nodes[traces.ends[is_ring, 0]] = points[spans[is_ring, 0]]
    return Curves(points, radii, nodes, axes.headings, is_cut)


def _smoothing_widths(
    spans: np.ndarray, positions: np.ndarray, inscribed: np.ndarray, coarsest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's length in voxel steps, and the sigma, in points, that takes those steps out."""
    low, high = spans.T
    walked = np.concatenate([[0], np.cumsum(norms(np.diff(positions, axis=0)))])
    lengths, counts = walked[high] - walked[low], high - low + 1
    widths = np.maximum(_SMOOTH_RADII * np.add.reduceat(inscribed, low) / counts, _SMOOTH_STEPS * coarsest)
    sigmas = np.maximum(_SMOOTH_POINTS, widths * (counts - 1) / lengths)
    may_collapse = (counts < 5) | (norms(positions[high] - positions[low]) < lengths / 3)
    return lengths, np.where(may_collapse, np.minimum(sigmas, counts / 10), sigmas)


@kernel
def _find_cores(
    spans: np.ndarray, degrees: np.ndarray, positions: np.ndarray, inscribed: np.ndarray, finest: float
) -> None:
    """Shrink each span to what lies outside the balls at its ends, but leave a point at least."""
    for branch in range(len(spans)):
        steps = spans[branch, 1] - spans[branch, 0]
        for side in range(2 if degrees[branch, 0] != 2 else 0):
            end = spans[branch, side]
            for _ in range(steps // (2 if degrees[branch, side] > 2 else 3)):
                if apart(row(positions, end), row(positions, spans[branch, side])) > inscribed[end] + finest:
                    break
                spans[branch, side] += 1 - 2 * side


@kernel
def _cut_sections(
    lumen: Lumen,
    spans: np.ndarray,
    cores: np.ndarray,
    voxels: np.ndarray,
    positions: np.ndarray,
    inscribed: np.ndarray,
    points: np.ndarray,
    radii: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Measure the cores across their smoothed ``points``, and put the sections' centres in place of those."""
    for branch in range(start, stop):
        low, high = spans[branch, 0], spans[branch, 1]
        behind = row(points, max(cores[branch, 0] - 1, low))
        for index in range(cores[branch, 0], cores[branch, 1] + 1):
            tangent = unit(minus(row(points, min(index + 1, high)), behind))
            behind = row(points, index)
            radii[index], shift = section(lumen, voxels[index], tangent, inscribed[index], index - low)
            share = _MOST_SHIFT / max(in_steps(shift, lumen.spacing), _MOST_SHIFT)
            put(points, index, moved(row(positions, index), shift, share))


@kernel
def _find_ends(
    lumen: Lumen,
    voxels: np.ndarray,
    radii: np.ndarray,
    ways: np.ndarray,
    is_cut: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Replace each tip's outward direction in ``ways`` by the vector to its true end."""
    hits = np.zeros((CAP_RAYS, 3))
    for tip in range(start, stop):
        way, is_cut[tip] = free_end(lumen, voxels[tip], row(ways, tip), radii[tip], hits)
        put(ways, tip, way)


@kernel
def _lead_to_nodes(points: np.ndarray, ends: np.ndarray, skipped: np.ndarray, nodes: np.ndarray) -> None:
    """Lay the points beyond each core on the straight line to its node. Starts and ends alternate."""
    for end in range(len(ends)):
        inwards, node = 1 - 2 * (end % 2), row(nodes, end)
        way = minus(row(points, ends[end] + inwards * skipped[end]), node)
        put(points, ends[end], node)
        for index in range(1, skipped[end]):
            put(points, ends[end] + inwards * index, moved(node, way, index / skipped[end]))
