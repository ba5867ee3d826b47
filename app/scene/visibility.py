"""How much each voxel along a ray adds to the lit view, so that a click picks what is seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.scene.anatomy import TISSUE, Anatomy, CutFace
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.scene.looks import anatomy_extinction


class Visibility(NamedTuple):
    appearance: Appearance
    shape: Sequence[int]
    spacing: Sequence[float]
    anatomy: Anatomy | None = None
    face: CutFace | None = None

    def along(self, ray: np.ndarray, shades: np.ndarray) -> np.ndarray:
        """The share of a pixel's light that comes from each of its ray's voxels, given from front to back."""
        look, clip = self.appearance.look, self.appearance.clip
        step = (np.linalg.norm((ray[-1] - ray[0]) * self.spacing) + min(self.spacing)) / len(ray)
        own, tissue = look.extinction(shades) * step / min(self.spacing), np.zeros(len(ray))
        if self.anatomy is not None:
            density = np.interp(
                self.anatomy.texture[(*(ray // self.anatomy.texel).T, 3)] / 255, TISSUE, (0, 1)
            )
            width = np.multiply(self.shape, self.spacing).max()
            tissue = anatomy_extinction(look.anatomy)[1] * density**2 * step / width
        if clip is not None:
            depth = clip.depth(self.shape)
            depths, (first, last) = ray @ depth[:3] + depth[3], clip.kept
            is_kept = (first <= depths) & (depths <= last)
            own, tissue = own * (is_kept | clip.spares_result), tissue * is_kept
            changes = np.diff(is_kept.astype(int))
            at_face = np.flatnonzero(changes if clip.thickness is None else changes < 0)
            if self.face is not None and len(at_face):
                at, (low, high) = at_face[0] + (changes[at_face[0]] > 0), self.face.span
                if low + self.face.texture[tuple(ray[at])] / 65535 * (high - low) >= self.face.air:
                    tissue[at] = 1e3
        in_front = np.cumsum(own + tissue) - own - tissue
        return np.exp(-in_front) * (1 - np.exp(-own))
