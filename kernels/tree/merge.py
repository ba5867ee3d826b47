"""Two neighbouring boxes' boundary trees merged into one.

The merged tree is the Max-tree of a small graph: the two boundary trees and the edges across the seam.
Both are sorted by key already, so one union-find sweep builds it, at any bit depth.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.grid import neighbours
from napari_maxtree.kernels.jit import kernel, pasted, step
from napari_maxtree.kernels.tree.boundary import (
    Boundaries,
    Boundary,
    Settled,
    copy_into,
    extended,
    face_of,
    renumber,
    settle,
)
from napari_maxtree.kernels.unionfind import find

_NONE = np.uint32(0xFFFFFFFF)


class Merges(NamedTuple):
    """What some merges record for numbering the nodes afterwards."""

    settled: Settled  # the last merge's nodes first
    numbers: np.ndarray  # merge after merge: what the low half's live nodes became, then the high half's
    counts: np.ndarray  # (merges, 3): of settled nodes, and of each half's live ones


def merge(low: Boundary, high: Boundary, axis: int, connectivity: int) -> tuple[Boundary, Merges]:
    """Merge the box ``low`` with the box ``high`` that follows it along ``axis``."""
    return _run(Boundaries.of(low), Boundaries.of(high), np.array([[0, 0, axis]]), connectivity)


def merge_all(boxes: Boundaries, order: np.ndarray, connectivity: int) -> tuple[Boundary, Merges]:
    """Merge boxes, which are overwritten, into one. ``order`` is a `Layout`'s ``merges``."""
    return _run(boxes, boxes, order, connectivity) if len(order) else (boxes.only(), NO_MERGES)


NO_MERGES = Merges(
    Settled(np.empty(0, np.uint32), np.empty(0, np.uint64)),
    np.empty(0, np.uint32),
    np.empty((0, 3), np.int64),
)


def _run(
    lows: Boundaries, highs: Boundaries, order: np.ndarray, connectivity: int
) -> tuple[Boundary, Merges]:
    counts = np.empty_like(order)
    *live, parent, key, numbers = _merge_in_order(lows, highs, order, _slants(connectivity), counts)
    if len(order) > 1:  # free the spare room
        parent, key, numbers = parent.copy(), key.copy(), numbers.copy()
    return Boundary(*live), Merges(Settled(parent, key), numbers, counts)


@cache
def _slants(connectivity: int) -> tuple[np.ndarray, ...]:
    """For each axis the (row, column) shifts, other than none, with which an edge can cross the seam."""
    moves = neighbours(connectivity)
    shifts = [np.delete(moves[moves[:, axis] == 1], axis, axis=1) for axis in range(3)]
    return tuple(np.array(each[each.any(axis=1)], order="C") for each in shifts)


