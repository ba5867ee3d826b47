"""A narrowing or a bulge along a path, against the vessel's own diameter just before and after it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_REACH = 4  # of its own diameters each way, in which the vessel must recover
_UNLIKE = 1.25  # two references that differ by more are of two vessels


class Lesion(NamedTuple):
    """``at``, ``before`` and ``after`` are indices of the path's points."""

    at: int
    before: int
    after: int
    diameter: float
    reference: float

    @property
    def change(self) -> float:
        """As a fraction of the reference: negative for a narrowing."""
        return self.diameter / self.reference - 1


def find_lesion(
    distances: np.ndarray, diameters: np.ndarray, is_bulge: bool, references: tuple[float, float] | None
) -> Lesion | None:
    """The worst of its kind. ``diameters`` are NaN where not measured, and ``references`` are distances."""
    known = np.flatnonzero(np.isfinite(diameters))
    if len(known) < 3:
        return None
    sign = -1 if is_bulge else 1  # so that a lesion is a valley
    values, step = sign * diameters, max(distances[-1], 1e-300) / (len(distances) - 1)
    width = min(max(int(np.median(diameters[known]) / step), 2), len(known))
    steady = np.full(len(values), -np.inf)
    steady[known] = ndimage.median_filter(values[known], width // 2 | 1, mode="nearest")
    if references is None:
        found = _worst(values, steady, step)
    else:
        first, last = (int(np.abs(distances[known] - each).argmin()) for each in sorted(references))
        between = known[first + 1 : last]
        found = (between[values[between].argmin()], known[first], known[last]) if len(between) else None
    if found is None:
        return None
    at, before, after = map(int, found)
    nearer, further = np.abs(np.sort(steady[[before, after]]))
    reference = np.interp(distances[at], distances[[before, after]], np.abs(steady[[before, after]]))
    if references is None and not 1 / _UNLIKE < nearer / further < _UNLIKE:
        reference = nearer
    return Lesion(at, before, after, float(diameters[at]), float(reference))


def _worst(values: np.ndarray, steady: np.ndarray, step: float) -> tuple[int, int, int] | None:
    """The deepest valley below both its sides, and on each side a point where the vessel is level again."""
    count, deepest, found = len(values), 0.0, None
    reach = int(min(max(_REACH * np.nanmax(np.abs(values)) / step, 2), count))
    while reach >= 2:
        behind, ahead = (
            ndimage.maximum_filter1d(steady[::way], reach, mode="nearest", origin=(reach - 1) // 2)[::way]
            for way in (1, -1)
        )
        rims = np.minimum(behind, ahead)
        is_near = np.isfinite(rims + values) & (reach * step <= _REACH * np.abs(rims))
        is_near[[0, -1]] = False
        depths = np.divide(rims - values, np.abs(rims), out=np.zeros(count), where=is_near)
        if depths[at := int(depths.argmax())] > deepest:
            deepest, found = depths[at], (at, reach, rims[at])
        reach = reach * 3 // 4
    if found is None:
        return None
    (at, reach, rim), sides = found, []
    for side in np.arange(at, max(at - reach, -1), -1), np.arange(at, min(at + reach, count)):
        side = side[np.isfinite(steady[side])]
        recovered = int(np.argmax(steady[side] >= rim - 0.1 * (rim - values[at])))
        sides.append(int(side[min(recovered + int(abs(rim) / step / 2), len(side) - 1)]))
    return (at, sides[0], sides[1]) if sides[0] < at < sides[1] else None
