"""Topology-preserving thinning: delete simple voxels, nearest to the wall first, until curves remain.

The foreground is 26-connected and the background 6-connected. Voxels at about one distance from the wall
form a level, which is peeled a layer at a time, so that a plateau is left with its middle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, step

# The bits of a grid. Its outermost voxels are BEYOND the image, so no neighbour needs a bounds check.
INSIDE, BEYOND, _ASLEEP = 1, 2, 4

# A 3 x 3 x 3 cube is 27 bits in scan order.
_PLACES = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def _bits(chosen: np.ndarray) -> int:
    return sum(1 << int(place) for place in np.flatnonzero(chosen))


_AROUND = _bits(abs(_PLACES).sum(axis=1) > 0)
_FACES = _bits(abs(_PLACES).sum(axis=1) == 1)
_FACES_AND_EDGES = _FACES | _bits(abs(_PLACES).sum(axis=1) == 2)
_SLICE = _bits(_PLACES[:, 0] == 0)
_NOT_FIRST_X, _NOT_LAST_X = _bits(_PLACES[:, 2] > -1), _bits(_PLACES[:, 2] < 1)
_NOT_FIRST_Y, _NOT_LAST_Y = _bits(_PLACES[:, 1] > -1), _bits(_PLACES[:, 1] < 1)

# A layer is peeled in subiterations: one for each open side, then one for each parity of the rest.
_SIDES = 6
_TURNS = _SIDES + 8


def cube_offsets(shape: tuple[int, ...]) -> np.ndarray:
    """How far each of a cube's 27 places lies from its centre in the flat grid."""
    return _PLACES @ np.array([shape[1] * shape[2], shape[2], 1])


def thin(
    grid: np.ndarray,
    voxels: np.ndarray,
    level_starts: np.ndarray,
    report: Callable[[float], object],
    keep_ends: bool = True,
) -> np.ndarray:
    """Thin ``grid`` in place. ``voxels`` are the flat int32 indices of what may go, level after level.

    Each deleted voxel is counted towards one further in. Returns those counts, on the flat grid.
    """
    flat, offsets = grid.reshape(-1), cube_offsets(grid.shape)
    awake, queue = np.empty_like(voxels), np.empty_like(voxels)
    turns = np.empty(len(voxels), np.uint8)
    handed = np.zeros(grid.size, np.int32)
    for start, stop in zip(level_starts[:-1].tolist(), level_starts[1:].tolist(), strict=True):
        count = stop - start
        awake[:count] = voxels[start:stop]
        while count:
            report(max(stop - count, start) / len(voxels))
            count = _peel(flat, offsets, awake, count, turns, queue, handed, keep_ends)
    return handed


