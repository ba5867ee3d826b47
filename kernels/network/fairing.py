"""Smoothing a closed mesh without shrinking it.

Each vertex moves towards its neighbours' mean, and then back along its normal by as far as the surface about
it has sunk. A step of the voxel grid sinks on one side and rises on the other, and so goes; a ball or a thin
tube sinks everywhere, and so stays.
"""

import math

import numpy as np

from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.network.vectors import cross, dot, minus, moved, put, row, scaled

_PACE = 0.5
_LEASH = 0.5  # the furthest that a vertex may move, in voxels along each axis


@kernel
def fair(vertices: np.ndarray, origins: np.ndarray, faces: np.ndarray) -> None:
    """Smooth once, in place. No vertex moves further than half a voxel from its origin."""
    count = len(vertices)
    pulls, normals = np.zeros((count, 3)), np.zeros((count, 3))
    degrees, sinks, about = np.zeros(count), np.zeros(count), np.zeros(count)
    for face in range(len(faces)):
        a, b, c = row(vertices, faces[face, 0]), row(vertices, faces[face, 1]), row(vertices, faces[face, 2])
        normal, total = cross(minus(b, a), minus(c, a)), moved(moved(a, b, 1.0), c, 1.0)
        for corner in range(3):
            vertex = faces[face, corner]
            put(pulls, vertex, moved(row(pulls, vertex), moved(total, row(vertices, vertex), -3.0), 0.5))
            put(normals, vertex, moved(row(normals, vertex), normal, 1.0))
            degrees[vertex] += 1
    for vertex in range(count):
        normal = row(normals, vertex)
        put(normals, vertex, scaled(normal, 1 / max(math.sqrt(dot(normal, normal)), 1e-12)))
        put(pulls, vertex, scaled(row(pulls, vertex), _PACE / max(degrees[vertex], 1.0)))
        sinks[vertex] = dot(row(pulls, vertex), row(normals, vertex))
    for face in range(len(faces)):
        mean = (sinks[faces[face, 0]] + sinks[faces[face, 1]] + sinks[faces[face, 2]]) / 3
        for corner in range(3):
            about[faces[face, corner]] += mean / degrees[faces[face, corner]]
    for vertex in range(count):
        for axis in range(3):
            place = vertices[vertex, axis] + pulls[vertex, axis] - about[vertex] * normals[vertex, axis]
            origin = origins[vertex, axis]
            vertices[vertex, axis] = min(max(place, origin - _LEASH), origin + _LEASH)