@kernel
def _merge_in_order(
    lows: Boundaries, highs: Boundaries, order: np.ndarray, slants: tuple[np.ndarray, ...], counts: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each merged box takes the place of its halves, which lie side by side and are never smaller."""
    first = room = lows.key.size * (len(order) > 1)  # one merge's records need no copying together
    all_parents, all_keys = np.empty(room, np.uint32), np.empty(room, np.uint64)
    all_numbers, at, used = np.empty(2 * room, np.uint32), 0, np.int64(0)
    while True:
        slot, axis = order[at, 0], order[at, 2]
        low, high = _box(lows, slot), _box(highs, order[at, 1])
        numbers, parent, key, faces, shapes, settled_parent, settled_key = _merge(
            low, high, axis, slants[axis]
        )
        counts[at, 0], counts[at, 1], counts[at, 2] = settled_key.size, low.key.size, high.key.size
        if len(order) == 1:
            return parent, key, faces, shapes, settled_parent, settled_key, numbers
        first -= settled_key.size
        copy_into(settled_parent, all_parents[first:])
        copy_into(settled_key, all_keys[first:])
        all_numbers, used, at = extended(all_numbers, used, numbers), used + numbers.size, at + 1
        if at == len(order):
            return parent, key, faces, shapes, all_parents[first:], all_keys[first:], all_numbers[:used]
        span = lows.spans[slot]
        span[1], span[3] = span[0] + key.size, span[2] + faces.size
        copy_into(parent, lows.parent[span[0] :])
        copy_into(key, lows.key[span[0] :])
        copy_into(faces, lows.faces[span[2] :])
        for side in range(6):
            low.face_shapes[side, 0], low.face_shapes[side, 1] = shapes[side, 0], shapes[side, 1]


@step
def _box(boxes: Boundaries, slot: int) -> Boundary:
    span = boxes.spans[slot]
    nodes = slice(span[0], span[1])
    return Boundary(
        boxes.parent[nodes], boxes.key[nodes], boxes.faces[span[2] : span[3]], boxes.face_shapes[slot]
    )


@pasted
def _merge(low: Boundary, high: Boundary, axis: int, slants: np.ndarray) -> tuple[np.ndarray, ...]:
    key, places = _interleave(low.key, high.key)
    low_places, high_places = places[: low.key.size], places[low.key.size :]

    parent = np.empty(key.size, np.uint32)
    for node in range(low_places.size):
        parent[low_places[node]] = low_places[low.parent[node]]
    for node in range(high_places.size):
        parent[high_places[node]] = high_places[high.parent[node]]

    near, far = np.empty_like(face_of(low, 2 * axis + 1)), np.empty_like(face_of(high, 2 * axis))
    renumber(face_of(low, 2 * axis + 1), low_places, near)
    renumber(face_of(high, 2 * axis), high_places, far)
    lower_ends, upper_ends = _seam_edges(near, far, high.face_shapes[2 * axis, 1], slants)
    _sweep(parent, lower_ends, upper_ends)

    faces, face_shapes = _outer_faces(low, high, low_places, high_places, axis)
    number, live_parent, live_key, settled_parent, settled_key = settle(parent, key, faces, np.int64(0))
    renumber(places, number, places)
    return places, live_parent, live_key, faces, face_shapes, settled_parent, settled_key


@step
def _interleave(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two sorted arrays as one, and the place there of each element of the first, then of the second."""
    merged, places = (
        np.empty(first.size + second.size, np.uint64),
        np.empty(first.size + second.size, np.uint32),
    )
    later = places[first.size :]
    i = j = np.uint32(0)
    while i < first.size and j < second.size:
        places[i] = later[j] = i + j  # the one not taken is written again later
        merged[i + j] = min(first[i], second[j])
        take_first = first[i] <= second[j]
        i, j = np.uint32(i + take_first), np.uint32(j + (not take_first))
    for rest in range(i, first.size):
        places[rest], merged[rest + second.size] = rest + second.size, first[rest]
    for rest in range(j, second.size):
        later[rest], merged[rest + first.size] = rest + first.size, second[rest]
    return merged, places


@step
def _seam_edges(
    near: np.ndarray, far: np.ndarray, width: int, slants: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper end of each edge across the seam that can matter."""
    height = near.size // width
    lower = np.empty(near.size * (1 + len(slants)), np.uint32)
    upper = np.empty_like(lower)
    count, last_near, last_far = np.uint32(0), _NONE, _NONE
    for index in range(near.size):
        a, b = near[index], far[index]
        lower[count], upper[count] = min(a, b), max(a, b)
        count = np.uint32(count + ((a != last_near) | (b != last_far)))
        last_near, last_far = a, b
    for slant in range(len(slants)):
        down, across = slants[slant, 0], slants[slant, 1]
        for row in range(max(0, -down), height - max(0, down)):
            for column in range(max(0, -across), width - max(0, across)):
                here = np.uint32(row * width + column)
                there = np.uint32(here + down * width + across)
                a, b = near[here], far[there]
                lower[count], upper[count] = min(a, b), max(a, b)
                # A straight edge beside it joins the same two voxels, unless both detours dip lower.
                count = np.uint32(count + (max(far[here], near[there]) < min(a, b)))
    return lower[:count], upper[:count]


@step
def _sweep(parent: np.ndarray, lower_ends: np.ndarray, upper_ends: np.ndarray) -> None:
    """Turn two trees in ``parent`` into the draft tree of their union with the seam's edges.

    From the last node down, each becomes the parent of the sets that its children and edges reach. As
    in a block, the oldest element stays its set's root and ``top[root]`` is the set's newest node.
    """
    size = parent.size
    # Linked lists of what each node has to join: entry i < size is child i, the rest are seam edges.
    first, following = np.full(size, _NONE, np.uint32), np.empty(size + lower_ends.size, np.uint32)
    for edge in range(lower_ends.size):
        following[size + edge], first[lower_ends[edge]] = first[lower_ends[edge]], size + edge

    towards, top = np.empty(size, np.uint32), first  # a node is a root only once its list is used up
    for index in range(size - 1, -1, -1):
        node = root = np.uint32(index)
        towards[node] = node
        entry = first[node]
        while entry != _NONE:
            other = find(towards, entry if entry < size else upper_ends[np.uint32(entry - size)])
            if other != root:
                parent[top[other]] = node
                towards[min(root, other)] = max(root, other)
                root = max(root, other)
            entry = following[entry]
        top[root] = node
        following[node], first[parent[node]] = first[parent[node]], node


@step
def _outer_faces(
    low: Boundary, high: Boundary, low_places: np.ndarray, high_places: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """The two boxes' faces, less the seam, as the faces of the box that they make."""
    faces = np.empty(low.faces.size + high.faces.size - 2 * face_of(high, 2 * axis).size, np.uint32)
    shapes, count = low.face_shapes.copy(), 0
    for side in range(6):
        first, second = face_of(low, side), face_of(high, side)
        rows = 1
        if side == 2 * axis:
            second = second[:0]
        elif side == 2 * axis + 1:
            first = first[:0]
            shapes[side, 0], shapes[side, 1] = high.face_shapes[side, 0], high.face_shapes[side, 1]
        else:
            along = axis - (axis > side // 2)
            shapes[side, along] += high.face_shapes[side, along]
            rows = max(1, along * shapes[side, 0])
        first_width, second_width = first.size // rows, second.size // rows
        for row in range(rows):
            renumber(first[row * first_width : (row + 1) * first_width], low_places, faces[count:])
            count += first_width
            renumber(second[row * second_width : (row + 1) * second_width], high_places, faces[count:])
            count += second_width
    return faces, shapes
