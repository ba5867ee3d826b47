"""The part of a mask that a click means: a piece, a branch, a subtree, or a thin section to cut."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.edits import Voxel
from napari_maxtree.kernels.repair.territories import spread, stamp_balls
from napari_maxtree.mask.mask import Mask
from napari_maxtree.prepare.region import bounds
from napari_maxtree.repair.margins import margin_steps, with_margin
from napari_maxtree.repair.vessels import Box, Vessels

_CHOSEN, _OTHER = 1, 2
_CUT_WIDTH = 2.1  # in voxels along the vessel: centrelines bridge a crack of one, as a pinhole


class Part(NamedTuple):
    """A bool image of a box. It has a margin of background, which a more generous mask grows into."""

    voxels: np.ndarray
    box: Box

    def inverted(self, shape: tuple[int, ...]) -> "Part":
        rest = np.ones(shape, bool)
        np.logical_not(self.voxels, out=rest[self.box])
        return Part(rest, tuple(slice(0, size) for size in shape))


def piece_at(mask: Mask, voxel: Voxel, spacing: Sequence[float]) -> Part:
    """All that is connected to a voxel within its segment."""
    labels = mask.labels
    owners = np.zeros(labels.shape, np.uint8)
    owners[voxel] = _CHOSEN
    allowed = labels if labels.dtype == bool else labels == labels[voxel]
    spread(owners, allowed, np.array([np.ravel_multi_index(voxel, labels.shape)]))
    return part_of(owners.view(bool), mask, spacing)


def part_of(chosen: np.ndarray, mask: Mask, spacing: Sequence[float]) -> Part:
    """From a bool image of some of the mask's voxels."""
    box = bounds(chosen, margin_steps(spacing))
    return Part(with_margin(chosen[box], mask.binary[box], spacing), box)


def shared_out(
    mask: Mask, territories: Iterable[np.ndarray], spacing: Sequence[float]
) -> Iterator[Part | None]:
    """For each bool image, the mask's voxels in it, and the others that are nearest to those; or None."""
    owners, count = np.zeros(mask.binary.shape, np.uint8), 0
    for count, territory in enumerate(territories, 1):
        owners[territory & mask.binary] = count
    spread(owners, mask.binary, np.flatnonzero(owners))
    for owner in range(1, count + 1):
        yield part_of(own, mask, spacing) if (own := owners == owner).any() else None


def branches(vessels: Vessels, rows: Sequence[int]) -> Part:
    """The voxels of some branches of one segment, up to the walls of those that they join."""
    is_chosen, spacing = np.isin(vessels.rows, rows), vessels.spacing.tolist()
    label = vessels.labels[is_chosen][0]
    # Room for flat sections, and for the spurs that were pruned.
    reach = 3 * vessels.radii[is_chosen] + min(vessels.network.prune, vessels.network.longest_spur)
    box = vessels.box_around(vessels.positions[is_chosen], reach + 4 * max(spacing))
    own = vessels.mask.labels[box] == label
    owners = np.zeros(own.shape, np.uint8)
    others = ~is_chosen & (vessels.labels == label) & vessels.reaching(box)
    for owner, places in (_CHOSEN, is_chosen), (_OTHER, others):
        stamp_balls(
            owners, vessels.in_box(vessels.positions[places], box), vessels.radii[places], spacing, owner
        )
    owners *= own
    spread(owners, own, np.flatnonzero(owners))
    if not (chosen := owners == _CHOSEN).any():
        raise ValueError("This branch lies wholly inside its neighbours. Use the brush, or Cut.")
    return Part(with_margin(chosen, vessels.mask.binary[box], spacing), box)


def subtree(vessels: Vessels, row: int) -> list[int]:
    """A branch, and all whose shortest way to the root runs through it."""
    network = vessels.network
    starts = network.branches["root_distance"]
    stops = starts + network.branches["length"]
    at_node: dict[int, list[int]] = {}
    for each, ends in enumerate(network.ends.tolist()):
        for node in ends:
            at_node.setdefault(node, []).append(each)
    rows, seen = [row], {row}
    for parent in rows:
        neighbours = {each for node in network.ends[parent].tolist() for each in at_node[node]}
        children = [each for each in neighbours - seen if starts[each] == stops[parent]]
        rows += children
        seen.update(children)
    return rows


def section(vessels: Vessels, place: int) -> Part:
    """A thin slab across the vessel at a place, or as near to it as clears the other branches."""
    spacing, place = vessels.spacing, _clear_of_others(vessels, place)
    centre, radius = vessels.positions[place], max(vessels.radii[place], vessels.spacing.min())
    ends = vessels.positions[vessels.stretch(place, radius + spacing.max())[[0, -1]]]
    normal = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0]) or 1)
    reach = 3 * radius + 2 * spacing.max()
    box = vessels.box_around(centre[None], reach)
    half = max(_CUT_WIDTH * np.abs(normal * spacing).max(), 1.01 * np.abs(normal * spacing).sum()) / 2
    ball = np.zeros(vessels.image[box].shape, np.uint8)
    stamp_balls(ball, vessels.in_box(centre[None], box), np.array([reach]), spacing.tolist(), 1)
    slab = ball.view(bool) & (np.abs(vessels.depths_along(normal, centre, box)) <= half)

    own = vessels.mask.labels[box] == vessels.labels[place]
    spared = np.zeros(slab.shape, np.uint8)
    others = (vessels.rows != vessels.rows[place]) & vessels.reaching(box)
    cores = vessels.radii[others] - spacing.min() / 2
    stamp_balls(
        spared, vessels.in_box(vessels.positions[others], box), cores.clip(min=0), spacing.tolist(), 1
    )
    cuttable, owners = slab & own & (spared == 0), np.zeros(slab.shape, np.uint8)
    stamp_balls(owners, vessels.in_box(centre[None], box), np.array([radius]), spacing.tolist(), _CHOSEN)
    owners *= cuttable
    spread(owners, cuttable, np.flatnonzero(owners))
    if not owners.any():
        raise ValueError("This place lies inside another vessel. Click further along, or use the brush.")
    margin = with_margin(owners.view(bool), vessels.mask.binary[box] & slab, spacing.tolist())
    return Part(margin & slab, box)


def _clear_of_others(vessels: Vessels, place: int) -> int:
    """A branch's first points lie inside the vessel that it leaves, where a cut would part nothing."""
    radius, step = vessels.radii[place], vessels.spacing.max()
    distances = vessels.distances(vessels.positions[place])
    others = (vessels.rows != vessels.rows[place]) & (distances < 3 * vessels.radii + 3 * radius + 4 * step)
    if not others.any():
        return place
    places = vessels.stretch(place, 2 * vessels.radii[others].max() + 2 * step)
    apart = np.linalg.norm(vessels.positions[places, None] - vessels.positions[others], axis=2)
    clearances = np.minimum((apart - vessels.radii[others]).min(axis=1), radius / 2 + step)
    best = places[clearances == clearances.max()]
    return int(best[distances[best].argmin()])
