"""Cuts centrelines at the faces of boxes, and joins the boxes' parts into one network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_maxtree.network.branches import Curves
from napari_maxtree.network.totals import pieces

Box = tuple[slice, ...]

# A face lies this far before its box's first voxel. At a half, a vessel of even width could run along it.
_FACE = 0.637
_NEAR = 2.0  # coarsest steps, beyond its radius, within which a cut end finds the other side's
_NEIGHBOURS = 6
_OF_POINTS = ("points", "radii", "inscribed", "volumes")
_OF_NODES = ("nodes", "node_radii", "on_border")


class Part(NamedTuple):
    """The curves in one box. The tags are values for each point and node, which `stitched` carries over."""

    curves: Curves
    is_cut: np.ndarray  # for each node: whether it only marks where a line leaves the box
    point_tags: np.ndarray = np.zeros(0)
    node_tags: np.ndarray = np.zeros(0)


def clipped(curves: Curves, own: Box, shape: Sequence[int], spacing: Sequence[float]) -> Part:
    """What lies in one box of an image."""
    low = np.multiply([side.start - _FACE for side in own], spacing)
    stops = [side.stop - _FACE if side.stop < size else np.inf for side, size in zip(own, shape, strict=True)]
    high, points, nodes, first = np.multiply(stops, spacing), curves.points, curves.nodes, curves.first
    keeps, has_node = (np.logical_and.reduce((each >= low) & (each < high), 1) for each in (points, nodes))
    keeps[first[:-1]], keeps[first[1:] - 1] = has_node[curves.ends.T]

    rows = np.repeat(np.arange(len(curves.ends)), np.diff(first))
    goes_on = keeps[1:] & keeps[:-1] & (rows[1:] == rows[:-1])
    starts = np.flatnonzero(keeps & ~np.append(False, goes_on)[: len(keeps)])
    lasts = np.flatnonzero(keeps & ~np.append(goes_on, False)[: len(keeps)])
    rows, tips = rows[starts], np.column_stack([starts, lasts])
    is_cut = tips != np.column_stack([first[rows], first[rows + 1] - 1])
    outer = tips + is_cut * [-1, 1]  # the first point beyond the box, which is then moved back to its face
    new_first, taken = _ranges(outer[:, 0], outer[:, 1])
    cuts = np.column_stack([new_first[:-1], new_first[1:] - 1])[is_cut]
    last, way = points[tips[is_cut]], points[outer[is_cut]] - points[tips[is_cut]]
    to_faces = np.divide(np.where(way > 0, high, low) - last, way, out=np.ones_like(way), where=way != 0)
    share, fields = (
        to_faces.min(axis=1).clip(0, 1),
        {name: getattr(curves, name)[taken] for name in _OF_POINTS},
    )
    fields["points"][cuts], fields["volumes"][cuts] = last + share[:, None] * way, 0
    for values, whole in (fields["radii"], curves.radii), (fields["inscribed"], curves.inscribed):
        values[cuts] = share * values[cuts] + (1 - share) * whole[tips[is_cut]]

    ends = (has_node.cumsum() - 1)[curves.ends[rows]]
    ends[is_cut] = has_node.sum() + np.arange(len(cuts))
    return Part(
        Curves(
            first=new_first,
            ends=ends,
            headings=curves.headings[rows],
            labels=curves.labels[rows],
            nodes=np.concatenate([nodes[has_node], fields["points"][cuts]]),
            node_radii=np.append(curves.node_radii[has_node], fields["radii"][cuts]),
            on_border=np.append(curves.on_border[has_node], np.zeros(len(cuts), bool)),
            **fields,
        ),
        np.repeat([False, True], [has_node.sum(), len(cuts)]),
    )


def stitched(parts: Sequence[Part], spacing: Sequence[float]) -> tuple[Curves, np.ndarray, np.ndarray]:
    """The whole network's curves, and the tags of its points and nodes."""
    node_starts = np.cumsum([0, *(len(part.is_cut) for part in parts)])
    point_starts = np.cumsum([0, *(part.curves.first[-1] for part in parts)])
    shifted = [
        part.curves._replace(first=part.curves.first[1:] + point, ends=part.curves.ends + node)
        for part, point, node in zip(parts, point_starts, node_starts, strict=False)
    ]
    curves = Curves(*map(np.concatenate, zip(*shifted, strict=True)))
    curves = curves._replace(first=np.append(0, curves.first))
    is_cut, point_tags, node_tags = (np.concatenate([part[at] for part in parts]) for at in (1, 2, 3))
    boxes = np.repeat(np.arange(len(parts)), np.diff(node_starts))

    joints, is_spare = _joints(curves, is_cut, boxes, _NEAR * max(spacing))
    groups = pieces(joints, len(is_cut))
    order = np.lexsort((is_cut, groups))  # a true node stands for the cut ends that are joined to it
    heads = order[np.unique(groups[order], return_index=True)[1]]
    rows = np.flatnonzero(~is_spare)
    ends = heads[groups[curves.ends[rows]]]
    chain_first, links, is_back = _chains(ends, len(is_cut))

    spans = np.column_stack([curves.first[:-1], curves.first[1:] - 1])[rows[links]]
    link_first, taken = _ranges(*np.where(is_back[:, None], spans[:, ::-1], spans).T)
    tips = np.column_stack([chain_first[:-1], chain_first[1:] - 1])
    at_tips = links[tips], (is_back[tips] != [False, True]).astype(int)
    is_node = ~is_cut
    is_node[curves.ends] = False  # which leaves those that have no branch
    is_node[ends[at_tips]] = True
    whole = Curves(
        first=link_first[chain_first],
        ends=(is_node.cumsum() - 1)[ends[at_tips]],
        headings=curves.headings[rows][at_tips],
        labels=curves.labels[rows[links[tips[:, 0]]]],
        **{name: getattr(curves, name)[taken] for name in _OF_POINTS},
        **{name: getattr(curves, name)[is_node] for name in _OF_NODES},
    )
    return whole, point_tags[taken], node_tags[is_node]


