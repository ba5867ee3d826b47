"""Traces linked voxels into branches between nodes."""

from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.network.links import Links, find_link
from napari_maxtree.kernels.network.vectors import apart, moved, put, row, scaled
from napari_maxtree.kernels.unionfind import find

# Where the radius falls faster than this along a tip, the curve has left the axis for the vessel's cap.
# Along the image's edge a far gentler fall shows that the axis has left the image.
_CAP_SLOPE, _EDGE_SLOPE = 0.5, 0.1


class Traces(NamedTuple):
    """Branch ``b`` runs through ``voxels[first[b] : first[b + 1]]``, between the nodes ``ends[b]``."""

    first: np.ndarray
    voxels: np.ndarray
    ends: np.ndarray
    node_positions: np.ndarray
    node_radii: np.ndarray
    kept: np.ndarray  # for each voxel of the whole skeleton


def trace(
    links: Links, kept: np.ndarray, positions: np.ndarray, radii: np.ndarray, on_edge: np.ndarray, near: float
) -> Traces:
    """The branches of the ``kept`` voxels. Junctions within about a radius, or ``near``, are one."""
    kept = kept.copy()
    degrees, path, spans, lengths = _walk(*links, kept, positions)
    _trim_caps(path, spans, degrees, kept, positions, radii, on_edge)
    end_voxels = np.stack([path[spans[:, 0]], path[spans[:, 1] - 1]], axis=1)
    is_node = kept & (degrees == 0)
    is_node[end_voxels] = True
    ends = (np.cumsum(is_node) - 1)[end_voxels]
    node_positions, node_radii = positions[is_node], radii[is_node]

    inner = np.flatnonzero((degrees[end_voxels[:, 0]] > 2) & (degrees[end_voxels[:, 1]] > 2))
    is_branch = spans[:, 1] - spans[:, 0] > 1
    roots = _merge_junctions(
        inner[np.argsort(lengths[inner], kind="stable")],
        ends,
        lengths,
        near,
        node_positions,
        node_radii,
        is_branch,
    )
    is_root = roots == np.arange(len(roots))
    ends = (np.cumsum(is_root) - 1)[roots[ends[is_branch]]]
    starts, stops = spans[is_branch].T
    # A loop needs points between its two ends, which both go to the junction: each voxel then comes twice.
    twice = ((stops - starts == 2) & (ends[:, 0] == ends[:, 1])).astype(np.int64)
    counts = (stops - starts) << twice
    first = np.concatenate([[0], np.cumsum(counts)])
    along = np.arange(first[-1]) - np.repeat(first[:-1], counts)
    voxels = path[np.repeat(starts, counts) + (along >> np.repeat(twice, counts))]
    return Traces(first, voxels, ends, node_positions[is_root], node_radii[is_root], kept)


@kernel
def _walk(
    first: np.ndarray, others: np.ndarray, kept: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each voxel's degree, all branches' voxels in a row, and each branch's span in that row and length."""
    degrees, is_open = np.zeros(len(kept), np.int64), np.zeros(len(others), np.bool_)
    for voxel in range(len(kept)):
        for link in range(first[voxel], first[voxel + 1]):
            is_open[link] = kept[voxel] and kept[others[link]]
            degrees[voxel] += is_open[link]
    path, spans = np.zeros(len(others), np.int64), np.zeros((len(others) // 2, 2), np.int64)
    lengths = np.zeros(len(others) // 2)
    used = branches = 0
    for wanted in (3, 1, 2):  # from junctions, then from ends; what is left is rings
        for start in range(len(kept)):
            if min(degrees[start], 3) != wanted:
                continue
            link = _open_link(first, is_open, start)
            while link >= 0:
                spans[branches, 0], path[used], voxel = used, start, start
                while link >= 0:
                    onward = others[link]
                    is_open[link] = is_open[find_link(first, others, onward, voxel)] = False
                    lengths[branches] += apart(row(positions, voxel), row(positions, onward))
                    used += 1
                    path[used] = voxel = onward
                    link = _open_link(first, is_open, voxel) if degrees[voxel] == 2 else -1
                used += 1
                spans[branches, 1] = used
                branches += 1
                link = _open_link(first, is_open, start)
    return degrees, path, spans[:branches], lengths[:branches]


@step
def _open_link(first: np.ndarray, is_open: np.ndarray, voxel: int) -> int:
    for link in range(first[voxel], first[voxel + 1]):
        if is_open[link]:
            return link
    return -1


@kernel
def _trim_caps(
    path: np.ndarray,
    spans: np.ndarray,
    degrees: np.ndarray,
    kept: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    on_edge: np.ndarray,
) -> None:
    """Take free ends back to the centres of their caps. A ball is left with one voxel."""
    for branch in range(len(spans)):
        for side in range(2):
            low, high = spans[branch, 0], spans[branch, 1] - 1
            tip, far, inwards = (low, high, 1) if side == 0 else (high, low, -1)
            if degrees[path[tip]] != 1:
                continue
            centre, best, fall = tip, radii[path[tip]], 0.0
            for index in range(tip + inwards, far + inwards, inwards):
                slope = _EDGE_SLOPE if on_edge[path[index]] else _CAP_SLOPE
                fall += slope * apart(row(positions, path[index]), row(positions, path[index - inwards]))
                fall = min(fall, _CAP_SLOPE * apart(row(positions, path[index]), row(positions, path[tip])))
                if radii[path[index]] - fall > best:
                    centre, best = index, radii[path[index]] - fall
            if degrees[path[centre]] > 2:  # a stub is all cap, and only pruning takes it
                continue
            for index in range(tip, centre, inwards):
                kept[path[index]] = False
            spans[branch, side] = centre + side
        low, high = spans[branch, 0], spans[branch, 1] - 1
        if degrees[path[low]] < 3 and degrees[path[high]] < 3 and path[low] != path[high]:
            walked = 0.0
            for index in range(low, high):
                walked += apart(row(positions, path[index]), row(positions, path[index + 1]))
            if walked <= min(radii[path[low]], radii[path[high]]):
                for index in range(low + 1, high + 1):
                    kept[path[index]] = False
                spans[branch, 1] = low + 1


@kernel
def _merge_junctions(
    shortest_first: np.ndarray,
    ends: np.ndarray,
    lengths: np.ndarray,
    near: float,
    positions: np.ndarray,
    radii: np.ndarray,
    is_branch: np.ndarray,
) -> np.ndarray:
    """Each node's root. Only a branch between two different nodes is given up, so no loop is lost."""
    roots, members = np.zeros(len(radii), np.int64), np.zeros(len(radii))
    for node in range(len(roots)):
        roots[node], members[node] = node, 1
    for branch in shortest_first:
        one, two = _root(roots, ends[branch, 0]), _root(roots, ends[branch, 1])
        radius = max(radii[one], radii[two])
        # Measuring between the groups' centres too keeps a chain of junctions from becoming one.
        gap = max(lengths[branch], apart(row(positions, one), row(positions, two)))
        if one != two and gap <= max(min(radii[one] + radii[two], radius + near), near):
            share = members[two] / (members[one] + members[two])
            put(positions, one, moved(scaled(row(positions, one), 1 - share), row(positions, two), share))
            roots[two], radii[one], is_branch[branch] = one, radius, False
            members[one] += members[two]
    for node in range(len(roots)):
        roots[node] = _root(roots, node)
    return roots


@step
def _root(roots: np.ndarray, node: Any) -> Any:
    """Union-find's root. It is signed like the other indices here, so its callers are compiled once."""
    return np.int64(find(roots, node))
