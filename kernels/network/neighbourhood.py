"""The shape of a mask around one voxel. The foreground is 26-connected and the background 6-connected."""

import numpy as np

from napari_maxtree.kernels.intrinsics import flags_in_cube, lowest_bit
from napari_maxtree.kernels.jit import light_step, step

# The bits of a grid. Its outermost voxels are BEYOND the image, so no neighbour needs a bounds check.
INSIDE, BEYOND, ASLEEP = 1, 2, 4

# A 3 x 3 x 3 cube is 27 bits in scan order.
PLACES = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def _bits(chosen: np.ndarray) -> int:
    return sum(1 << int(place) for place in np.flatnonzero(chosen))


_AROUND = _bits(abs(PLACES).sum(axis=1) > 0)
_FACES = _bits(abs(PLACES).sum(axis=1) == 1)
_FACES_AND_EDGES = _FACES | _bits(abs(PLACES).sum(axis=1) == 2)
_SLICE = _bits(PLACES[:, 0] == 0)
_NOT_FIRST_X, _NOT_LAST_X = _bits(PLACES[:, 2] > -1), _bits(PLACES[:, 2] < 1)
_NOT_FIRST_Y, _NOT_LAST_Y = _bits(PLACES[:, 1] > -1), _bits(PLACES[:, 1] < 1)

# A loop that closes within two voxels each way is a handle on a rough wall. The box's rim counts as seen.
_BOX_OFFSETS, NEARBY = PLACES @ np.array([49, 7, 1]), 7**3
_RIM = np.pad(np.zeros((5, 5, 5), np.uint8), 1, constant_values=1).ravel()


def cube_offsets(shape: tuple[int, ...]) -> np.ndarray:
    """How far each of a cube's 27 places lies from its centre in the flat grid."""
    return PLACES @ np.array([shape[1] * shape[2], shape[2], 1])


@light_step
def cube(grid: np.ndarray, voxel: int, row: int, plane: int) -> tuple[int, int]:
    """The bits of the neighbours that are inside, and of those that are asleep."""
    inside, asleep = flags_in_cube(grid, voxel, (row, plane), (INSIDE, ASLEEP))
    return inside & _AROUND, asleep


@step
def is_one(bits: int) -> bool:
    """Whether at most one bit is set."""
    return bits & (bits - 1) == 0


@step
def is_simple(around: int) -> bool:
    """Whether the centre touches one piece of foreground and one of background (Bertrand and Malandain)."""
    reached = first_piece(around)
    background, open_faces = ~around & _FACES_AND_EDGES, ~around & _FACES
    if reached != around or open_faces == 0:
        return False
    if around & ~_SLICE == 0:  # any open side within the slice joins the background above to that below
        return open_faces & _SLICE != 0
    reached, before = open_faces & -open_faces, 0
    while reached != before and open_faces & ~reached:
        before = reached
        for _ in range(4):  # to the opposite face: a step too many costs less than a mispredicted end
            reached |= (_along_x(reached) | _along_y(reached) | _along_z(reached)) & background
    return open_faces & ~reached == 0


@step
def first_piece(around: int) -> int:
    """The neighbours that are connected to the first, without the centre."""
    before = around & -around
    reached = _grown(_grown(_grown(before) & around) & around) & around
    while reached != around and reached != before:
        before, reached = reached, _grown(reached) & around
    return reached


@step
def _grown(bits: int) -> int:
    bits |= _along_x(bits)
    bits |= _along_y(bits)
    return bits | _along_z(bits)


@light_step
def is_on_handle(
    grid: np.ndarray, offsets: np.ndarray, voxel: int, around: int, seen: np.ndarray, stack: np.ndarray
) -> bool:
    """Whether the neighbours lie in several pieces, which all meet again nearby."""
    if first_piece(around) == around:
        return False
    for place in range(NEARBY):
        seen[place] = _RIM[place]
    centre, first, size = NEARBY // 2, lowest_bit(around), 1
    seen[centre] = seen[centre + _BOX_OFFSETS[first]] = 1
    stack[0, 0], stack[0, 1] = voxel + offsets[first], centre + _BOX_OFFSETS[first]
    while size:
        size -= 1
        here, place = stack[size, 0], stack[size, 1]
        inside = cube(grid, here, offsets[16], offsets[22])[0]
        while inside:
            way, inside = lowest_bit(inside), inside & (inside - 1)
            if not seen[place + _BOX_OFFSETS[way]]:
                seen[place + _BOX_OFFSETS[way]] = 1
                stack[size, 0], stack[size, 1] = here + offsets[way], place + _BOX_OFFSETS[way]
                size += 1
    while around and seen[centre + _BOX_OFFSETS[lowest_bit(around)]]:
        around &= around - 1
    return around == 0


@step
def _along_x(bits: int) -> int:
    return bits << 1 & _NOT_FIRST_X | bits >> 1 & _NOT_LAST_X


@step
def _along_y(bits: int) -> int:
    return bits << 3 & _NOT_FIRST_Y | bits >> 3 & _NOT_LAST_Y


@step
def _along_z(bits: int) -> int:
    return bits << 9 | bits >> 9
