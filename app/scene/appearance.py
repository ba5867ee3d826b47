"""How one scan is drawn. None of it changes a voxel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_maxtree.scene.looks import LOOKS, MOST_POINTS, CurvePoint, Look

LEAST_GAP = 0.01  # between the shades of a curve's points
_WITHOUT_ANATOMY = Look(LOOKS["glass"].look.curve)


@dataclass(frozen=True)
class Clip:
    """Keeps what lies beyond a plane, or within a slab. Lengths are shares of the scan's depth that way."""

    normal: tuple[float, ...]  # the depth of a voxel is its indices times this
    position: float = 0.5
    thickness: float | None = None  # for a slab
    spares_result: bool = False

    def depth(self, shape: Sequence[int]) -> np.ndarray:
        """What a voxel's (z, y, x, 1) is multiplied by, to give from 0 to 1 across the scan."""
        normal = np.array(self.normal) / (np.abs(self.normal) @ shape)
        return np.append(normal, 0.5 - normal @ (np.array(shape) - 1) / 2)

    @property
    def kept(self) -> tuple[float, float]:
        if self.thickness is None:
            return self.position, 2.0
        return self.position - self.thickness / 2, self.position + self.thickness / 2

    def travel(self, shape: Sequence[int], spacing: Sequence[float]) -> np.ndarray:
        """The step in voxels, square to the plane, that takes the position from 0 to 1."""
        normal = self.depth(shape)[:3]
        along = normal / np.square(spacing)
        return along / (normal @ along)

    def outline(self, shape: Sequence[int]) -> np.ndarray:
        """The corners, in voxels and in order, of the plane at ``position`` within the scan's box."""
        depth, corners = self.depth(shape), np.indices((2, 2, 2)).reshape(3, -1).T * shape - 0.5
        heights = corners @ depth[:3] + depth[3] - min(max(self.position, 1e-6), 1 - 1e-6)
        points = np.array(
            [
                corners[a] + (corners[b] - corners[a]) * heights[a] / (heights[a] - heights[b])
                for a in range(8)
                for b in (a | 1, a | 2, a | 4)
                if (heights[a] < 0) != (heights[b] < 0)
            ]
        )
        flat = np.delete(points - points.mean(axis=0), np.abs(depth[:3]).argmax(), axis=1)
        return points[np.argsort(np.arctan2(*flat.T))]


@dataclass(frozen=True)
class Appearance:
    lit: bool = False  # in 3-D, in place of the layer's own rendering
    look: Look = _WITHOUT_ANATOMY
    clip: Clip | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Appearance":
        """Raises KeyError, TypeError or ValueError for anything that `to_dict` could not have given."""
        look, clip = keys["look"], keys.get("clip")
        curve = tuple(CurvePoint(_share(a), _share(b), _colour(c)) for a, b, c in look["curve"])
        if (
            not 2 <= len(curve) <= MOST_POINTS
            or np.diff([each.shade for each in curve]).min() < LEAST_GAP / 2
        ):
            raise ValueError("not a curve")
        look = Look(
            curve,
            100 * _share(look["density"] / 100),
            _share(look["lighting"]),
            _share(look["anatomy"]),
            _colour(look["anatomy_colour"]),
            bool(look["shows_bone"]),
            bool(look["clears_haze"]),
        )
        if clip is not None:
            z, y, x = map(float, clip["normal"])
            if not 1e-30 < math.hypot(z, y, x) < 1e30:
                raise ValueError("not a direction")
            thickness = None if clip.get("thickness") is None else _share(clip["thickness"])
            clip = Clip((z, y, x), _share(clip["position"]), thickness, bool(clip["spares_result"]))
        return cls(bool(keys["lit"]), look, clip)


def _share(value: Any) -> float:
    if not 0 <= value <= 1:
        raise ValueError("not from 0 to 1")
    return float(value)


def _colour(values: Any) -> tuple[float, float, float]:
    red, green, blue = map(_share, values)
    return red, green, blue