def _joints(
    curves: Curves, is_cut: np.ndarray, boxes: np.ndarray, near: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of nodes that are one, and the lines that are spare as another box has them too.

    Two boxes nearly always trace the same line, so that its cut ends coincide. Where they differ a little,
    one may see it graze the face or fork before it, and the other not.
    """
    cuts, places = np.flatnonzero(is_cut), curves.nodes[is_cut]
    is_spare = np.zeros(len(curves.ends), bool)
    if len(cuts) < 2:
        return np.zeros((0, 2), int), is_spare
    line_of = np.zeros(len(is_cut), int)
    line_of[curves.ends] = np.arange(len(curves.ends))[:, None]
    distances, others = KDTree(places).query(places, min(_NEIGHBOURS + 1, len(cuts)))
    pairs, distances = (
        np.column_stack([np.repeat(cuts, others.shape[1]), cuts[others.ravel()]]),
        distances.ravel(),
    )
    reach = near + curves.node_radii[pairs].max(axis=1)
    lines = line_of[pairs]
    fits = (distances < 2 * reach) & (lines[:, 0] != lines[:, 1])
    fits &= curves.labels[lines[:, 0]] == curves.labels[lines[:, 1]]
    order = np.flatnonzero(fits)[np.argsort(distances[fits], kind="stable")]
    pairs, is_across = pairs[order], (boxes[pairs[:, 0]] != boxes[pairs[:, 1]])[order]
    is_near = (distances < reach)[order]

    is_loose, joints = is_cut.copy(), []

    def join(candidates: np.ndarray, needs_both: bool) -> None:
        for one, other in candidates.tolist():
            if is_loose[one] and (is_loose[other] or not needs_both):
                is_loose[one] = is_loose[other] = False
                joints.append((one, other))

    join(pairs[is_across & is_near], True)
    is_spare = is_loose[curves.ends].all(axis=1)
    pairs = pairs[~is_spare[line_of[pairs]].any(axis=1)]
    far_end = np.arange(len(is_cut))
    far_end[curves.ends] = curves.ends[:, ::-1]
    join(pairs[far_end[pairs[:, 0]] != far_end[pairs[:, 1]]], True)
    # Where a line from the same junction goes on, the other box has the junction too, or lacks the branch.
    partner, joined = np.full(len(is_cut), -1), np.array(joints, int).reshape(-1, 2)
    partner[joined] = joined[:, ::-1]
    ones, others = pairs[is_loose[pairs[:, 0]] & ~is_loose[pairs[:, 1]]].T
    is_twin = (far_end[ones] == far_end[others]) | (far_end[ones] == far_end[partner[others]])
    is_spare[line_of[ones[is_twin]]] = True
    # What is still loose is one of two branches whose junction each box has on the other's side.
    stubs = np.flatnonzero(is_loose[curves.ends].any(axis=1) & ~is_spare)
    is_spare[stubs] = np.linalg.norm(np.diff(curves.nodes[curves.ends[stubs]], axis=1)[:, 0], axis=1) < near
    join(pairs[~is_spare[line_of[pairs]].any(axis=1)], False)
    return np.array(joints, int).reshape(-1, 2), is_spare


def _chains(ends: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join lines through the nodes where just two meet.

    Returns where each chain begins in the other two: the lines in turn, and whether each is run backwards.
    """
    at = ends.ravel()
    through = np.flatnonzero(np.bincount(at, minlength=count)[at] == 2)
    pairs = through[np.argsort(at[through], kind="stable")].reshape(-1, 2)
    facing = np.full(len(at), -1)  # for each end of a line, the other line's
    facing[pairs] = pairs[:, ::-1]
    entries = [*np.flatnonzero(facing < 0).tolist(), *range(0, len(at), 2)]  # the last begin rings
    is_taken, onward, first, steps = [False] * len(ends), facing.tolist(), [0], []
    for end in entries:
        while end >= 0 and not is_taken[end // 2]:
            is_taken[end // 2] = True
            steps.append(end)
            end = onward[end ^ 1]
        if len(steps) > first[-1]:
            first.append(len(steps))
    lines, is_back = np.divmod(np.array(steps, int), 2)
    return np.array(first), lines, is_back.astype(bool)


def _ranges(starts: np.ndarray, lasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers from each start to its last, up or down, one range after another; and where each begins."""
    counts = np.abs(lasts - starts) + 1
    first = np.append(0, counts.cumsum())
    steps = np.arange(first[-1]) - np.repeat(first[:-1], counts)
    return first, np.repeat(starts, counts) + steps * np.repeat(np.sign(lasts - starts), counts)
