"""The graph of a skeleton's voxels."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.intrinsics import lowest_bit
from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.network.neighbourhood import INSIDE, cube_offsets

CUT = -1


class Links(NamedTuple):
    """Voxel ``v`` is linked to ``others[first[v] : first[v + 1]]``."""

    first: np.ndarray
    others: np.ndarray


def link_voxels(grid: np.ndarray, voxels: np.ndarray, positions: np.ndarray) -> Links:
    """Link the 26-neighbours among the rising flat indices ``voxels``, but leave no triangle.

    Three voxels that touch each other enclose nothing, so the graph's cycles are the skeleton's loops.
    """
    first, others = _neighbours(grid.reshape(-1), voxels, np.delete(cube_offsets(grid.shape), 13))
    degrees = np.diff(first)
    owners = np.repeat(np.arange(len(voxels)), degrees)
    crowded = np.flatnonzero((owners < others) & (degrees[owners] + degrees[others] > 4))
    lengths = np.linalg.norm(positions[owners[crowded]] - positions[others[crowded]], axis=1)
    longest_first = crowded[np.argsort(-lengths.astype(np.float32), kind="stable")]
    pairs = owners[longest_first], others[longest_first]
    while _cut_triangles(first, others, *pairs, True):
        pass
    _cut_triangles(first, others, *pairs, False)
    return without_cuts(first, others)


def without_cuts(first: np.ndarray, others: np.ndarray) -> Links:
    whole = others != CUT
    return Links(np.concatenate([[0], np.cumsum(whole)])[first], others[whole])


@kernel
def _neighbours(grid: np.ndarray, voxels: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.zeros(len(voxels) + 1, np.int64)
    found = np.zeros(len(voxels), np.int64)
    for index, voxel in enumerate(voxels):
        count = places = 0
        for place in range(26):
            inside = grid[np.uint64(voxel + offsets[place])] & INSIDE
            count += inside
            places |= inside << place
        first[index + 1], found[index] = first[index] + count, places
    others = np.zeros(first[-1], np.int64)
    cursors = np.zeros(26, np.int64)  # each place's neighbours rise as the voxels do
    for index, voxel in enumerate(voxels):
        link, places = first[index], found[index]
        while places:
            place = lowest_bit(places)
            while voxels[cursors[place]] < voxel + offsets[place]:
                cursors[place] += 1
            others[link] = cursors[place]
            link, places = link + 1, places & (places - 1)
    return first, others


@light_step
def find_link(first: np.ndarray, others: np.ndarray, voxel: int, other: int) -> int:
    """The place in ``others`` of the link from one voxel to another, or -1."""
    for link in range(first[voxel], first[voxel + 1]):
        if others[link] == other:
            return link
    return -1


@kernel
def _cut_triangles(
    first: np.ndarray, others: np.ndarray, ones: np.ndarray, twos: np.ndarray, safely: bool
) -> int:
    """Cut links that lie in triangles, and count them.

    A cut is safe, and keeps every loop, if one of the two voxels' common neighbours is linked to all the
    rest. Only a sheet that thinning could not open has triangles without such a link.
    """
    common, cuts = np.zeros(26, np.int64), 0
    for pair in range(len(ones)):
        one, two = ones[pair], twos[pair]
        forth, count = find_link(first, others, one, two), 0
        if forth < 0:
            continue
        for link in range(first[one], first[one + 1]):
            if others[link] != CUT and find_link(first, others, two, others[link]) >= 0:
                common[count] = others[link]
                count += 1
        for hub in range(count):
            reached = 1
            for rest in range(count):
                reached += find_link(first, others, common[hub], common[rest]) >= 0
            if reached == count or not safely:
                others[forth] = others[find_link(first, others, two, one)] = CUT
                cuts += 1
                break
    return cuts


def hand_over(links: Links, amounts: np.ndarray, heirs: np.ndarray) -> np.ndarray:
    """Add each voxel's amount to the nearest of ``heirs``. A voxel listed twice splits what it gets."""
    count = len(amounts)
    mentions = np.bincount(heirs, minlength=count)
    nearest, queue = np.where(mentions > 0, np.arange(count), count), np.argsort(mentions == 0, kind="stable")
    _spread(*links, nearest, queue, int(np.count_nonzero(mentions)))
    return np.bincount(nearest, amounts, count)[heirs] / mentions[heirs]


@kernel
def _spread(first: np.ndarray, others: np.ndarray, nearest: np.ndarray, queue: np.ndarray, size: int) -> None:
    """A breadth-first search from the first ``size`` of ``queue``."""
    done = 0
    while done < size:
        voxel, done = queue[done], done + 1
        for link in range(first[voxel], first[voxel + 1]):
            if nearest[others[link]] == len(nearest):
                nearest[others[link]], queue[size] = nearest[voxel], others[link]
                size += 1
