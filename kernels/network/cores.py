"""The core of each branch: the part outside its junctions and its caps, where it has a section of its own."""

from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.jit import kernel, light_step
from napari_maxtree.kernels.network.vectors import apart, row

_THIN = 0.5  # of a vessel's radius: a thinner side branch spoils only the sections at its mouth
_FLARE = 1.2  # of a thin branch's radius: where it is wider, it is still at its mouth
_IN_LINE = 1.7  # two arms whose points are this many times as far apart as from their junction
_MOST_ARMS = 8  # of one junction that are compared: noise makes junctions of thousands


class Cores(NamedTuple):
    spans: np.ndarray  # each branch's first and last point, which may be one
    is_squeezed: np.ndarray  # even that point lies within a junction


def find_cores(
    spans: np.ndarray, ends: np.ndarray, points: np.ndarray, inscribed: np.ndarray, finest: float
) -> Cores:
    order = np.argsort(ends.ravel(), kind="stable")
    skipped = np.zeros(spans.shape, np.int64)
    _skip_ends(
        spans, order, np.append(0, np.bincount(ends.ravel()).cumsum()), points, inscribed, finest, skipped
    )
    steps, is_free = np.diff(spans), np.bincount(ends.ravel())[ends] == 1
    at_junctions = np.where(is_free, 0, skipped).sum(axis=1, keepdims=True)
    skipped = np.where(
        is_free, np.minimum(skipped, np.minimum(steps // 3, (steps - at_junctions).clip(0))), skipped
    )
    total = skipped.sum(axis=1, keepdims=True)
    skipped = np.where(total > steps, skipped * steps // total.clip(1), skipped)
    return Cores(spans + skipped * (1, -1), (total > steps)[:, 0])


@kernel
def _skip_ends(
    spans: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    inscribed: np.ndarray,
    finest: float,
    skipped: np.ndarray,
) -> None:
    """Count the points to skip at each end. ``order`` lists the ends, as 2 × branch + side, node by node."""
    radii, flared = np.zeros(len(order)), np.zeros(len(order), np.int64)
    for end in range(len(order)):
        tip, inwards, steps = _arm(spans, end)
        outside = _reach(points, tip, inwards, steps, inscribed[tip] + finest)
        radii[end] = inscribed[tip + inwards * min(outside, steps)]
        last = min(3 * outside, (outside + 2 * steps) // 3)  # short of a cap
        for index in range(outside, last + 1):
            radii[end] = min(radii[end], inscribed[tip + inwards * index])
        wide, flared[end] = _FLARE * radii[end] + finest / 2, outside
        while flared[end] < last and inscribed[tip + inwards * flared[end]] > wide:
            flared[end] += 1
        skipped[end // 2, end % 2] = outside
    for node in range(len(starts) - 1):
        arms = order[starts[node] : min(starts[node + 1], starts[node] + _MOST_ARMS)]
        for end in arms:
            tip, inwards, steps = _arm(spans, end)
            equals, mouth = 0, 0.0
            for other in arms:
                if other != end and radii[other] >= _THIN * radii[end]:
                    equals += 1
                elif other != end:
                    mouth = max(mouth, float(radii[other]))
            count = skipped[end // 2, end % 2]
            if len(arms) == 2:  # a ring
                count = 0
            elif equals == 1 and inscribed[tip] * _THIN < radii[end]:
                count = min(count, _reach(points, tip, inwards, steps, 2 * mouth + finest))
            for other in arms:
                if len(arms) > 2 and other != end and radii[other] >= _THIN * radii[end]:
                    count = max(count, _overlap(spans, points, end, other, float(radii[end] + radii[other])))
                    count = max(count, flared[end] + 1) if _THIN * radii[other] > radii[end] else count
            skipped[end // 2, end % 2] = count


@light_step
def _overlap(spans: np.ndarray, points: np.ndarray, end: int, other: int, width: float) -> int:
    """How many of an arm's points lie beside another arm, less than ``width`` from it."""
    (tip, inwards, steps), (beside, onwards, room) = _arm(spans, end), _arm(spans, other)
    start, other_start = row(points, tip), row(points, beside)
    for index in range(1, steps + 1):
        point = row(points, tip + inwards * index)
        distance = apart(point, start)
        while room and apart(row(points, beside), other_start) < distance:
            beside, room = beside + onwards, room - 1
        gap = apart(point, row(points, beside))
        if gap >= width:
            return index if gap < _IN_LINE * distance else 0
    return steps + 1


@light_step
def _arm(spans: np.ndarray, end: int) -> tuple[int, int, int]:
    """An end's point, the step from it into its branch, and the number of steps to the other end."""
    return spans[end // 2, end % 2], 1 - 2 * (end % 2), spans[end // 2, 1] - spans[end // 2, 0]


@light_step
def _reach(points: np.ndarray, tip: int, inwards: int, steps: int, distance: float) -> int:
    """How many points lie within a distance of the tip."""
    for index in range(1, steps + 1):
        if apart(row(points, tip), row(points, tip + inwards * index)) > distance:
            return index
    return steps + 1
