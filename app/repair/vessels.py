"""A mask with its centrelines, in one axis order, and what a click on it means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_maxtree.base.edits import Voxel
from napari_maxtree.mask.mask import Mask
from napari_maxtree.network.network import Network

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Vessels:
    """``mask`` and the grey ``image`` are the network's, transposed by ``order``. Lengths are in its unit.

    A place is the index of a point of the centrelines.
    """

    mask: Mask
    image: np.ndarray
    dark: bool
    network: Network
    order: Sequence[int]

    @cached_property
    def spacing(self) -> np.ndarray:
        return np.take(self.network.spacing, self.order)

    @cached_property
    def positions(self) -> np.ndarray:
        return self.network.lines.points[:, self.order]

    @property
    def radii(self) -> np.ndarray:
        return self.network.lines.radii

    @property
    def rows(self) -> np.ndarray:
        return self.network.lines.rows

    @cached_property
    def labels(self) -> np.ndarray:
        """Of each place."""
        return self.network.branches["label"][self.rows]

    @cached_property
    def free_ends(self) -> np.ndarray:
        """The places at which a vessel ends, other than at the image's edge."""
        first, network = self.network.lines.first, self.network
        return np.stack([first[:-1], first[1:] - 1], axis=1)[network.nodes.kinds[network.ends] == "end"]

    def place_at(self, voxel: Voxel) -> int:
        """The place nearest to a voxel of the mask, in its own radii, so that thin links can be hit."""
        distances = self.distances(np.multiply(voxel, self.spacing))
        distances[self.labels != self.mask.labels[voxel]] = np.inf
        place = int((distances / (self.radii + self.spacing.min())).argmin()) if len(distances) else None
        if place is None or distances[place] > 3 * self.radii[place] + 2 * self.network.suggested_prune:
            raise ValueError("There is no centreline there: this part is no longer than it is wide.")
        return place

    def distances(self, position: np.ndarray) -> np.ndarray:
        offsets = self.positions - position
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def places_of(self, row: int) -> np.ndarray:
        return np.arange(*self.network.lines.first[row : row + 2])

    def stretch(self, place: int, reach: float) -> np.ndarray:
        """The places within ``reach`` of this one along its branch; at least its neighbours."""
        places = self.places_of(self.rows[place])
        along = self.network.lines.lengths[places].cumsum()
        return places[(np.abs(along - along[place - places[0]]) <= reach) | (np.abs(places - place) <= 1)]

    def width_near(self, place: int) -> float:
        """The vessel's usual radius there. That of the place itself may be a tapering tip's."""
        reach = 6 * np.median(self.radii[self.places_of(self.rows[place])])
        return float(np.median(self.radii[self.stretch(place, reach)]))

    def box_around(self, positions: np.ndarray, reach: float | np.ndarray) -> Box:
        reach = np.reshape(reach, (-1, 1))
        low = np.floor((positions - reach).min(axis=0) / self.spacing).clip(min=0)
        high = np.ceil((positions + reach).max(axis=0) / self.spacing + 1).clip(max=self.image.shape)
        return tuple(map(slice, low.astype(int).tolist(), high.astype(int).tolist()))

    def in_box(self, positions: np.ndarray, box: Box) -> np.ndarray:
        """Positions as voxel indices within a box, not rounded."""
        return positions / self.spacing - [side.start for side in box]

    def voxel_in_box(self, positions: np.ndarray, box: Box) -> np.ndarray:
        last = [side.stop - side.start - 1 for side in box]
        return np.rint(self.in_box(positions, box)).clip(0, last).astype(np.intp)

    def depths_along(self, direction: np.ndarray, origin: np.ndarray, box: Box) -> np.ndarray:
        """How far each voxel of a box lies beyond a position, along a unit vector."""
        axes = zip(np.ogrid[box], self.spacing, origin, direction, strict=True)
        return np.asarray(sum((grid * step - at) * share for grid, step, at, share in axes))

    def reaching(self, box: Box) -> np.ndarray:
        """Whether each place's ball may reach into a box."""
        low, high = np.array([(side.start, side.stop - 1) for side in box]).T * self.spacing
        return (np.maximum(low - self.positions, self.positions - high) <= self.radii[:, None]).all(axis=1)
