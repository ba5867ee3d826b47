"""Joins two places of the mask along the brightest way between them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_maxtree.base.edits import Voxel
from napari_maxtree.kernels.repair.territories import stamp_balls
from napari_maxtree.kernels.repair.ways import cheapest_way
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.prepare.filters import smoothed
from napari_maxtree.repair.vessels import Box, Vessels

_MOST_VOXELS = 1 << 23
_DARK_COST = 0.2  # a step in the background costs 36 times one in the vessel


class Heights(NamedTuple):
    """The smoothed scan in a box, with the background at 0 and the vessel's axis at 1."""

    values: np.ndarray
    noise: float

    def costs(self) -> np.ndarray:
        return (self.values.clip(0, 1) + np.float32(_DARK_COST)) ** -2


def join_at(vessels: Vessels, one: Voxel, two: Voxel) -> Correction:
    """Join the vessels at two voxels of the mask. A voxel near a free end means that end."""
    places = [_end_near(vessels, vessels.place_at(each)) for each in (one, two)]
    ends = vessels.positions[places]
    room = np.linalg.norm(ends[1] - ends[0]) / 3 + 2 * vessels.radii[places].max() + 3 * vessels.spacing.min()
    box = vessels.box_around(ends, room)
    if vessels.image[box].size > _MOST_VOXELS:
        raise ValueError("These places are too far apart to join.")
    costs = heights_in(vessels, box, places).costs()
    start, stop = vessels.voxel_in_box(ends, box)
    goals = np.zeros(costs.shape, bool)
    goals[tuple(stop)] = True
    way = cheapest_way(costs, vessels.spacing.tolist(), start, goals) + [side.start for side in box]
    if vessels.mask.binary[tuple(way.T)].all():
        raise ValueError("These places are joined already. Click on either side of a gap.")
    return tube_along(vessels, way, *places)


def heights_in(vessels: Vessels, box: Box, places: list[int]) -> Heights:
    """The vessel's brightness is taken near the ``places``."""
    spacing = vessels.spacing
    sigma = max(spacing.min(), min(map(vessels.width_near, places)) / 3)
    grey = np.nan_to_num(vessels.image[box].astype(np.float32), posinf=0, neginf=0)
    grey = smoothed(-grey if vessels.dark else grey, float(sigma), spacing.tolist(), None, Workers(1))
    outside = grey[~vessels.mask.binary[box]]
    outside = outside[:: len(outside) // 4000 + 1] if len(outside) else np.array([grey.min()])
    low, background = np.quantile(outside, [0.16, 0.5])
    near = np.concatenate([vessels.stretch(each, 4 * sigma) for each in places])
    axis = np.median(grey[tuple(vessels.voxel_in_box(vessels.positions[near], box).T)])
    contrast = max(axis - background, background - low) or 1
    return Heights(((grey - background) / contrast).astype(np.float32), float((background - low) / contrast))


def tube_along(vessels: Vessels, way: np.ndarray, start: int, stop: int) -> Correction:
    """A tube round the voxels of a way between two places. Onto a vessel's side, it keeps the end's width."""
    widths, is_end = (
        [vessels.width_near(each) for each in (start, stop)],
        np.isin([start, stop], vessels.free_ends),
    )
    if not is_end.all():
        widths = [widths[is_end.argmax()] if is_end.any() else min(widths)] * 2
    along = np.linspace(0, len(way) - 1, 3 * len(way) + 1)
    points = np.transpose([np.interp(along, np.arange(len(way)), each) for each in way.T])
    straight = np.linspace(points[0], points[-1], len(points))
    sigma = 3 * max(1.5, min(widths) / vessels.spacing.min())
    positions = (straight + gaussian_filter1d(points - straight, sigma, 0, mode="constant")) * vessels.spacing
    radii = np.linspace(widths[0], widths[1], len(points))
    box = vessels.box_around(positions, radii)
    tube = np.zeros(vessels.image[box].shape, np.uint8)
    stamp_balls(tube, vessels.in_box(positions, box), radii, vessels.spacing.tolist(), 1)
    return Correction.of("join", vessels.labels[start], tube.view(bool), box)


def _end_near(vessels: Vessels, place: int) -> int:
    near = vessels.stretch(place, 4 * vessels.width_near(place) + 4 * vessels.spacing.min())
    ends = near[np.isin(near, vessels.free_ends)]
    return int(ends[np.abs(ends - place).argmin()]) if len(ends) else place
