"""Finds the voxels that are displayed under the mouse."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_maxtree.scene.visibility import Visibility
from napari_maxtree.session.built import BuiltTree, Voxel
from napari_maxtree.session.picking import brightest, voxels_along

_FAINTEST = 0.03  # of the contrast range
_RAY_SPACING = 2  # voxels between the rays of a stroke


@dataclass(frozen=True, eq=False)
class RayPicker:
    """An image and napari's rendering settings for it. ``shown=None`` means the tree's own image."""

    shown: np.ndarray | None = None
    limits: tuple[float, float] = (0, 1)
    rendering: str = "mip"
    surface: float = 0.0
    attenuation: float = 0.0
    lit: Visibility | None = None  # in the lit view

    def under(self, built: BuiltTree, path: Sequence[np.ndarray], direction: np.ndarray) -> tuple[Voxel, ...]:
        """The voxels that a path of the pointer meets, each once. ``direction`` is 0 in a slice."""
        shape = built.tree.shape
        if direction.any():
            rays = (voxels_along(place, direction, shape) for place in _filled(path, _RAY_SPACING))
            hits = [voxel for ray in rays if len(ray) and (voxel := self._along(built, ray))]
        else:
            voxels = np.rint(_filled(path, 0.5)).astype(int)
            hits = list(map(tuple, voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].tolist()))
        return tuple(dict.fromkeys(hits))

    def _along(self, built: BuiltTree, ray: np.ndarray) -> Voxel | None:
        """The voxel that gives a ray its colour, or None if it shows next to nothing."""
        darkest = self.rendering == "minip"
        if self.shown is None:
            return brightest(built, ray, None, darkest)
        values, (low, high) = self.shown[tuple(ray.T)].astype(float), self.limits
        shades = np.nan_to_num((high - values if darkest else values - low) / (high - low)).clip(0, 1)
        if self.lit is not None:
            light = self.lit.along(ray, shades).cumsum()
            if light[-1] <= _FAINTEST:
                return None
            is_seen = np.diff(light, prepend=0) > 0
            return _inwards(ray, int(np.argmax(light >= light[-1] / 2)), shades * is_seen)
        if self.rendering == "iso":
            shades = values > self.surface
        elif self.rendering == "attenuated_mip":
            shades = shades * np.exp(-self.attenuation * (shades.cumsum() - 1))
        if not (shades > _FAINTEST).any():
            return None
        if self.rendering not in ("iso", "attenuated_mip"):
            return brightest(built, ray, self.shown, darkest)
        return _inwards(ray, int(shades.argmax()), values)


def _inwards(ray: np.ndarray, at: int, values: np.ndarray) -> Voxel:
    """From a structure's skin on along the ray, while the values rise."""
    while at + 1 < len(ray) and values[at + 1] > values[at]:
        at += 1
    return tuple(ray[at].tolist())


def _filled(path: Sequence[np.ndarray], spacing: float) -> np.ndarray:
    """Interpolate a path, so that its points are at most ``spacing`` apart."""
    parts = [
        np.linspace(start, end, 1 + int(np.abs(end - start).max() / spacing), endpoint=False)
        for start, end in pairwise(path)
    ]
    return np.concatenate([*parts, [path[-1]]])
