"""Cross-sections of a mask, measured by rays across the centreline.

The distance to the wall is up to 30% short of a radius of 2 voxels, as the axis passes between voxel centres.
The area of a section has no such bias.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import light_step, step
from napari_maxtree.kernels.network.neighbourhood import BEYOND
from napari_maxtree.kernels.network.vectors import Vector, apart, cross, minus, moved, put, row, scaled, unit

FEW_RAYS, MANY_RAYS = 8, 16
# Each section's fan is turned against the last by this share of a gap, so a few cover all directions.
_FAN_TURN = 0.382
# A ray that is this many times as long as both its neighbours has run into another vessel.
_SPIKE = 1.5
# The rays that find a cap: evenly over it, up to this angle from the axis.
CAP_RAYS, _CAP_ANGLE, _CAP_ROUNDS = 16, math.radians(75), 6
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_GOLDEN_ANGLE = 2 * math.pi / _GOLDEN_RATIO**2


class Lumen(NamedTuple):
    """The mask, as the flat form of a grid like that of thinning. Labels that touch have other values."""

    grid: np.ndarray
    strides: tuple[int, int, int]
    spacing: Vector
    is_flat: bool
    origin: Vector  # the position of the grid's first voxel


@light_step
def locate(lumen: Lumen, point: Vector, like: int) -> tuple[int, Vector]:
    """The voxel of a point and the point's place in it. The voxel is -1 unless its label is ``like``'s."""
    grid, strides, spacing, _, origin = lumen
    z = math.floor((point[0] - origin[0]) / spacing[0] + 0.5)
    y = math.floor((point[1] - origin[1]) / spacing[1] + 0.5)
    x = math.floor((point[2] - origin[2]) / spacing[2] + 0.5)
    voxel = z * strides[0] + y * strides[1] + x
    is_in = 0 <= x < strides[1] and 0 <= y * strides[1] < strides[0] and 0 <= voxel < len(grid)
    centre = origin[0] + z * spacing[0], origin[1] + y * spacing[1], origin[2] + x * spacing[2]
    return (voxel if is_in and grid[voxel] == grid[like] else -1), scaled(minus(point, centre), 0.999)


@light_step
def length_outside(lumen: Lumen, start: Vector, stop: Vector, like: int) -> float:
    """How much of a straight line lies outside the label of the voxel ``like``."""
    way = minus(stop, start)
    samples, outside = int(1.5 * in_steps(way, lumen.spacing)) + 1, 0
    for sample in range(samples):
        outside += locate(lumen, moved(start, way, (sample + 0.5) / samples), like)[0] < 0
    return apart(start, stop) * outside / samples


@light_step
def cast(lumen: Lumen, voxel: int, start: Vector, direction: Vector, limit: float) -> tuple[float, bool]:
    """How far a ray stays in the mask, from ``start`` in a voxel, and whether the image's edge ends it."""
    grid, strides, spacing, _, _ = lumen
    own = grid[np.uint64(voxel)]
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
        if grid[np.uint64(voxel)] != own:
            return reach, grid[np.uint64(voxel)] == BEYOND


@light_step
def section(
    lumen: Lumen,
    voxel: int,
    start: Vector,
    tangent: Vector,
    inscribed: float,
    limits: tuple[float, float],
    turn: int,
    rays: np.ndarray,
) -> tuple[float, float, Vector]:
    """The radius of a circle with the section's area, half its longest chord, and the way to its centre.

    It is measured by as many rays as ``rays`` has room for, from ``start`` within a voxel. They count for the
    area up to the first of the ``limits``, and for the chord up to the second.
    """
    across = _across(tangent)
    upwards = cross(tangent, across)
    count = 1 if lumen.is_flat else len(rays) // 2
    gap = math.pi / count
    first_angle = 0.0 if lumen.is_flat else turn * _FAN_TURN * gap
    gap_sine, gap_cosine, first_sine, first_cosine = (
        math.sin(gap),
        math.cos(gap),
        math.sin(first_angle),
        math.cos(first_angle),
    )
    sine, cosine, longest = first_sine, first_cosine, 0.0
    for ray in range(count):
        direction = moved(scaled(across, cosine), upwards, sine)
        ahead, cut_ahead = cast(lumen, voxel, start, direction, limits[1])
        behind, cut_behind = cast(lumen, voxel, start, scaled(direction, -1.0), limits[1])
        longest = max(longest, ahead + behind)
        # At the image's edge the wall is at least the inscribed radius away.
        rays[ray] = min(max(ahead, inscribed * cut_ahead), limits[0])
        rays[count + ray] = min(max(behind, inscribed * cut_behind), limits[0])
        sine, cosine = sine * gap_cosine + cosine * gap_sine, cosine * gap_cosine - sine * gap_sine
    if lumen.is_flat:
        return (rays[0] + rays[1]) / 2, longest / 2, scaled(across, (rays[0] - rays[1]) / 2)
    for ray in range(len(rays) if len(rays) == MANY_RAYS else 0):
        rays[ray] = min(rays[ray], _SPIKE * max(rays[ray - 1], rays[(ray + 1) % MANY_RAYS]))
    sine, cosine, squares, moment = first_sine, first_cosine, 0.0, (0.0, 0.0, 0.0)
    for ray in range(count):
        squares += rays[ray] ** 2 + rays[count + ray] ** 2
        direction = moved(scaled(across, cosine), upwards, sine)
        moment = moved(moment, direction, rays[ray] ** 3 - rays[count + ray] ** 3)
        sine, cosine = sine * gap_cosine + cosine * gap_sine, cosine * gap_cosine - sine * gap_sine
    return math.sqrt(squares / (2 * count)), longest / 2, scaled(moment, 2 / (3 * squares))


@step
def free_end(
    lumen: Lumen, voxel: int, start: Vector, outwards: Vector, radius: float, limit: float, hits: np.ndarray
) -> tuple[Vector, bool]:
    """The vector from ``start`` in a voxel to a branch's true end, and whether that is on the image's edge.

    Elsewhere the end is the centre of the ball of this radius that fits the wall ahead. ``hits`` is scratch.
    """
    reach, is_cut = cast(lumen, voxel, start, outwards, limit)
    if is_cut:
        return scaled(outwards, reach), True
    if reach > radius + max(lumen.spacing) and reach < limit:  # too far from the cap to see it well
        return scaled(outwards, reach - radius), False
    across = _across(outwards)
    upwards = cross(outwards, across)
    for ray in range(CAP_RAYS):
        share = (ray + 0.5) / CAP_RAYS
        tilt, turn = (2 * share - 1, 0.0) if lumen.is_flat else (math.sqrt(share), ray * _GOLDEN_ANGLE)
        sideways = moved(scaled(across, math.cos(turn)), upwards, math.sin(turn))
        direction = moved(
            scaled(outwards, math.cos(tilt * _CAP_ANGLE)), sideways, math.sin(tilt * _CAP_ANGLE)
        )
        put(hits, ray, scaled(direction, cast(lumen, voxel, start, direction, limit)[0]))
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
