"""From branches of voxels to smooth curves with a radius at each point.

Within a junction or an end's cap there is no cross-section, and thinning puts a fork too far downstream. So
only a branch's core is measured, the nodes are placed from the cores, and each core is led straight to them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.network.centring import Paths, centre_cores
from napari_maxtree.kernels.network.cores import find_cores
from napari_maxtree.kernels.network.nodes import (
    INWARDS,
    Axes,
    axes_at_ends,
    crossings,
    junction_shifts,
    norms,
)
from napari_maxtree.kernels.network.sections import CAP_RAYS, Lumen, free_end, in_steps, locate
from napari_maxtree.kernels.network.smoothing import smooth_paths, smooth_profiles
from napari_maxtree.kernels.network.tracing import Traces
from napari_maxtree.kernels.network.vectors import apart, dot, minus, moved, put, row, scaled
from napari_maxtree.kernels.segment.workers import Workers

# A path is smoothed over the largest of these: points, radii, and steps of the coarsest axis.
_SMOOTH_POINTS, _SMOOTH_RADII, _SMOOTH_STEPS = 2.5, 1.0, 1.5
_RADIUS_SIGMA = 1.5  # in points
_MOST_SHIFT = 2.5  # of a junction, in distances to its furthest core
_MOST_SHARE = 0.45  # of a branch, that a junction may move along it
_WIDEST_STEP = 2.0  # between points, in steps of the coarsest axis
_POINT_COST = 256  # in voxels of simpler work


class Curves(NamedTuple):
    traces: Traces  # without the branches that were only the overlap of a crossing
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
    on_edge: np.ndarray,
    workers: Workers,
) -> Curves:
    """Fit the branches' curves. The four arrays have an entry for each of the traces' voxels."""
    spans = np.stack([traces.first[:-1], traces.first[1:] - 1], axis=1)  # the first point and the last
    degrees = np.bincount(traces.ends.ravel(), minlength=len(traces.node_radii))[traces.ends]
    is_ring, is_free = degrees[:, 0] == 2, degrees == 1
    share = partial(
        workers.share, count=len(spans), voxels_each=_POINT_COST * len(voxels) // (len(spans) or 1)
    )
    lengths, sigmas = _smoothing_widths(spans, positions, inscribed, max(lumen.spacing))
    points, radii = positions.copy(), np.zeros(len(voxels))
    share(partial(smooth_paths, points, spans, sigmas, is_ring))
    found = find_cores(spans, traces.ends, points, inscribed, min(lumen.spacing))
    paths = Paths(
        voxels, positions, inscribed, on_edge, points, radii, spans, is_free, is_ring, sigmas, 0 * sigmas
    )
    share(partial(centre_cores, lumen, paths, found))
    cores, axes = found.spans, axes_at_ends(points, spans, found.spans, sigmas)

    nodes, bridges = _place_junctions(lumen, traces, paths, cores, axes, lengths)
    _retreat_from_junctions(cores, traces.ends, nodes, traces.node_positions, axes.headings, points)
    power = 1 if lumen.is_flat else 2  # the mean of a section's area has no bias, as that of its radius has
    radii[:] = smooth_profiles(radii**power, spans, cores, _RADIUS_SIGMA, is_ring) ** (1 / power)

    tips, is_cut = spans[is_free], np.zeros(spans.shape, bool)
    branches, cut = np.nonzero(is_free)[0], np.zeros(len(tips), bool)
    shifts, widths = -axes.headings[is_free], paths.half_widths[branches]
    find_ends = partial(_find_ends, lumen, paths, tips, axes.anchors[is_free], widths, shifts, cut)
    workers.share(find_ends, len(tips), 4 * _POINT_COST)
    most = np.where(cut, np.inf, lengths[branches] / 3)  # a stub's ends must not pass each other
    shifts /= np.maximum(norms(shifts) / most, 1)[:, np.newaxis]
    nodes[traces.ends[is_free]], is_cut[is_free] = positions[tips] + shifts, cut

    nodes[traces.ends[is_ring, 0]] = points[spans[is_ring, 0]]
    _lead_to_nodes(points, spans.ravel(), ((cores - spans) * INWARDS).ravel(), nodes[traces.ends.ravel()])
    _space_evenly(points, radii, spans, _WIDEST_STEP * max(lumen.spacing))
    share(partial(smooth_paths, points, spans, sigmas, is_ring))
    nodes[traces.ends[is_ring, 0]] = points[spans[is_ring, 0]]
    return _without(bridges, Curves(traces, points, radii, nodes, axes.headings, is_cut))


def _place_junctions(
    lumen: Lumen, traces: Traces, paths: Paths, cores: np.ndarray, axes: Axes, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes with each junction where its branches' axes meet, and the branches that this makes vanish."""
    ends, nodes = traces.ends, traces.node_positions
    shifts, reach = junction_shifts(traces, axes, paths.radii[cores]), np.zeros(len(nodes))
    np.maximum.at(reach, ends, norms(paths.points[cores] - paths.positions[paths.spans]))
    shifts /= np.maximum(norms(shifts) / (_MOST_SHIFT * np.maximum(reach, traces.node_radii)), 1)[
        :, np.newaxis
    ]
    on_grid = np.zeros(len(nodes), np.int64)
    on_grid[ends] = paths.voxels[paths.spans]
    _stay_inside(lumen, on_grid, nodes, shifts)
    bridges, excess = crossings(traces, shifts), np.ones(len(nodes))
    overrun = np.einsum("bij,bij->bi", shifts[ends], axes.headings) / (_MOST_SHARE * lengths[:, np.newaxis])
    overrun[bridges] = 0
    np.maximum.at(excess, ends, overrun)
    nodes = nodes + shifts / excess[:, np.newaxis]
    nodes[ends[bridges]] = nodes[ends[bridges]].mean(axis=1, keepdims=True)
    return nodes, bridges


