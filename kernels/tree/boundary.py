"""A box's tree in two parts: what may still change, and what is final.

A node is *live* while its component touches an open side of the box. The live nodes are closed under
"parent of" and form the box's boundary tree, which is all that a merge needs. Every other node is
*settled*: it is a node of the whole volume's tree, and nothing outside the box can change it.
"""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import RUN, is_even_run
from napari_maxtree.kernels.jit import kernel, light_step, step


class Boundary(NamedTuple):
    """The live nodes, by rising key, and the node of each voxel on an open side."""

    parent: np.ndarray
    key: np.ndarray
    faces: np.ndarray  # the six sides, flat, one after the other
    face_shapes: np.ndarray  # (6, 2); a closed side has no voxels


class Boundaries(NamedTuple):
    """Several boxes' boundary trees in shared arrays."""

    parent: np.ndarray
    key: np.ndarray
    faces: np.ndarray
    face_shapes: np.ndarray  # (boxes, 6, 2)
    spans: np.ndarray  # (boxes, 4): where each box's nodes start and stop, then its faces

    @classmethod
    def of(cls, box: Boundary) -> "Boundaries":
        return cls(*box[:3], box.face_shapes[np.newaxis], np.array([[0, box.key.size, 0, box.faces.size]]))

    def only(self) -> Boundary:
        """The inverse of `of`."""
        return Boundary(*self[:3], self.face_shapes[0])


class Settled(NamedTuple):
    """The other nodes, parents first. In the box's numbering they follow the live ones."""

    parent: np.ndarray
    key: np.ndarray


@step
def face_of(boundary: Boundary, side: int) -> np.ndarray:
    """One side of ``faces``, still flat."""
    shapes, start = boundary.face_shapes, 0
    for before in range(side):
        start += shapes[before, 0] * shapes[before, 1]
    return boundary.faces[start : start + shapes[side, 0] * shapes[side, 1]]


@step
def cut_faces(nodes: np.ndarray, open_sides: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The ``faces`` of a 3-D array of nodes. It writes their ``shapes``."""
    extent, flat = nodes.shape, nodes.ravel()
    strides = (extent[1] * extent[2], extent[2], 1)
    faces, count = np.empty(2 * (strides[0] + extent[0] * (extent[1] + extent[2])), np.uint32), 0
    for side in range(6):
        shapes[side, 0] = shapes[side, 1] = 0
        if open_sides[side]:
            axis = side // 2
            down, across = int(axis == 0), 2 - int(axis == 2)
            shapes[side, 0], shapes[side, 1] = extent[down], extent[across]
            for row in range(extent[down]):
                source = flat[side % 2 * (extent[axis] - 1) * strides[axis] + row * strides[down] :]
                target, stride = faces[count:], strides[across]
                for column in range(extent[across]):
                    target[column] = source[np.uint32(column * stride)]
                count += extent[across]
    return faces[:count]


@step
def settle(
    parent: np.ndarray, key: np.ndarray, faces: np.ndarray, pinned: np.int64
) -> tuple[np.ndarray, ...]:
    """Make a draft tree canonical and split it. The live nodes and ``faces`` are rewritten in place.

    In a draft, parents come first and a node may have its parent's key. The ``pinned`` node counts as
    live, so the root always does. Returns each draft node's new number, the live nodes' parent and key,
    and the settled nodes'.
    """
    live = np.zeros(parent.size, np.uint8)
    live[pinned] = 1
    for node in faces:
        live[node] = 1
    distinct = np.empty(parent.size, np.uint8)
    num_live, num_nodes = np.int64(1), np.int64(1)
    for index in range(parent.size - 1, 0, -1):
        node = np.uint32(index)
        above, is_live = parent[node], live[node]
        is_distinct = np.uint8(key[above] != key[node])
        live[above] |= is_live
        distinct[node] = is_distinct
        num_live += is_distinct & is_live
        num_nodes += is_distinct

    # Each node is written to the next place of both parts, and at most one moves on: that saves a branch.
    number, spare = np.empty(parent.size, np.uint32), num_nodes - num_live
    settled_parent, settled_key = np.empty(spare + 1, np.uint32), np.empty(spare + 1, np.uint64)
    number[0], parent[0] = 0, 0
    next_live, next_settled = np.uint32(1), np.uint32(0)
    for index in range(1, parent.size):
        node = np.uint32(index)
        above, level, is_distinct, is_live = number[parent[node]], key[node], distinct[node], live[node]
        parent[next_live], key[next_live] = above, level
        settled_parent[next_settled], settled_key[next_settled] = above, level
        place = next_live if is_live else np.uint32(num_live + next_settled)
        number[node] = place if is_distinct else above
        next_live = np.uint32(next_live + (is_distinct & is_live))
        next_settled = np.uint32(next_settled + (is_distinct & (is_live ^ 1)))

    renumber(faces, number, faces)
    return number, parent[:num_live], key[:num_live], settled_parent[:spare], settled_key[:spare]


@kernel
def renumber(nodes: np.ndarray, number: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = number[nodes]``."""
    for start in range(0, nodes.size, RUN):
        first, last = np.uint64(start), np.uint64(min(start + RUN, nodes.size))
        if is_even_run(nodes, start):
            new = number[nodes[first]]
            for index in range(first, last):
                out[index] = new
        else:
            for index in range(first, last):
                out[index] = number[nodes[index]]


@light_step
def copy_into(values: np.ndarray, out: np.ndarray) -> None:
    """``out[: values.size] = values``, which numba takes seconds to compile."""
    for index in range(values.size):
        out[index] = values[index]


@step
def extended(array: np.ndarray, used: np.int64, values: np.ndarray) -> np.ndarray:
    """``array[:used]`` followed by the values, in a longer array if need be."""
    if used + values.size > array.size:
        longer = np.empty(2 * (used + values.size), array.dtype)
        copy_into(array[:used], longer)
        array = longer
    copy_into(values, array[used:])
    return array
