"""How far each spur stands out from its parent, so that pruning at any length is a threshold."""

import heapq

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.network.links import Links
from napari_maxtree.kernels.network.sections import Lumen, length_outside
from napari_maxtree.kernels.network.vectors import Vector, apart, row

# A spur is a stub unless it stands out by so many of its own radii, and so many of its parent's more.
_OWN_RADII, _PARENT_RADII = 1.3, 0.3
_WIDEST = 7.0  # in inscribed radii: no vessel reaches further from its thinned axis
_DETOUR = 5  # steps that an axis may lead away from a point before it comes nearer again


def protrusions(
    lumen: Lumen,
    links: Links,
    voxels: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    pieces: np.ndarray,
    longest_stub: float,
) -> np.ndarray:
    """For each voxel, the length of its spur that lies outside all greater vessels.

    Loops, what joins them, and each piece's main path are no spurs, and get infinity. A stub counts as no
    longer than ``longest_stub``. A spur stands out at least as far as those that it carries, so any threshold
    leaves each piece connected.
    """
    count = len(radii)
    # A spur is identified by its tip. Voxels of no spur have the number after all voxels.
    tip_of, inward = np.full(count, count), np.arange(count)
    roots, ranks = np.full(count + 1, count), np.zeros(count + 1, np.int64)
    _eat_tips(*links, positions, radii, np.diff(links.first), tip_of, inward, roots, ranks)
    is_tree = np.zeros(count, bool)
    is_tree[pieces[(tip_of < count) & (roots[tip_of] == count)]] = True
    tip_of[roots[tip_of] == count] = count
    tips = np.flatnonzero(roots < count)
    tips, lengths = tips[np.argsort(ranks[tips])], np.zeros(count + 1)
    _measure_spurs(
        lumen, *links, voxels, positions, radii, tips, tip_of, inward, roots, longest_stub, lengths
    )
    # Where there are loops, the main path goes on through the two greatest spurs on them.
    arms = tips[(tip_of[roots[tips]] == count) & ~is_tree[pieces[tips]] & (lengths[tips] > longest_stub)]
    for _ in range(2):
        greatest = np.unique(pieces[arms], return_index=True)[1]
        lengths[arms[greatest]], arms = np.inf, np.delete(arms, greatest)
    lengths[count] = np.inf
    return lengths[tip_of]


