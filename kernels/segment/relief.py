"""An image as a relief: its levels on a padded grid, its plateaus, and the arrows that lead downhill.

Every array here is flat and covers the padded grid, so a neighbour is one addition away and needs no bounds
test. The padding and whatever is masked out are outside: they stand at the highest level that the type
holds, which is therefore that of voxel 0.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_maxtree.kernels.grid import neighbours
from napari_maxtree.kernels.jit import kernel
from napari_maxtree.kernels.keys import to_keys
from napari_maxtree.kernels.segment.workers import PIECE_VOXELS, Workers, pieces
from napari_maxtree.kernels.threads import Result, split

MARKED = 0  # below every level of the image
_BATCH = 1024  # voxels compared with one neighbour after another, in loops that vectorise


class Grid:
    """An image's grid with one voxel of padding all round, and the threads that work on it."""

    def __init__(self, shape: tuple[int, ...], connectivity: int, workers: Workers) -> None:
        self.image_shape, self.connectivity, self.workers = shape, connectivity, workers
        self.shape = tuple(length + 2 for length in shape)
        self.size = math.prod(self.shape)
        self.offsets = neighbours(connectivity) @ np.array([math.prod(self.shape[-2:]), self.shape[-1], 1])

    def inner(self, padded: np.ndarray) -> np.ndarray:
        """The view of a padded array that covers the image."""
        return padded.reshape(self.shape)[(slice(1, -1),) * len(self.shape)]

    def row_starts(self) -> np.ndarray:
        """Where each of the image's rows starts, with the shape of its other axes."""
        starts = np.arange(1, self.size, self.shape[-1]).reshape(self.shape[:-1])
        return starts[(slice(1, -1),) * starts.ndim]

    def voxel_ranges(self) -> list[tuple[int, int]]:
        """Ranges that cover the image. A voxel's neighbours are in the grid, at most one range away."""
        reach = int(self.offsets[-1])
        count = self.size - 2 * reach
        return split(reach, reach + count, min(len(pieces(count)), count // reach))

    def share_voxels(self, work: Callable[[int, int], Result]) -> list[Result]:
        """Call ``work(start, stop)`` on each of the `voxel_ranges`."""
        return self.workers.map(lambda voxels: work(*voxels), self.voxel_ranges())

    def share_slabs(self, work: Callable[[slice], Result]) -> list[Result]:
        """Call ``work(slab)`` on slices of the image's first axis."""
        first, *rest = self.image_shape
        return self.workers.share(lambda start, stop: work(slice(start, stop)), first, math.prod(rest))

    def pad(self, labels: np.ndarray) -> np.ndarray:
        """An image of labels on this grid, with zeros round it."""
        padded = np.zeros(self.size, labels.dtype)
        self.share_slabs(lambda slab: np.copyto(self.inner(padded)[slab], labels[slab]))
        return padded

    def crop(self, padded: np.ndarray) -> np.ndarray:
        """The image of padded labels, with 0 for the negative ones."""
        labels, inner = np.empty(self.image_shape, padded.dtype), self.inner(padded)
        self.share_slabs(lambda slab: np.maximum(inner[slab], 0, out=labels[slab]))
        return labels

    def look_up(self, table: np.ndarray, padded: np.ndarray) -> np.ndarray:
        """The image ``table[padded]``, with ``table[0]`` for negative labels."""
        image, inner = np.empty(self.image_shape, table.dtype), self.inner(padded)
        self.share_slabs(lambda slab: table.take(inner[slab], out=image[slab], mode="clip"))
        return image


def outside_level(levels: np.ndarray) -> np.unsignedinteger:
    return levels.dtype.type(np.iinfo(levels.dtype).max)


def padded_levels(
    grid: Grid, image: np.ndarray, mask: np.ndarray | None = None, reverse: bool = False
) -> np.ndarray:
    """uint32 or uint64 levels in the image's order, or its ``reverse``, above `MARKED`.

    NaN is outside, as if masked out.
    """
    lowest, wide = 0, image.itemsize == 8  # the keys of floats already leave both ends free
    if image.dtype.kind != "f":
        lowest, highest = sorted(to_keys(np.array([image.min(), image.max()]), reverse).tolist())
        if highest - lowest > 2**64 - 3:
            ranks = np.unique(image, return_inverse=True)[1].reshape(image.shape)
            return padded_levels(grid, ranks, mask, reverse)
        wide = highest - lowest > 2**32 - 3
    levels = np.empty(grid.size, np.uint64 if wide else np.uint32)
    outside, inner = outside_level(levels), grid.inner(levels)
    for axis in range(image.ndim):
        np.moveaxis(levels.reshape(grid.shape), axis, 0)[[0, -1]] = outside

    def fill(slab: slice) -> None:
        values = image[slab]
        with np.errstate(invalid="ignore"):
            keys = to_keys(values, reverse)
        keys -= lowest
        np.add(keys, 1, out=inner[slab], dtype=levels.dtype, casting="unsafe")
        if image.dtype.kind == "f":
            inner[slab][np.isnan(values)] = outside
        if mask is not None:
            inner[slab] |= outside * ~mask[slab]

    grid.share_slabs(fill)
    return levels


def lower_distances(grid: Grid, levels: np.ndarray) -> np.ndarray:
    """The steps across its plateau from each voxel to a lower one; 0 in a minimum, and 1 outside.

    Sorting by level and then by this distance is the lower completion (the thesis's definition 8).
    """
    distances = np.empty(grid.size, np.uint32)
    distances[: grid.offsets[-1]] = distances[grid.offsets[0] :] = 1
    grid.share_voxels(lambda *piece: _mark_slopes(levels, grid.offsets, distances, *piece))
    rims = grid.share_voxels(lambda *piece: _find_rims(levels, grid.offsets, distances, *piece))
    queue, head, tail = np.empty(grid.size, np.uint32), 0, sum(map(len, rims))
    distances[np.concatenate(rims, out=queue[:tail])] = 2
    while head < tail:
        grid.workers.stop_if_cancelled()
        head, tail = _cross_plateaus(grid.offsets, distances, queue, head, tail, head + PIECE_VOXELS)
    return distances


def downhill_arrows(grid: Grid, levels: np.ndarray, distances: np.ndarray, steepest: bool) -> np.ndarray:
    """For each voxel, one bit for each neighbour that it flows to: none in a minimum, or outside.

    Those are its lowest neighbours in the lower completion if ``steepest``. Otherwise they are all that come
    before it, with ties in scan order.
    """
    arrows = np.zeros(grid.size, np.uint32)
    draw = _steepest_arrows if steepest else _all_arrows
    grid.share_voxels(lambda *piece: draw(levels, grid.offsets, distances, arrows, *piece))
    return arrows


@kernel
def _mark_slopes(
    levels: np.ndarray, offsets: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> None:
    outside = levels[0]
    for first in range(start, stop, _BATCH):
        last = min(first + _BATCH, stop)
        own, out = levels[first:last], distances[first:last]
        for x in range(len(own)):
            out[x] = own[x] == outside
        for offset in offsets:
            other = levels[first + offset : last + offset]
            for x in range(len(own)):
                out[x] |= other[x] < own[x]


@kernel
def _find_rims(
    levels: np.ndarray, offsets: np.ndarray, distances: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """The voxels with no lower neighbour, beside an equal one that has."""
    rims, count = np.empty(stop - start, np.uint32), 0
    beside_slope = np.empty(_BATCH, np.uint32)
    for first in range(start, stop, _BATCH):
        last = min(first + _BATCH, stop)
        own, own_distance = levels[first:last], distances[first:last]
        beside_slope[:] = 0
        for offset in offsets:
            other, other_distance = levels[first + offset :], distances[first + offset :]
            for x in range(len(own)):
                beside_slope[x] |= (other[x] == own[x]) & (other_distance[x] > own_distance[x])
        for x in range(len(own)):
            rims[np.uint64(count)] = first + x
            count += beside_slope[x]
    return rims[:count].copy()


@kernel
def _cross_plateaus(
    offsets: np.ndarray, distances: np.ndarray, queue: np.ndarray, head: int, tail: int, pause: int
) -> tuple[int, int]:
    """Go on with a breadth-first search. Two neighbours that both lack a lower one are of one plateau."""
    while head < min(tail, pause):
        voxel = queue[head]
        head += 1
        for offset in offsets:
            neighbour = np.uint32(voxel + offset)
            if distances[neighbour] == 0:
                distances[neighbour] = distances[voxel] + 1
                queue[tail] = neighbour
                tail += 1
    return head, tail


@kernel
def _steepest_arrows(
    levels: np.ndarray, offsets: np.ndarray, distances: np.ndarray, arrows: np.ndarray, start: int, stop: int
) -> None:
    outside = levels[0]
    for first in range(start, stop, _BATCH):
        last = min(first + _BATCH, stop)
        own, own_distance, out = levels[first:last], distances[first:last], arrows[first:last]
        best, best_distance = own.copy(), own_distance.copy()
        for bit, offset in enumerate(offsets):
            other, other_distance = levels[first + offset :], distances[first + offset :]
            arrow = np.uint32(1 << bit)
            for x in range(len(own)):
                level, least = other[x], best[x]
                distance = max(other_distance[x], np.uint32(1))  # a minimum is as low as a plateau's edge
                shortest, kept = best_distance[x], out[x]
                lower = (level < least) | ((level == least) & (distance < shortest))
                tied = (level == least) & (distance == shortest)
                out[x] = arrow if lower else np.uint32(kept | arrow) if tied else kept
                best[x], best_distance[x] = min(level, least), distance if lower else shortest
        for x in range(len(own)):
            out[x] *= own[x] != outside


@kernel
def _all_arrows(
    levels: np.ndarray, offsets: np.ndarray, distances: np.ndarray, arrows: np.ndarray, start: int, stop: int
) -> None:
    outside = levels[0]
    for first in range(start, stop, _BATCH):
        last = min(first + _BATCH, stop)
        own, own_distance, out = levels[first:last], distances[first:last], arrows[first:last]
        for bit, offset in enumerate(offsets):
            other, other_distance = levels[first + offset :], distances[first + offset :]
            arrow, wins_ties = np.uint32(1 << bit), np.uint32(offset < 0)
            for x in range(len(own)):
                nearer = other_distance[x] < np.uint32(own_distance[x] + wins_ties)
                out[x] |= arrow * ((other[x] < own[x]) | ((other[x] == own[x]) & nearer))
        for x in range(len(own)):
            out[x] *= (own[x] != outside) & (own_distance[x] != 0)
