"""Slices of the unfiltered scan as pictures: under a result's colours, or under a mask's outline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from napari_maxtree.export.figure_facing import Facing, Turn, nearest_turn
from napari_maxtree.scene.looks import Look

Limits = tuple[float, float]

OUTLINE = (255, 107, 51)  # of the mask

_SHADES = np.linspace(0, 1, 256)
_MOST_TINT = 0.7  # the scan stays visible under it
_FILL = 0.94  # of a plane's widget


def to_bytes(values: np.ndarray, limits: Sequence[float]) -> np.ndarray:
    """From 0 at the first limit to 255 at the second. NaN gives 0."""
    shades = (values.astype(np.promote_types(values.dtype, np.float32)) - limits[0]) / (limits[1] - limits[0])
    return (255 * np.fmin(np.fmax(shades, 0), 1) + 0.5).astype(np.uint8)


def inner_edge(inside: np.ndarray) -> np.ndarray:
    rim = np.pad(inside, 1, "edge")
    return inside & ~(rim[:-2, 1:-1] & rim[2:, 1:-1] & rim[1:-1, :-2] & rim[1:-1, 2:])


def tinted(greys: np.ndarray, shades: np.ndarray, look: Look, hues: np.ndarray | None = None) -> np.ndarray:
    """A grey slice under a result's shades, in the look's colours or else in ``hues``. All are uint8."""
    picture, is_seen = np.repeat(greys[..., None], 3, axis=-1), shades > 255 * look.onset
    shades, strongest = shades[is_seen], look.extinction(_SHADES).max() or 1
    tint = _MOST_TINT * (1 - np.exp(-8 * look.extinction(_SHADES) / strongest))[shades, None]
    if hues is None:
        colours = look.colours(_SHADES / 2)[shades]  # its pale end would vanish on bright tissue
    else:
        colours = hues[is_seen, :3] / hues[is_seen, :3].max(axis=1, keepdims=True, initial=1)
    picture[is_seen] = np.rint((1 - tint) * picture[is_seen] + 255 * tint * colours)
    return picture


class PlaneLayout(NamedTuple):
    """How the slices along one array axis lie in a picture."""

    axis: int
    turn: Turn
    axes: list[int]  # of the array, along the picture's x and y
    steps: np.ndarray  # in voxels, from one pixel to the next
    corner: np.ndarray  # the voxel at the picture's top left
    size: tuple[int, int]
    pixel: float  # its length

    @classmethod
    def of(
        cls,
        linear: np.ndarray,
        shape: Sequence[int],
        facing: Facing,
        patient: bool,
        size: tuple[int, int],
        zoom: float,
        anchor: Sequence[float],
    ) -> "PlaneLayout":
        """``linear`` is as for `nearest_turn`. Zooming in from 1 leaves the voxel ``anchor`` in its place."""
        axis, turn = nearest_turn(linear, facing, patient)
        axes = [each for each in range(3) if each != axis][:: 1 if turn.swapped else -1]
        spacing, counts = np.linalg.norm(linear, axis=0)[axes], np.take(shape, axes)
        pixel = float((spacing * counts / size).max() / _FILL / zoom)
        steps = pixel / spacing * np.where([turn.mirrored, turn.upside_down], -1, 1)
        centre = np.take(anchor, axes) + ((counts - 1) / 2 - np.take(anchor, axes)) / zoom
        return cls(axis, turn, axes, steps, centre - steps * size / 2, size, pixel)

    def pixel_of(self, voxel: Sequence[float]) -> np.ndarray:
        return (np.take(voxel, self.axes) - self.corner) / self.steps

    def voxel_at(self, pixel: Sequence[float], index: float) -> np.ndarray:
        voxel = np.full(3, float(index))
        voxel[self.axes] = self.corner + self.steps * pixel
        return voxel

    def picture(self, scan: np.ndarray, index: int, window: Limits) -> np.ndarray:
        return self._resampled(to_bytes(self._slice(scan, index), window))

    def outline(self, mask: np.ndarray, index: int) -> np.ndarray:
        """The pixels just inside the mask's wall."""
        return inner_edge(self._resampled((self._slice(mask, index) != 0) * np.uint8(255)) > 127)

    def _slice(self, volume: np.ndarray, index: int) -> np.ndarray:
        return volume.transpose(self.axis, *self.axes[::-1])[index]

    def _resampled(self, values: np.ndarray) -> np.ndarray:
        (across, down), (left, top) = self.steps, self.corner + 0.5
        image = Image.fromarray(np.ascontiguousarray(values))
        placing = across, 0, left, 0, down, top
        return np.asarray(
            image.transform(self.size, Image.Transform.AFFINE, placing, Image.Resampling.BILINEAR)
        )
