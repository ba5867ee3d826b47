"""Cross-sections of a mask, measured by rays across the centreline.

The distance to the wall is up to 30% short of a radius of 2 voxels, as the axis passes between voxel centres.
The area of a section has no such bias.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import step
from napari_maxtree.kernels.network.thinning import BEYOND, INSIDE
from napari_maxtree.kernels.network.vectors import Vector, cross, minus, moved, put, row, scaled, unit

_DIAMETERS = 4
# Each section's fan is turned against the last, so that a few together cover all directions.
_FAN_TURN = 0.382 * math.pi / _DIAMETERS
_SINE, _COSINE = math.sin(math.pi / _DIAMETERS), math.cos(math.pi / _DIAMETERS)
# In inscribed radii. A ray that gets further has run into another vessel.
_LONGEST_RAY = 2.0
# The rays that find a cap: evenly over it, up to this angle from the axis.
CAP_RAYS, _CAP_ANGLE, _CAP_ROUNDS = 16, math.radians(75), 6
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_GOLDEN_ANGLE = 2 * math.pi / _GOLDEN_RATIO**2


class Lumen(NamedTuple):
    """The mask, as the flat form of a grid like that of thinning."""

    grid: np.ndarray
    strides: tuple[int, int, int]
    spacing: Vector
    is_flat: bool


@step
def cast(lumen: Lumen, voxel: int, start: Vector, direction: Vector, limit: float) -> tuple[float, bool]:
    """How far a ray stays in the mask, from ``start`` in a voxel, and whether the image's edge ends it."""
    grid, strides, spacing, _ = lumen
    every_z, every_y = spacing[0] / abs(direction[0]), spacing[1] / abs(direction[1])
    every_x = spacing[2] / abs(direction[2])
    step_z = strides[0] if direction[0] > 0 else -strides[0]
    step_y = strides[1] if direction[1] > 0 else -strides[1]
    step_x = strides[2] if direction[2] > 0 else -strides[2]
    next_z = (spacing[0] / 2 - (start[0] if direction[0] > 0 else -start[0])) / abs(direction[0])
    next_y = (spacing[1] / 2 - (start[1] if direction[1] > 0 else -start[1])) / abs(direction[1])
    next_x = (spacing[2] / 2 - (start[2] if direction[2] > 0 else -start[2])) / abs(direction[2])
    while True:
        reach = min(next_z, next_y, next_x)
        if not reach < limit:
            return limit, False
        if next_x == reach:
            voxel, next_x = voxel + step_x, next_x + every_x
        elif next_y == reach:
            voxel, next_y = voxel + step_y, next_y + every_y
        else:
            voxel, next_z = voxel + step_z, next_z + every_z
        if grid[np.uint64(voxel)] != INSIDE:
            return reach, grid[np.uint64(voxel)] == BEYOND


@step
def section(lumen: Lumen, voxel: int, tangent: Vector, inscribed: float, turn: int) -> tuple[float, Vector]:
    """The radius of a circle with the section's area, and the vector to the section's centre."""
    limit = _LONGEST_RAY * inscribed + max(lumen.spacing) / 2
    across = _across(tangent)
    # Sections through the voxels' centres alone would meet a diagonal wall's steps always at one place.
    start = scaled(tangent, (turn * _GOLDEN_RATIO % 1 - 0.5) * 0.99 / in_steps(tangent, lumen.spacing))
    if lumen.is_flat:
        ahead, behind = _chord(lumen, voxel, start, across, inscribed, limit)
        return (ahead + behind) / 2, scaled(across, (ahead - behind) / 2)
    upwards = cross(tangent, across)
    sine, cosine = math.sin(turn * _FAN_TURN), math.cos(turn * _FAN_TURN)
    squares, shift = 0.0, (0.0, 0.0, 0.0)
    for _ in range(_DIAMETERS):
        direction = moved(scaled(across, cosine), upwards, sine)
        ahead, behind = _chord(lumen, voxel, start, direction, inscribed, limit)
        squares += ahead**2 + behind**2
        shift = moved(shift, direction, (ahead - behind) / _DIAMETERS)
        sine, cosine = sine * _COSINE + cosine * _SINE, cosine * _COSINE - sine * _SINE
    return math.sqrt(squares / (2 * _DIAMETERS)), shift


@step
def free_end(
    lumen: Lumen, voxel: int, outwards: Vector, radius: float, hits: np.ndarray
) -> tuple[Vector, bool]:
    """The vector from a branch's last voxel to its true end, and whether that is on the image's edge.

    Elsewhere the end is the centre of the ball of this radius that fits the wall ahead. ``hits`` is scratch.
    """
    limit = 2 * radius + 2 * max(lumen.spacing)
    reach, is_cut = cast(lumen, voxel, (0.0, 0.0, 0.0), outwards, limit)
    if is_cut:
        return scaled(outwards, reach), True
    across = _across(outwards)
    upwards = cross(outwards, across)
    for ray in range(CAP_RAYS):
        share = (ray + 0.5) / CAP_RAYS
        tilt, turn = (2 * share - 1, 0.0) if lumen.is_flat else (math.sqrt(share), ray * _GOLDEN_ANGLE)
        sideways = moved(scaled(across, math.cos(turn)), upwards, math.sin(turn))
        direction = moved(
            scaled(outwards, math.cos(tilt * _CAP_ANGLE)), sideways, math.sin(tilt * _CAP_ANGLE)
        )
        put(hits, ray, scaled(direction, cast(lumen, voxel, (0.0, 0.0, 0.0), direction, limit)[0]))
    centre = scaled(outwards, min(reach - radius, 0.0))
    for _ in range(_CAP_ROUNDS):
        before = centre
        for ray in range(CAP_RAYS):
            spoke = minus(row(hits, ray), before)
            centre = moved(centre, moved(spoke, unit(spoke), -radius), 1.5 / CAP_RAYS)
    return centre, False


@step
def in_steps(vector: Vector, spacing: Vector) -> float:
    """A vector's largest component, in voxels."""
    return max(abs(vector[0]) / spacing[0], abs(vector[1]) / spacing[1], abs(vector[2]) / spacing[2])


@step
def _across(tangent: Vector) -> Vector:
    """A unit vector at right angles, within the slice if the tangent is."""
    return unit(cross(tangent, (1.0, 0.0, 0.0) if abs(tangent[0]) < 0.9 else (0.0, 1.0, 0.0)))


@step
def _chord(
    lumen: Lumen, voxel: int, start: Vector, direction: Vector, inscribed: float, limit: float
) -> tuple[float, float]:
    """The distances to the wall both ways. At the image's edge they are at least the inscribed radius."""
    ahead, cut_ahead = cast(lumen, voxel, start, direction, limit)
    behind, cut_behind = cast(lumen, voxel, start, scaled(direction, -1.0), limit)
    return max(ahead, inscribed * cut_ahead), max(behind, inscribed * cut_behind)
