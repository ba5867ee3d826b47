"""Measures each branch's core across its path, and moves the path to the centres of the sections.

Thinning finds the axis of a thin, round vessel. In a flat one it may wander anywhere in the middle sheet, so
such a path is smoothed and centred several times.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, step
from napari_maxtree.kernels.network.cores import Cores
from napari_maxtree.kernels.network.sections import FEW_RAYS, MANY_RAYS, Lumen, in_steps, locate, section
from napari_maxtree.kernels.network.smoothing import align_end, smooth_path
from napari_maxtree.kernels.network.vectors import apart, minus, moved, put, row, scaled, unit

# In inscribed radii. A ray that gets further has run into another vessel.
_ROUND_REACH, _FLAT_REACH = 2.0, 4.5
_ROUNDEST_FLAT = 1.5  # a section's longest half chord, in inscribed radii
_MOST_SHIFT = 1.0  # voxels from a round vessel's skeleton to a section's centre
_ROUNDS = 2
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Paths(NamedTuple):
    """``voxels`` to ``radii`` have an entry for each point, and the rest for each branch."""

    voxels: np.ndarray
    positions: np.ndarray  # of the voxels
    inscribed: np.ndarray
    on_edge: np.ndarray  # of the image
    points: np.ndarray
    radii: np.ndarray
    spans: np.ndarray  # the first point and the last
    is_free: np.ndarray  # each end
    is_ring: np.ndarray
    sigmas: np.ndarray  # in points
    half_widths: np.ndarray  # of a flat branch, and else 0


@kernel
def centre_cores(lumen: Lumen, paths: Paths, cores: Cores, start: int, stop: int) -> None:
    """From smoothed ``points``, fill in the cores' ``radii`` and centres. Flat cores shrink at free ends."""
    rays = np.zeros(MANY_RAYS)
    room = np.empty(5 * (paths.spans[stop - 1, 1] + 1 - paths.spans[start, 0]))
    for branch in range(start, stop):
        low, high = cores.spans[branch, 0], cores.spans[branch, 1]
        inscribed, half_width = _cut_at_voxels(lumen, paths, branch, low, high, rays[:FEW_RAYS])
        if cores.is_squeezed[branch] or half_width < _ROUNDEST_FLAT * inscribed or high - low < 4:
            continue
        for side in range(2):
            tip = row(paths.positions, paths.spans[branch, side])
            for _ in range((high - low) // 4 if paths.is_free[branch, side] else 0):
                if apart(tip, row(paths.positions, cores.spans[branch, side])) < 1.2 * half_width:
                    cores.spans[branch, side] += 1 - 2 * side
        low, high = cores.spans[branch, 0], cores.spans[branch, 1]
        length = 0.0
        for index in range(low, high):
            length += apart(row(paths.positions, index), row(paths.positions, index + 1))
        in_points = (high - low) / length
        if apart(row(paths.positions, low), row(paths.positions, high)) > length / 3:
            paths.sigmas[branch] = max(paths.sigmas[branch], 0.8 * half_width * in_points)
        paths.half_widths[branch], sigma = half_width, paths.sigmas[branch]
        every = max(int(min(0.4 * inscribed * in_points, (high - low) / 8)), 1)
        for turn in range(_ROUNDS):
            for end, inwards in (low, 1), (high, -1):
                if not paths.is_ring[branch]:
                    align_end(paths.points, end, inwards, min(int(3 * sigma) + 1, high + 1 - low))
            smooth_path(paths.points, low, high, sigma, paths.is_ring[branch], room)
            _cut_at_points(lumen, paths, low, high, every, inscribed, turn, rays)


@step
def _cut_at_voxels(
    lumen: Lumen, paths: Paths, branch: int, low: int, high: int, rays: np.ndarray
) -> tuple[float, float]:
    """Returns the means of the inscribed radius and of the longest half chord."""
    first, last, margin = paths.spans[branch, 0], paths.spans[branch, 1], max(lumen.spacing) / 2
    behind, inscribed_sum, chord_sum = row(paths.points, max(low - 1, first)), 0.0, 0.0
    for index in range(low, high + 1):
        tangent, turn = unit(minus(row(paths.points, min(index + 1, last)), behind)), index - first
        behind, inscribed = row(paths.points, index), paths.inscribed[index]
        # Sections through the voxels' centres alone would meet a diagonal wall's steps always at one place.
        start = scaled(tangent, (turn * _GOLDEN_RATIO % 1 - 0.5) * 0.99 / in_steps(tangent, lumen.spacing))
        limits = _ROUND_REACH * inscribed + margin, _FLAT_REACH * inscribed + margin
        paths.radii[index], chord, shift = section(
            lumen, paths.voxels[index], start, tangent, inscribed, limits, turn, rays
        )
        share = _MOST_SHIFT / max(in_steps(shift, lumen.spacing), _MOST_SHIFT)
        put(paths.points, index, moved(row(paths.positions, index), shift, share))
        inscribed_sum, chord_sum = inscribed_sum + inscribed, chord_sum + chord
    return inscribed_sum / (high + 1 - low), chord_sum / (high + 1 - low)


@step
def _cut_at_points(
    lumen: Lumen, paths: Paths, low: int, high: int, every: int, inscribed: float, turn: int, rays: np.ndarray
) -> None:
    """Measure at every so many points and at the last, and interpolate between them."""
    before, index, behind = low, low, row(paths.points, low)
    while before < high:
        point = row(paths.points, index)
        tangent, behind = unit(minus(row(paths.points, min(index + every, high)), behind)), point
        voxel, start = locate(lumen, point, paths.voxels[index])
        if voxel < 0:
            voxel, start, point = paths.voxels[index], (0.0, 0.0, 0.0), row(paths.positions, index)
        limit = _FLAT_REACH * max(inscribed, paths.inscribed[index]) + max(lumen.spacing) / 2
        turn += 1
        radius, _, shift = section(
            lumen, voxel, start, tangent, paths.inscribed[index], (limit, limit), turn, rays
        )
        centre, earlier = moved(point, shift, 1.0), row(paths.points, before)
        for between in range(min(before + 1, index), index + 1):
            share = (index - between) / max(index - before, 1)
            put(paths.points, between, moved(centre, minus(earlier, centre), share))
            paths.radii[between] = radius + share * (paths.radii[before] - radius)
        before, index = index, min(index + every, high)
