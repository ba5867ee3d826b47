"""A scan and its mask as seen along a path: straightened, and in true cross-sections."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.network.skeleton import Skeleton, on_grid_axes
from napari_maxtree.network.walls import Field

_ACROSS = 2.0  # the pictures reach this many of the path's greatest radii from its axis
_SIDE = 97  # samples across them


class Resliced(NamedTuple):
    values: np.ndarray  # NaN outside the image
    inside: np.ndarray  # from 0 to 1: the mask's outline is at a half


class Reslicer(NamedTuple):
    mask: Field
    scan: Field
    positions: np.ndarray
    axes: np.ndarray
    radius: float
    is_flat: bool

    @property
    def half_width(self) -> float:
        return _ACROSS * self.radius + 2 * float(self.scan.spacing.min())

    def straightened(self, degrees: float = 0.0) -> Resliced:
        """A column for each point, in the plane that is turned so far round the path."""
        angle = 0.0 if self.is_flat else np.radians(degrees)
        ways = np.cos(angle) * self.axes[:, 0] + np.sin(angle) * self.axes[:, 1]
        return self._at(self.positions + self._offsets[:, None, None] * ways)

    def section(self, index: int) -> Resliced:
        """Square to the path at a point. In a flat image it is the patch around the point."""
        first, second = self.axes[index]
        second = np.cross(second, first) if self.is_flat else second
        return self._at(
            self.positions[index] + self._offsets[:, None, None] * first + self._offsets[:, None] * second
        )

    def window(self) -> tuple[float, float]:
        """The values to draw black and white."""
        values = self.straightened().values
        values = values[np.isfinite(values)]
        low, high = np.quantile(values, (0.01, 0.995)).tolist() if len(values) else (0, 1)
        return low, high if high > low else low + max(abs(low), 1)

    @property
    def _offsets(self) -> np.ndarray:
        return np.linspace(-self.half_width, self.half_width, _SIDE)

    def _at(self, positions: np.ndarray) -> Resliced:
        return Resliced(self.scan.at(positions), np.nan_to_num(self.mask.at(positions)))


class Grey(NamedTuple):
    scan: Field
    walls: Field  # the same, with the vessel bright


def fields_along(
    skeleton: Skeleton, positions: np.ndarray, radii: np.ndarray, image: np.ndarray | None
) -> tuple[Field, Grey | None]:
    """The parts of the mask and of the grey image around a path. Of labels, the mask has only the path's."""
    spacing = np.array(skeleton.lumen.spacing)
    shape = np.array(on_grid_axes(np.broadcast_to(False, skeleton.shape), skeleton.axes).shape)
    margin = 3.5 * radii.max() + 5 * spacing.max()
    low = np.floor((positions.min(axis=0) - margin) / spacing).clip(0, shape - 1).astype(int)
    high = np.ceil((positions.max(axis=0) + margin) / spacing + 1).clip(1, shape).astype(int)
    starts, grid = np.array([part.start for part in skeleton.box]), skeleton.grid[1:-1, 1:-1, 1:-1]
    corner = np.maximum(low, starts)
    groups = grid[tuple(map(slice, corner - starts, high - starts))]
    on_path = groups[
        tuple((np.rint(positions / spacing).astype(int) - corner).clip(0, np.array(groups.shape) - 1).T)
    ]
    own = np.bincount(on_path, on_path > 0).argmax() or 1
    mask = Field(groups == own, spacing, shape.tolist(), corner.tolist(), is_mask=True)
    if image is None:
        return mask, None
    part = on_grid_axes(image, skeleton.axes)[tuple(map(slice, low, high))]
    scan = Field(part.astype(np.result_type(part.dtype, np.float32)), spacing, shape.tolist(), low.tolist())
    around = np.concatenate(
        [positions + way * (2 * radii + spacing.max())[:, None] for way in (*np.eye(3), *-np.eye(3))]
    )
    inner, outer = scan.at(positions), scan.at(around[mask.at(around) == 0])
    inner, outer = (each[np.isfinite(each)] for each in (inner, outer))
    is_dark = len(inner) and len(outer) and np.median(inner) < np.median(outer)
    return mask, Grey(scan, scan._replace(values=-scan.values) if is_dark else scan)
