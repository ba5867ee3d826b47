"""Thins a mask once, and keeps what is needed to prune it at any length."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_maxtree.base.arrays import bounding_box, check_size
from napari_maxtree.base.memory import require_memory
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.network.links import Links, link_voxels
from napari_maxtree.kernels.network.sections import Lumen
from napari_maxtree.kernels.network.spurs import protrusions
from napari_maxtree.kernels.network.thinning import BEYOND, INSIDE, sort_by_level, thin
from napari_maxtree.kernels.segment.components import label_components
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.workers import Workers

_LEVEL_WIDTH = 0.5  # in steps of the finest axis
_MOST_LEVELS = 4096
_SMALL = 1 << 20  # voxels; below this, checking the free memory would be much of the work
_BYTES_A_POINT = 600
_WITHIN = (slice(1, -1),) * 3


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A thinned mask. All arrays are 3-D: a 2-D image is one slice."""

    shape: tuple[int, ...]  # the image's own
    box: tuple[slice, ...]  # the part of the image that the grid covers
    grid: np.ndarray  # the filled mask, with a margin
    lumen: Lumen
    voxels: np.ndarray  # flat indices into the grid
    positions: np.ndarray  # index × spacing
    inscribed: np.ndarray
    volumes: np.ndarray  # the part of the mask's volume that each voxel stands for
    links: Links
    protrusions: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        """The filled mask within `box`."""
        return self.grid[_WITHIN].view(bool)

    def suggested_prune(self) -> float:
        """The typical vessel's diameter, or the height of a bump of a voxel or two if that is more."""
        least = max(2.5 * min(self.lumen.spacing), 1.5 * max(self.lumen.spacing))
        radii = self.inscribed[self.protrusions > least]
        return float(f"{max(least, 2 * np.median(radii) if len(radii) else 0):.2g}")

    def image(self, kept: np.ndarray) -> np.ndarray:
        """Draw the ``kept`` voxels as a bool image, thinned again to remove the stubs of pruned spurs."""
        grid = np.zeros(self.grid.shape, np.uint8)
        grid.reshape(-1)[self.voxels] = INSIDE
        for chosen, keep_ends in ((~kept, False), (kept, True)):
            voxels = self.voxels[chosen].astype(np.int32)
            grid.reshape(-1)[self.voxels] &= INSIDE
            thin(grid, voxels, np.array([0, len(voxels)]), lambda _: None, keep_ends)
        image = np.zeros(self.shape, bool)
        as_volume(image)[self.box] = grid[_WITHIN]
        return image


def thin_mask(
    mask: np.ndarray, spacing: tuple[float, ...], workers: Workers, report: Callable[[float], object]
) -> Skeleton:
    """Fill a bool mask's cavities, and thin it."""
    is_flat = mask.ndim == 2
    steps = (min(spacing), *spacing) if is_flat else spacing
    box = bounding_box(as_volume(mask))
    cropped = as_volume(mask)[box]
    padded_shape = tuple(size + 2 for size in cropped.shape)
    if cropped.size > _SMALL:
        check_size(padded_shape, 10 if is_flat else 28, "finding centrelines")
    grid = np.full(padded_shape, BEYOND, np.uint8)
    grid[_WITHIN] = cropped
    if not is_flat:
        _fill_cavities(grid, workers)
    report(0.1)
    distances = as_volume(_wall_distances(grid[_WITHIN][0] if is_flat else grid[_WITHIN], spacing, workers))
    report(0.3)

    deepest = float(distances.max())
    width = max(_LEVEL_WIDTH * min(steps), deepest / _MOST_LEVELS)
    width *= 1 - 1e-9  # so that rounding cannot move a whole number of steps into the level below
    ordered, level_starts = sort_by_level(distances, width, int(deepest / width) + 1)
    thinned = grid.copy()
    absorbed = thin(thinned, ordered, level_starts, lambda done: report(0.3 + 0.6 * done))
    voxels = np.sort(ordered[thinned.reshape(-1)[ordered] != 0]).astype(np.int64)

    indices = np.stack(np.unravel_index(voxels, grid.shape), axis=1) - 1
    inscribed = distances[tuple(indices.T)]
    volumes = (absorbed[voxels] + 1) * math.prod(spacing)
    del distances, ordered, absorbed
    if cropped.size > _SMALL:
        require_memory(_BYTES_A_POINT * len(voxels), "the graph of centrelines", "filter the noise out first")
    positions = (indices + [part.start for part in box]) * np.array(steps)
    links = link_voxels(thinned, voxels, positions)
    report(0.95)
    lumen = Lumen(grid.reshape(-1), grid.strides, steps, is_flat)  # type: ignore[arg-type]
    lengths = protrusions(links, positions, inscribed)
    return Skeleton(mask.shape, box, grid, lumen, voxels, positions, inscribed, volumes, links, lengths)


def _fill_cavities(grid: np.ndarray, workers: Workers) -> None:
    """Fill cavities, which would thin to closed sheets. Component 1 is the outer background."""
    pieces = label_components((grid != INSIDE).view(np.uint8), 6, workers)
    grid[pieces > 1] = INSIDE


def _wall_distances(mask: np.ndarray, spacing: tuple[float, ...], workers: Workers) -> np.ndarray:
    """Distances to the vessel wall. The image's edge counts as a wall only if there is no background."""
    if not mask.all():
        return zone_distances(mask, EUCLIDEAN, spacing, workers)
    return zone_distances(np.pad(mask, 1), EUCLIDEAN, spacing, workers)[_WITHIN[: mask.ndim]].copy()
