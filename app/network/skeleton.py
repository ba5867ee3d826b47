"""Thins a mask once, and keeps what is needed to prune it at any length."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import bounding_box, check_size
from napari_maxtree.base.memory import require_memory
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.network.dents import DENTS, PINHOLE, find_dents
from napari_maxtree.kernels.network.links import Links, link_voxels
from napari_maxtree.kernels.network.loops import open_false_loops
from napari_maxtree.kernels.network.neighbourhood import BEYOND, INSIDE
from napari_maxtree.kernels.network.sections import Lumen
from napari_maxtree.kernels.network.spurs import protrusions
from napari_maxtree.kernels.network.thinning import Depths, sort_by_level, thin
from napari_maxtree.kernels.segment.components import label_components
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.network.labels import label_groups

_LEVEL_WIDTH = 0.5  # in steps of the finest axis
_MOST_LEVELS = 4096
_BUMP_FINEST, _BUMP_COARSEST = 2.5, 1.5  # in steps of these axes
_GROUP_STEP = 4  # between the grid's values for labels that touch, which keeps its lowest bits
_SMALL = 1 << 20  # voxels; below this, checking the free memory would be much of the work
_BYTES_A_POINT = 600
_WITHIN = (slice(1, -1),) * 3


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A thinned mask. All arrays are 3-D: a flat image is one slice, along the first axis."""

    shape: tuple[int, ...]  # the image's own
    corner: tuple[int, ...]  # its place in a larger one
    spacing: tuple[float, ...]
    axes: tuple[int, ...]  # the grid's axis for each of the image's
    box: tuple[slice, ...]  # the part of the image that the grid covers
    grid: np.ndarray  # the filled mask, with a margin
    lumen: Lumen
    voxels: np.ndarray  # flat indices into the grid
    positions: np.ndarray  # index × spacing
    inscribed: np.ndarray
    volumes: np.ndarray  # the part of the mask's volume that each voxel stands for
    labels: np.ndarray | None  # of a label image
    on_edge: np.ndarray  # of the image
    links: Links
    protrusions: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        """The filled mask within `box`."""
        return self.grid[_WITHIN] != 0

    def cropped(self, image: np.ndarray) -> np.ndarray:
        """A view of the part of an image that `mask` covers."""
        return on_grid_axes(image, self.axes)[self.box]

    def image(self, kept: np.ndarray) -> np.ndarray:
        """Draw the ``kept`` voxels as a bool image, thinned again to remove the stubs of pruned spurs."""
        grid, voxels = np.zeros(self.grid.shape, np.uint8), self.voxels[kept].astype(np.int32)
        grid.reshape(-1)[voxels] = INSIDE
        no_depths = Depths.of(np.zeros((0, 0, 0), np.float32), self.lumen.spacing)
        thin(grid, voxels, np.array([0, len(voxels)]), no_depths, np.zeros(grid.size, np.int32), Workers(1))
        image = np.zeros(self.shape, bool)
        self.cropped(image)[:] = grid[_WITHIN]
        return image


class _Thinned(NamedTuple):
    voxels: np.ndarray
    positions: np.ndarray
    inscribed: np.ndarray
    counts: np.ndarray
    degrees: np.ndarray
    others: np.ndarray