def _without(bridges: np.ndarray, curves: Curves) -> Curves:
    """Drop these branches, and make the two nodes of each one."""
    traces = curves.traces
    stays, roots = np.ones(len(traces.ends), bool), np.arange(len(curves.nodes))
    stays[bridges], roots[traces.ends[bridges, 1]] = False, traces.ends[bridges, 0]
    counts, is_root = np.diff(traces.first), roots == np.arange(len(roots))
    on_branch = np.repeat(stays, counts)
    traces = traces._replace(
        first=np.append(0, counts[stays].cumsum()),
        voxels=traces.voxels[on_branch],
        ends=(np.cumsum(is_root) - 1)[roots[traces.ends[stays]]],
        node_positions=traces.node_positions[is_root],
        node_radii=traces.node_radii[is_root],
    )
    points, radii = curves.points[on_branch], curves.radii[on_branch]
    return Curves(traces, points, radii, curves.nodes[is_root], curves.headings[stays], curves.is_cut[stays])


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
def _stay_inside(lumen: Lumen, voxels: np.ndarray, nodes: np.ndarray, shifts: np.ndarray) -> None:
    """Shorten each shift that leads out of the mask."""
    for node in range(len(nodes)):
        while in_steps(row(shifts, node), lumen.spacing) > 1:
            if locate(lumen, moved(row(nodes, node), row(shifts, node), 1.0), voxels[node])[0] >= 0:
                break
            put(shifts, node, scaled(row(shifts, node), 0.5))


@kernel
def _retreat_from_junctions(
    cores: np.ndarray,
    ends: np.ndarray,
    nodes: np.ndarray,
    before: np.ndarray,
    headings: np.ndarray,
    points: np.ndarray,
) -> None:
    """Shrink each core by as much as its junction has moved towards it."""
    for branch in range(len(cores)):
        for side in range(2):
            heading, start = row(headings[branch], side), row(points, cores[branch, side])
            shift = dot(minus(row(nodes, ends[branch, side]), row(before, ends[branch, side])), heading)
            while cores[branch, 0] < cores[branch, 1]:
                if apart(row(points, cores[branch, side] + 1 - 2 * side), start) > shift:
                    break
                cores[branch, side] += 1 - 2 * side


@kernel
def _find_ends(
    lumen: Lumen,
    paths: Paths,
    tips: np.ndarray,
    anchors: np.ndarray,
    half_widths: np.ndarray,
    ways: np.ndarray,
    is_cut: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Replace each tip's outward direction in ``ways`` by the vector to its true end."""
    hits = np.zeros((CAP_RAYS, 3))
    for end in range(start, stop):
        tip, outwards = tips[end], row(ways, end)
        origin = position = row(paths.positions, tip)
        voxel, within = paths.voxels[tip], (0.0, 0.0, 0.0)
        # Start on the axis: a flat vessel's tip may lie in a corner, and one near the edge turns towards it.
        width = max(half_widths[end], paths.on_edge[tip] * paths.inscribed[tip])
        if width:
            ahead = dot(minus(position, row(anchors, end)), outwards) - width
            on_axis = moved(row(anchors, end), outwards, ahead)
            found, place = locate(lumen, on_axis, voxel)
            if found >= 0:
                origin, voxel, within = on_axis, found, place
        limit = 2 * (paths.radii[tip] + max(lumen.spacing) + width * (1 + paths.on_edge[tip]))
        way, is_cut[end] = free_end(lumen, voxel, within, outwards, paths.radii[tip], limit, hits)
        put(ways, end, minus(moved(origin, way, 1.0), position))


@kernel
def _space_evenly(points: np.ndarray, radii: np.ndarray, spans: np.ndarray, widest: float) -> None:
    """Spread the points of each branch that has a wider step than ``widest``."""
    for branch in range(len(spans)):
        low, high = spans[branch, 0], spans[branch, 1]
        length = longest = 0.0
        for index in range(low, high):
            stride = apart(row(points, index), row(points, index + 1))
            length, longest = length + stride, max(longest, stride)
        if longest <= widest:
            continue
        old_points, old_radii, at, walked = (
            points[low : high + 1].copy(),
            radii[low : high + 1].copy(),
            0,
            0.0,
        )
        for index in range(1, high - low):
            wanted = length * index / (high - low)
            stride = apart(row(old_points, at), row(old_points, at + 1))
            while walked + stride < wanted:
                at, walked = at + 1, walked + stride
                stride = apart(row(old_points, at), row(old_points, at + 1))
            share, way = (wanted - walked) / stride, minus(row(old_points, at + 1), row(old_points, at))
            put(points, low + index, moved(row(old_points, at), way, share))
            radii[low + index] = old_radii[at] + share * (old_radii[at + 1] - old_radii[at])


@kernel
def _lead_to_nodes(points: np.ndarray, ends: np.ndarray, skipped: np.ndarray, nodes: np.ndarray) -> None:
    """Lay the points beyond each core on the straight line to its node. Starts and ends alternate."""
    for end in range(len(ends)):
        inwards, node = 1 - 2 * (end % 2), row(nodes, end)
        way = minus(row(points, ends[end] + inwards * skipped[end]), node)
        put(points, ends[end], node)
        for index in range(1, skipped[end]):
            put(points, ends[end] + inwards * index, moved(node, way, index / skipped[end]))
