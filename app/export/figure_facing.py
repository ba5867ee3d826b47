"""The orientation of a picture, and the transposition and flips that give an array that orientation."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from napari_maxtree.export.figure_marks import edge_letters

Vector = tuple[float, ...]
_Z, _Y, _X, _MINUS_Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (-1.0, 0.0, 0.0)


class Facing(NamedTuple):
    """The unit vectors (z, y, x) of the world along which a picture runs."""

    right: Vector
    down: Vector

    @property
    def depth_axis(self) -> int:
        """The world axis that is nearest to the line of sight."""
        return int(np.argmax(np.abs(np.cross(self.right, self.down))))


# Along the world's z, y and x. A patient is seen as radiologists do: from the feet, the front and the left.
PATIENT_PLANES = {"Axial": Facing(_X, _Y), "Coronal": Facing(_X, _MINUS_Z), "Sagittal": Facing(_Y, _MINUS_Z)}
PLANES = {"XY": Facing(_X, _Y), "XZ": Facing(_X, _Z), "YZ": Facing(_Y, _Z)}


def planes(patient: bool) -> dict[str, Facing]:
    return PATIENT_PLANES if patient else PLANES


class Turn(NamedTuple):
    """How to lay out a projection: its axes, whether each runs backwards, and the letters at its edges."""

    swapped: bool = False
    upside_down: bool = False
    mirrored: bool = False
    letters: tuple[str, ...] = ()

    def apply(self, picture: np.ndarray) -> np.ndarray:
        picture = picture.T if self.swapped else picture
        return picture[:: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1]


def nearest_turn(linear: np.ndarray, facing: Facing, patient: bool) -> tuple[int, Turn]:
    """The array axis to project along, and the `Turn` that then comes nearest to ``facing``.

    The columns of ``linear`` are the steps in the world along the array's 2 or 3 axes.
    """
    steps = np.zeros((3, len(linear)))
    steps[-len(linear) :] = linear / np.linalg.norm(linear, axis=0)
    down, right = np.array(facing.down) @ steps, np.array(facing.right) @ steps
    axes = range(len(linear))
    rows, columns = max(permutations(axes, 2), key=lambda pair: abs(down[pair[0]]) + abs(right[pair[1]]))
    upside_down, mirrored = bool(down[rows] < 0), bool(right[columns] < 0)
    letters: tuple[str, ...] = ()
    if patient and len(linear) == 3:
        letters = edge_letters(steps[:, columns] * (1 - 2 * mirrored), steps[:, rows] * (1 - 2 * upside_down))
    axis = next((axis for axis in axes if axis not in (rows, columns)), 0)
    return axis, Turn(rows > columns, upside_down, mirrored, letters)


def patient_turn(linear: np.ndarray, axis: int) -> Turn:
    """The axial, coronal or sagittal layout of a patient's volume that is projected along an array axis."""
    turns = [nearest_turn(linear, facing, patient=True) for facing in PATIENT_PLANES.values()]
    return next((turn for along, turn in turns if along == axis), Turn())