def thin_mask(
    mask: np.ndarray,
    spacing: tuple[float, ...],
    workers: Workers,
    report: Callable[[float], object],
    corner: Sequence[int] = (),
) -> Skeleton:
    """Fill a mask's cavities and pinholes, and thin it. Unless it is bool it has labels, which stay apart.

    If it is a part of an image, at ``corner``, then positions are those in the image.
    """
    is_flat, (axes, steps) = mask.ndim == 2 or 1 in mask.shape, _grid_axes(mask.shape, spacing)
    box = bounding_box(on_grid_axes(mask, axes))
    cropped = on_grid_axes(mask, axes)[box]
    padded_shape = tuple(size + 2 for size in cropped.shape)
    if cropped.size > _SMALL:
        check_size(padded_shape, 10 if is_flat else 28, "finding centrelines")
    corner, first = tuple(corner) or (0,) * mask.ndim, np.array([part.start - 1 for part in box])
    first[list(axes)] += corner

    groups = cropped.view(np.uint8) if mask.dtype == bool else label_groups(cropped)
    count = 1 if mask.dtype == bool else max(int(groups.max()), 1)
    parts: list[_Thinned] = []
    grid, taken = np.empty(0, np.uint8), 0
    for group in range(count):
        own, dents = _filled(groups if count == 1 else groups == group + 1, is_flat, workers)
        if count > 1:
            own[_WITHIN][(groups != 0) & (groups != group + 1)] = 0
        if group:
            own[(own == INSIDE) & (grid != 0)] = 0
        part = _thin_grid(
            own,
            dents,
            first,
            steps,
            is_flat,
            workers,
            lambda done: report(0.9 * (len(parts) + done) / count),
        )
        if group:
            grid[own == INSIDE] = INSIDE + _GROUP_STEP * group
        else:
            grid = own
        parts.append(part._replace(others=part.others + taken))
        taken += len(part.voxels)
    voxels, positions, inscribed, counts, degrees, others = map(np.concatenate, zip(*parts, strict=True))

    origin = tuple((first * steps).tolist())
    lumen = Lumen(grid.reshape(-1), grid.strides, tuple(steps.tolist()), is_flat, origin)  # type: ignore[arg-type]
    links, pieces = open_false_loops(
        lumen, Links(np.append(0, degrees.cumsum()), others), voxels, positions, inscribed
    )
    report(0.95)
    longest_stub = 0.999 * _least_prune(lumen.spacing)
    lengths = protrusions(lumen, links, voxels, positions, inscribed, pieces, longest_stub)
    faces = [side * stride for stride in grid.strides[is_flat:] for side in (1, -1)]
    on_edge = (lumen.grid[voxels[:, None] + faces] == BEYOND).any(axis=1)
    labels = None if mask.dtype == bool else _piece_labels(cropped, voxels, pieces)
    volumes = counts * math.prod(spacing)
    return Skeleton(
        mask.shape,
        corner,
        spacing,
        axes,
        box,
        grid,
        lumen,
        voxels,
        positions,
        inscribed,
        volumes,
        labels,
        on_edge,
        links,
        lengths,
    )