@kernel
def _eat_tips(
    first: np.ndarray,
    others: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    degrees: np.ndarray,
    tip_of: np.ndarray,
    inward: np.ndarray,
    roots: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """All tips move inwards, each summing radius × length. At a junction the greatest sum goes on.

    The others end there as spurs: they get that voxel as root, and a rank above that of any greater spur.
    """
    count = rank = len(radii)
    arrivals = [(0.0, tip, tip) for tip in range(count) if degrees[tip] == 1]  # sorted, and so a heap
    while len(arrivals):
        size, voxel, tip = heapq.heappop(arrivals)
        if degrees[voxel] > 2:
            degrees[voxel] -= 1
            roots[tip], ranks[tip], rank = voxel, rank, rank - 1
            continue
        while tip_of[voxel] == count:
            tip_of[voxel], onward = tip, voxel
            for link in range(first[voxel], first[voxel + 1]):
                if tip_of[others[link]] == count:
                    onward = others[link]
            size += radii[voxel] * apart(row(positions, voxel), row(positions, onward))
            inward[voxel] = onward
            voxel = onward
            if degrees[voxel] > 2:
                heapq.heappush(arrivals, (size, voxel, tip))
                break


@kernel
def _measure_spurs(
    lumen: Lumen,
    first: np.ndarray,
    others: np.ndarray,
    voxels: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    tips: np.ndarray,
    tip_of: np.ndarray,
    inward: np.ndarray,
    roots: np.ndarray,
    longest_stub: float,
    lengths: np.ndarray,
) -> None:
    """Measure the spurs, greatest first, from root to tip. One that is no stub is an axis for the rest."""
    count = len(radii)
    is_axis, feet, path = np.zeros(count, np.bool_), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for voxel in range(count):
        is_axis[voxel], feet[voxel] = tip_of[voxel] == count, voxel
    for tip in tips:
        size, voxel = 0, tip
        while voxel != roots[tip]:
            path[size], voxel = voxel, inward[voxel]
            size += 1
        foot, length, area, parent_radius = feet[roots[tip]], 0.0, 0.0, 0.0
        for index in range(size - 1, -1, -1):
            voxel = path[index]
            # Far out, it has surely left its parent.
            if length < longest_stub + 4 * radii[foot]:
                foot = _nearest_on_axis(first, others, is_axis, positions, foot, row(positions, voxel))
                feet[voxel] = foot
                if _is_buried(lumen, first, others, is_axis, positions, radii, voxels[voxel], voxel, foot):
                    continue
                parent_radius = parent_radius or apart(row(positions, voxel), row(positions, foot))
            stride = apart(row(positions, voxel), row(positions, inward[voxel]))
            stride = radii[voxel] if index == 0 else stride
            length, area = length + stride, area + stride * radii[voxel]
        if length <= longest_stub or length < _OWN_RADII * area / length + _PARENT_RADII * parent_radius:
            lengths[tip] = min(length, longest_stub)
            continue
        lengths[tip] = length + area / length  # its mouth, from which the parent's axis is still seen
        for index in range(size):
            is_axis[path[index]], feet[path[index]] = True, path[index]
    for index in range(len(tips) - 1, -1, -1):
        parent = tip_of[roots[tips[index]]]
        lengths[parent] = max(lengths[parent], lengths[tips[index]])


@light_step
def _is_buried(
    lumen: Lumen,
    first: np.ndarray,
    others: np.ndarray,
    is_axis: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    on_grid: int,
    voxel: int,
    foot: int,
) -> bool:
    """Whether a voxel lies in the vessel whose axis is nearest at ``foot``, however flat that is.

    From there the axis can be seen both up and down the vessel. From within a side branch it cannot.
    """
    point = row(positions, voxel)
    distance = apart(point, row(positions, foot))
    if distance < radii[foot]:
        return True
    if distance > _WIDEST * radii[foot] or not _sees(lumen, on_grid, point, row(positions, foot)):
        return False
    for link in range(first[foot], first[foot + 1]):
        if is_axis[others[link]]:
            before, far = foot, others[link]
            for _ in range(int(3 * distance / min(lumen.spacing))):
                onward = _onward(first, others, is_axis, positions, before, far, row(positions, foot), 1.0)
                if onward < 0 or apart(row(positions, far), row(positions, foot)) >= distance:
                    break
                before, far = far, onward
            if not _sees(lumen, on_grid, point, row(positions, far)):
                return False
    return True


@light_step
def _sees(lumen: Lumen, voxel: int, point: Vector, target: Vector) -> bool:
    """Whether the line between two points stays in the mask, but for a dent in its wall."""
    dent = max(min(1.5 * min(lumen.spacing), 0.25 * apart(point, target)), 0.75 * max(lumen.spacing))
    return length_outside(lumen, point, target, voxel) <= dent


@light_step
def _nearest_on_axis(
    first: np.ndarray,
    others: np.ndarray,
    is_axis: np.ndarray,
    positions: np.ndarray,
    start: int,
    point: Vector,
) -> int:
    """Walk along the axis each way from ``start``, while that leads nearer to a point."""
    nearest, least = start, apart(row(positions, start), point)
    for link in range(first[start], first[start + 1]):
        before, voxel, detour = start, others[link], 0
        while voxel >= 0 and is_axis[voxel] and detour < _DETOUR:
            distance, detour = apart(row(positions, voxel), point), detour + 1
            if distance < least:
                nearest, least, detour = voxel, distance, 0
            before, voxel = voxel, _onward(first, others, is_axis, positions, before, voxel, point, -1.0)
    return nearest


@light_step
def _onward(
    first: np.ndarray,
    others: np.ndarray,
    is_axis: np.ndarray,
    positions: np.ndarray,
    before: int,
    voxel: int,
    point: Vector,
    sign: float,
) -> int:
    """The next voxel of the axis, or -1. At a fork it is the furthest from a point, or for -1 the nearest."""
    chosen, best = -1, -np.inf
    for link in range(first[voxel], first[voxel + 1]):
        other = others[link]
        score = sign * apart(row(positions, other), point)
        if is_axis[other] and other != before and score > best:
            chosen, best = other, score
    return chosen