@kernel
def sort_by_level(distances: np.ndarray, width: float, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `thin`, for a grid that is ``distances`` with a margin of one voxel."""
    depth, height, length = distances.shape
    starts = np.zeros(levels + 2, np.int64)
    for distance in distances.reshape(-1):
        if distance > 0:
            starts[int(distance / width) + 2] += 1
    for level in range(levels + 1):
        starts[level + 1] += starts[level]
    voxels = np.empty(starts[-1], np.int32)
    for z in range(depth):
        for y in range(height):
            origin = ((z + 1) * (height + 2) + y + 1) * (length + 2) + 1
            for x in range(length):
                if distances[z, y, x] > 0:
                    following = int(distances[z, y, x] / width) + 1
                    voxels[starts[following]] = origin + x
                    starts[following] += 1
    return voxels, starts[:-1]


@kernel
def _peel(
    grid: np.ndarray,
    offsets: np.ndarray,
    awake: np.ndarray,
    count: int,
    turns: np.ndarray,
    queue: np.ndarray,
    handed: np.ndarray,
    keep_ends: bool,
) -> int:
    """Take one layer off the first ``count`` of ``awake``, and put there those that may go next."""
    row, plane = offsets[16], offsets[22]
    sides = (plane, -plane, row, -row, 1, -1)
    ends = np.zeros(_TURNS + 1, np.int64)
    for index in range(count):
        turns[index] = _turn_of(grid, awake[index], sides)
        ends[turns[index] + 1] += 1
    for turn in range(_TURNS):
        ends[turn + 1] += ends[turn]
    for index in range(count):
        queue[ends[turns[index]]] = awake[index]
        ends[turns[index]] += 1

    woken, turn = 0, 0
    for index in range(count):
        while index >= ends[turn]:
            turn += 1
        voxel: Any = np.int64(queue[index])
        if turn < _SIDES and not grid[np.uint64(voxel - sides[turn])] & INSIDE:
            awake[woken] = voxel  # it is now the last layer along this axis: peel it along another
            woken += 1
            continue
        around, asleep = _cube(grid, voxel, row, plane)
        if around == 0:
            continue
        heir = voxel - sides[turn] if turn < _SIDES else voxel + offsets[lowest_bit(around)]
        if keep_ends and _is_one(around) and _is_on_curve(grid, heir, row, plane):
            continue  # the end of a curve stays for good, but not a bump of one voxel
        if not _is_simple(around):
            grid[np.uint64(voxel)] = INSIDE | _ASLEEP
            continue
        grid[np.uint64(voxel)] = 0
        handed[np.uint64(heir)] += handed[np.uint64(voxel)] + 1
        while asleep:
            neighbour = voxel + offsets[lowest_bit(asleep)]
            grid[np.uint64(neighbour)] = INSIDE
            awake[woken] = neighbour
            woken += 1
            asleep &= asleep - 1
    return woken


@step
def _turn_of(grid: np.ndarray, voxel: int, sides: tuple[int, ...]) -> int:
    """A voxel's subiteration: its first open side with a voxel opposite, which stops a run of deletions."""
    for side in range(0, _SIDES, 2):
        ahead = grid[np.uint64(voxel + sides[side])] & INSIDE
        if ahead != grid[np.uint64(voxel - sides[side])] & INSIDE:
            return side + ahead
    # Voxels of one parity never touch, so their deletions cannot run along a thin line either.
    z, in_plane = divmod(np.uint32(voxel), np.uint32(sides[0]))
    y, x = divmod(in_plane, np.uint32(sides[2]))
    return _SIDES + int(4 * (z & 1) + 2 * (y & 1) + (x & 1))


@step
def _cube(grid: np.ndarray, voxel: int, row: int, plane: int) -> tuple[int, int]:
    """The bits of the neighbours that are inside, and of those that are asleep."""
    inside = asleep = 0
    for z in range(3):
        for y in range(3):
            first = voxel + (z - 1) * plane + (y - 1) * row - 1
            three = (
                grid[np.uint64(first)] | grid[np.uint64(first + 1)] << 8 | grid[np.uint64(first + 2)] << 16
            )
            inside |= _low_bits(three) << 9 * z + 3 * y
            asleep |= _low_bits(three // _ASLEEP) << 9 * z + 3 * y
    return inside & _AROUND, asleep


@step
def _is_on_curve(grid: np.ndarray, voxel: int, row: int, plane: int) -> bool:
    around = _cube(grid, voxel, row, plane)[0]
    return _is_one(around & (around - 1))


@step
def _is_one(bits: int) -> bool:
    """Whether at most one bit is set."""
    return bits & (bits - 1) == 0


@step
def _low_bits(three: int) -> int:
    """The lowest bits of three bytes, which one product brings side by side."""
    return (three & 0x010101) * 0x4081 >> 14 & 7


@step
def _is_simple(around: int) -> bool:
    """Whether the centre touches one piece of foreground and one of background (Bertrand and Malandain)."""
    reached, before = around & -around, 0
    while reached != before:
        before = reached
        reached |= _along_x(reached)
        reached |= _along_y(reached)
        reached = (reached | _along_z(reached)) & around
    background, open_faces = ~around & _FACES_AND_EDGES, ~around & _FACES
    if reached != around or open_faces == 0:
        return False
    if around & ~_SLICE == 0:  # any open side within the slice joins the background above to that below
        return open_faces & _SLICE != 0
    reached, before = open_faces & -open_faces, 0
    while reached != before and open_faces & ~reached:
        before = reached
        reached |= (_along_x(reached) | _along_y(reached) | _along_z(reached)) & background
    return open_faces & ~reached == 0


@step
def _along_x(bits: int) -> int:
    return bits << 1 & _NOT_FIRST_X | bits >> 1 & _NOT_LAST_X


@step
def _along_y(bits: int) -> int:
    return bits << 3 & _NOT_FIRST_Y | bits >> 3 & _NOT_LAST_Y


@step
def _along_z(bits: int) -> int:
    return bits << 9 | bits >> 9
