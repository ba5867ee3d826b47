"""Prepares a network for drawing. It is measured in the file's axis order and drawn in the layer's."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_maxtree.base.wording import short
from napari_maxtree.export.figure_marks import Key
from napari_maxtree.network.report import MEASURES, measure_of, unit_of
from napari_maxtree.network.totals import pieces
from napari_maxtree.session.tube_mesh import Polylines

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network
    from napari_maxtree.network.routes import Route

LOCAL_DIAMETER = "local_diameter"
# From low to high. All are strong, since they lie on white vessels as often as on black ground.
_PALETTE = ((60, 90, 255), (0, 180, 235), (20, 190, 50), (250, 175, 0), (245, 30, 30))
_UNMEASURED = (150, 150, 150)
_OUTLIERS = 5  # percent at each end, which do not affect the range of the colours


class Shading(NamedTuple):
    """A value for each point, and the range that the colours span."""

    values: np.ndarray
    low: float
    high: float
    key: Key

    def colours(self, places: np.ndarray) -> np.ndarray:
        """The RGB colours, from 0 to 1, of the points with these indices."""
        values, stops = self.values[places], np.linspace(self.low, self.high, len(_PALETTE))
        colours = np.column_stack([np.interp(values, stops, channel) for channel in np.transpose(_PALETTE)])
        colours[np.isnan(values)] = _UNMEASURED
        return colours / 255


@dataclass(frozen=True, eq=False)
class DrawnNetwork:
    """A network and its layer's axis order: the layer's voxels are ``stored.transpose(order)``."""

    network: "Network"
    order: tuple[int, ...]

    @cached_property
    def polylines(self) -> Polylines:
        lines = self.network.lines
        return self._in_layer_order(lines.points / self.network.spacing, lines.radii, lines.rows)

    def polylines_of(self, route: "Route") -> Polylines:
        return self._in_layer_order(route.points, route.diameters / 2, 0 * route.rows)

    def stored(self, place: int) -> np.ndarray:
        """A point of `polylines` as a voxel index of the file."""
        return self.network.lines.points[place] / self.network.spacing

    def voxel(self, place: int) -> tuple[float, ...]:
        """A point of `polylines`, rounded enough to be written down."""
        return tuple(self.polylines.points[place].round(2).tolist())

    def are_joined(self, one: int, two: int) -> bool:
        network = self.network
        piece_of = pieces(network.ends, len(network.nodes.degrees))[
            network.ends[network.lines.rows[[one, two]], 0]
        ]
        return bool(piece_of[0] == piece_of[1])

    def place_near(self, voxel: np.ndarray) -> int | None:
        """The index of the point nearest to a voxel of the file. None if the voxel is in no vessel."""
        if not len(self.network):
            return None
        nearest = self.network.nearest(voxel)
        reach = self.network.lines.radii[nearest.place] + max(self.network.spacing)
        return nearest.place if nearest.distance <= reach else None

    def shading(self, measure: str) -> Shading:
        lines, is_local = self.network.lines, measure == LOCAL_DIAMETER
        values = 2 * lines.radii if is_local else measure_of(self.network, measure)[lines.rows].astype(float)
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = np.percentile(known, [_OUTLIERS, 100 - _OUTLIERS]).tolist()
        high = high if high > low + 1e-3 * abs(low) else low + max(0.01 * abs(low), 1e-2 * (low == 0))
        digits = 3 if high - low > 0.05 * high else 4
        least, first, middle, last, most = (
            short(each, digits) for each in (known.min(), low, (low + high) / 2, high, max(known.max(), high))
        )
        labels = first if least == first else f"≤ {first}", middle, last if most == last else f"≥ {last}"
        title = "Diameter" if is_local else MEASURES[measure].title
        unit = unit_of("diameter" if is_local else measure, self.network)
        return Shading(values, low, high, Key(f"{title} in {unit}" if unit else title, _PALETTE, labels))

    def _in_layer_order(self, voxels: np.ndarray, radii: np.ndarray, rows: np.ndarray) -> Polylines:
        order = list(self.order)
        return Polylines(voxels[:, order], radii, rows, np.array(self.network.spacing)[order])