def _grid_axes(shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[tuple[int, ...], np.ndarray]:
    """The grid's axis for each of the image's, and the grid's spacing."""
    axes = (1, 2) if len(shape) == 2 else (0, 1, 2)
    if len(shape) == 3 and 1 in shape:
        axes = tuple(np.insert([1, 2], shape.index(1), 0).tolist())
    steps = np.zeros(3)
    steps[list(axes)] = spacing
    steps[0] = steps[1:].min() if len(shape) == 2 or 1 in shape else steps[0]
    return axes, steps


def flat_thickness(shape: tuple[int, ...], spacing: tuple[float, ...]) -> float | None:
    """That of an image's only slice: 1 in 2-D, and None for a volume."""
    return 1 if len(shape) == 2 else spacing[shape.index(1)] if 1 in shape else None


def least_prune(shape: tuple[int, ...], spacing: tuple[float, ...]) -> float:
    return _least_prune(tuple(_grid_axes(shape, spacing)[1].tolist()))


def _least_prune(spacing: tuple[float, ...]) -> float:
    """The height of a bump of a voxel or two."""
    return float(f"{max(_BUMP_FINEST * min(spacing), _BUMP_COARSEST * max(spacing)):.2g}")


def on_grid_axes(image: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return image[None] if image.ndim == 2 else image.transpose(np.argsort(axes))


def _filled(mask: np.ndarray, is_flat: bool, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """The mask on a grid with a margin, without pinholes and cavities; and the flat indices of its dents."""
    grid = np.full([size + 2 for size in mask.shape], BEYOND, np.uint8)
    grid[_WITHIN] = mask
    flat, (plane, row, _), found = grid.reshape(-1), grid.strides, []
    for fewest in DENTS[is_flat]:
        found.append(np.concatenate(workers.share(partial(find_dents, flat, row, plane, fewest), grid.size)))
        flat[found[-1][:, 0]] = INSIDE
    if not is_flat:
        _fill_cavities(grid, workers)
    found[0] = found[0][found[0][:, 1] < PINHOLE[is_flat]]
    return grid, _outer(flat, grid.strides[int(is_flat) :], [each[:, 0] for each in found])


def _outer(grid: np.ndarray, strides: tuple[int, ...], rounds: list[np.ndarray]) -> np.ndarray:
    """Of the dents of each round, those that open to the background. The others lay in a cavity."""
    opened = []
    for dents in rounds[::-1]:
        for _ in range(2):
            is_open = np.any([grid[dents + way * each] == 0 for each in strides for way in (1, -1)], axis=0)
            opened.append(dents[is_open])
            grid[opened[-1]], dents = 0, dents[~is_open]
    outer = np.concatenate(opened)
    grid[outer] = INSIDE
    return outer


def _thin_grid(
    grid: np.ndarray,
    dents: np.ndarray,
    corner: np.ndarray,
    steps: np.ndarray,
    is_flat: bool,
    workers: Workers,
    report: Callable[[float], object],
) -> _Thinned:
    """Thin a copy of the grid. The grid loses its dents again, which would add to volumes and radii."""
    report(0.1)
    mask, spacing = grid[_WITHIN][0] if is_flat else grid[_WITHIN], tuple(steps[int(is_flat) :].tolist())
    distances = as_volume(_wall_distances(mask, spacing, workers))
    report(0.3)
    deepest = max(
        workers.share(lambda start, stop: float(distances.reshape(-1)[start:stop].max()), distances.size)
    )
    width = max(_LEVEL_WIDTH * steps.min(), deepest / _MOST_LEVELS)
    width *= 1 - 1e-6  # so that rounding cannot move a whole number of steps into the level below
    ordered, level_starts = sort_by_level(distances, width, int(deepest / width) + 1, workers)
    thinned = grid.copy()
    absorbed, dents = np.zeros(grid.size, np.int32), dents[grid.reshape(-1)[dents] == INSIDE]
    absorbed[dents] = -1
    depths = Depths.of(distances, tuple(steps.tolist()))
    thin(
        thinned,
        ordered,
        level_starts,
        depths,
        absorbed,
        workers,
        lambda done: report(0.3 + 0.7 * done),
        tuple(corner.tolist()),
    )
    voxels = np.concatenate(workers.share(partial(_inside, thinned.reshape(-1)), grid.size))
    indices = np.stack(np.unravel_index(voxels, grid.shape), axis=1)
    inscribed, counts = distances[tuple(indices.T - 1)].astype(np.float64), absorbed[voxels] + 1
    grid.reshape(-1)[dents] = 0
    counts += grid.reshape(-1)[voxels] == 0
    grid.reshape(-1)[voxels] = INSIDE
    del ordered, absorbed
    if grid.size > _SMALL:
        require_memory(_BYTES_A_POINT * len(voxels), "the graph of centrelines", "filter the noise out first")
    positions = (corner + indices) * steps
    first, others = link_voxels(thinned, voxels, positions)
    return _Thinned(voxels, positions, inscribed, counts, np.diff(first), others)


def _inside(grid: np.ndarray, start: int, stop: int) -> np.ndarray:
    return start + np.flatnonzero((grid[start:stop] & INSIDE).view(bool))


def _piece_labels(labels: np.ndarray, voxels: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Each voxel's label, from its whole piece: the voxel itself may lie in a hole that was filled."""
    indices = np.unravel_index(voxels, [size + 2 for size in labels.shape])
    found, of_piece = (
        labels[tuple(each - 1 for each in indices)].astype(np.int64),
        np.zeros(len(voxels), np.int64),
    )
    of_piece[pieces[found != 0]] = found[found != 0]
    return of_piece[pieces]


def _fill_cavities(grid: np.ndarray, workers: Workers) -> None:
    """Fill cavities, which would thin to closed sheets. Component 1 is the outer background."""
    pieces = label_components((grid != INSIDE).view(np.uint8), 6, workers)
    flat, numbers = grid.reshape(-1), pieces.reshape(-1)
    workers.share(
        lambda start, stop: np.copyto(flat[start:stop], INSIDE, where=numbers[start:stop] > 1), grid.size
    )


def _wall_distances(mask: np.ndarray, spacing: tuple[float, ...], workers: Workers) -> np.ndarray:
    """Distances to the vessel wall. The image's edge counts as a wall only if there is no background."""
    if not mask.all():
        return zone_distances(mask, EUCLIDEAN, spacing, workers, np.float32)
    return zone_distances(np.pad(mask, 1), EUCLIDEAN, spacing, workers, np.float32)[
        _WITHIN[: mask.ndim]
    ].copy()
