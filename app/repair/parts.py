"""The part of a mask that a click means: a piece, a branch, a subtree, or a thin section to cut."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from napari_maxtree.base.edits import Voxel
from napari_maxtree.kernels.repair.territories import spread, stamp_balls
from napari_maxtree.mask.mask import Mask
from napari_maxtree.prepare.region import bounds
from napari_maxtree.repair.margins import margin_steps, with_margin
from napari_maxtree.repair.vessels import Box, Vessels

_CHOSEN, _OTHER = 1, 2
_TRIED_PLACES = 10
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
    _stamp(vessels, owners, box, is_chosen, _CHOSEN)
    _stamp(vessels, owners, box, ~is_chosen & (vessels.labels == label), _OTHER)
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
    """A thin slab across the vessel at a place, or the nearest to it that meets no other branch.

    If all do, as in a short link between two trunks, it is the seam between what lies at the branch's ends.
    """
    step, distances = vessels.spacing.max(), vessels.distances(vessels.positions[place])
    widest = vessels.radii[distances < 3 * (vessels.radii + step)].max()
    places = vessels.stretch(place, 2 * widest + 2 * step)
    places = places[np.argsort(distances[places], kind="stable")]
    for each in places[:: len(places) // _TRIED_PLACES + 1].tolist():
        if part := _slab(vessels, each):
            return part
    return _seam(vessels, place, widest)


def _slab(vessels: Vessels, place: int) -> Part | None:
    """The vessel's connected section at a place. None if that reaches the core of another branch."""
    spacing, centre = vessels.spacing, vessels.positions[place]
    radius = max(vessels.radii[place], spacing.min())
    ends = vessels.positions[vessels.stretch(place, radius + spacing.max())[[0, -1]]]
    normal = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0]) or 1)
    half = max(_CUT_WIDTH * np.abs(normal * spacing).max(), 1.01 * np.abs(normal * spacing).sum()) / 2
    box = vessels.box_around(centre[None], 4 * radius + 3 * spacing.max())
    slab = np.abs(vessels.depths_along(normal, centre, box)) <= half
    cut = _connected_to(vessels, place, slab & (vessels.mask.labels[box] == vessels.labels[place]), box)
    cores = np.zeros(slab.shape, np.uint8)
    _stamp(vessels, cores, box, vessels.rows != vessels.rows[place], _OTHER, share=0.5)
    if not cut.any() or cores[cut].any():
        return None
    return Part(with_margin(cut, vessels.mask.binary[box] & slab, spacing.tolist()) & slab, box)


def _seam(vessels: Vessels, place: int, widest: float) -> Part:
    row, ends = vessels.rows[place], vessels.network.ends
    box = vessels.box_around(vessels.positions[place][None], 3 * widest + 3 * vessels.spacing.max())
    own = vessels.mask.labels[box] == vessels.labels[place]
    sides, places = np.zeros(own.shape, np.uint8), vessels.places_of(row)
    for side, node in enumerate(ends[row].tolist(), 1):
        at_node = (ends == node).any(axis=1) & (ends != ends[row, 2 - side]).all(axis=1)
        _stamp(vessels, sides, box, at_node[vessels.rows], side, share=0.7)
    _stamp(vessels, sides, box, places[:1], 1, share=0)
    _stamp(vessels, sides, box, places[-1:], 2, share=0)
    sides *= own
    spread(sides, own, np.flatnonzero(sides))
    near = [binary_dilation(sides == side, np.ones((3,) * own.ndim)) for side in (1, 2)]
    if not (cut := _connected_to(vessels, places, own & near[0] & near[1], box)).any():
        raise ValueError(
            "No cut parts this vessel from its neighbours here. Click further along, or use Erase."
        )
    return Part(cut | (binary_dilation(cut, np.ones((3,) * own.ndim)) & ~vessels.mask.binary[box]), box)


def _connected_to(vessels: Vessels, places: int | np.ndarray, allowed: np.ndarray, box: Box) -> np.ndarray:
    """The pieces of a bool image of the box that reach into the balls of some places."""
    owners = np.zeros(allowed.shape, np.uint8)
    _stamp(vessels, owners, box, np.atleast_1d(places), _CHOSEN)
    owners *= allowed
    spread(owners, allowed, np.flatnonzero(owners))
    return owners.view(bool)


def _stamp(
    vessels: Vessels, owners: np.ndarray, box: Box, places: np.ndarray, owner: int, share: float = 1
) -> None:
    """Draw the balls of some places into an image of the box, at a ``share`` of their radii."""
    if places.dtype == bool:
        places = places & vessels.reaching(box)
    centres = vessels.in_box(vessels.positions[places], box)
    stamp_balls(owners, centres, share * vessels.radii[places], vessels.spacing.tolist(), owner)
