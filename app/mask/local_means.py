"""Slowly varying estimates, such as a background, from a regular sample of an image's voxels."""

import math
from collections.abc import Callable, Sequence

import numpy as np

_MOST_SAMPLES = 1 << 20
_KNOT_DISTANCE = 14  # in voxels of the finest axis
_THICK = 1.9  # times the finest step: such slices are separate exposures, each with its own estimates


def thick_axis(spacing: Sequence[float]) -> int | None:
    """The axis along which a volume has thick slices, if it has."""
    return int(np.argmax(spacing)) if len(spacing) == 3 and max(spacing) > _THICK * min(spacing) else None


class LocalMeans:
    """Takes Gaussian-weighted means of the samples ``image[self.grid]`` on a coarse lattice of knots.

    Between the knots, an estimate is linear. Widths are sigmas in voxels of the finest axis.
    """

    def __init__(self, shape: Sequence[int], spacing: Sequence[float]) -> None:
        self.slice_axis, self._steps = thick_axis(spacing), np.divide(spacing, min(spacing))
        stride = max(3, (math.prod(shape) * self._steps.prod() / _MOST_SAMPLES) ** (1 / len(shape)))
        self._samples, self._knots, grid, apart = [], [], [], max(_KNOT_DISTANCE, stride)
        for axis, (length, step) in enumerate(zip(shape, self._steps, strict=True)):
            every = 1 if axis == self.slice_axis else max(1, round(stride / step))
            grid.append(slice((length - 1) % every // 2, None, every))
            self._samples.append(np.arange(length)[grid[-1]])
            count = length if axis == self.slice_axis else math.ceil((length - 1) * step / apart) + 1
            self._knots.append(np.linspace(0, length - 1, min(count, length)))
        self.grid = tuple(grid)
        self._to_samples = [_interpolation(*each) for each in zip(self._samples, self._knots, strict=True)]
        self._between = [_between(n, len(at)) for n, at in zip(shape, self._knots, strict=True)]

    def mean(self, values: np.ndarray, used: np.ndarray, width: float, prior: float = 1e-4) -> np.ndarray:
        """At the knots. The mean of all that are ``used`` counts as if they had the density ``prior``."""
        weights = [
            None if axis == self.slice_axis else _gaussian(knots, samples, width / step)
            for axis, (knots, samples, step) in enumerate(
                zip(self._knots, self._samples, self._steps, strict=True)
            )
        ]
        chosen = np.where(used, values, np.float32(0))
        overall = chosen.sum(dtype=np.float64) / max(np.count_nonzero(used), 1)
        total, weight = _applied(weights, chosen), _applied(weights, used.astype(np.float32))
        return ((total + prior * overall) / (weight + prior)).astype(np.float32)

    def plane(self, values: np.ndarray, used: np.ndarray) -> np.ndarray:
        """At the knots: the least-squares slope of the ``used`` samples, within slices if those are thick."""
        indices = np.unravel_index(np.flatnonzero(used)[:: np.count_nonzero(used) // 20_000 + 1], used.shape)
        places = np.column_stack([at[index] for at, index in zip(self._samples, indices, strict=True)])
        middle, chosen = places.mean(axis=0), values[indices].astype(np.float64)
        slopes = np.linalg.lstsq(places - middle, chosen - chosen.mean(), rcond=1e-6)[0]
        plane = np.zeros([len(each) for each in self._knots])
        for axis, knots in enumerate(np.ix_(*self._knots)):
            plane += 0 if axis == self.slice_axis else slopes[axis] * (knots - middle[axis])
        return plane.astype(np.float32)

    def at_samples(self, knots: np.ndarray) -> np.ndarray:
        return _applied(self._to_samples, knots)

    def at_slices(self, knots: np.ndarray, box: Sequence[slice] = ()) -> Callable[[int], np.ndarray]:
        """An estimate at each voxel of a box's slice, by its number. It is the same whatever the box."""
        sides = zip(self._between, box or [slice(None)] * knots.ndim, strict=True)
        *depth, rows, columns = ([each[side] for each in between] for between, side in sides)
        first, last = rows[0][0], rows[1][-1]
        near, rows = knots[..., first : last + 1, :], [rows[0] - first, rows[1] - first, rows[2][:, None]]

        def at_slice(z: int) -> np.ndarray:
            plane = _blend(near, 0, *(each[z] for each in depth[0])) if depth else near
            return _blend(_blend(plane, 1, *columns), 0, *rows)

        return at_slice


def _between(length: int, knots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each voxel along an axis: the knots before and after it, and the share of the second."""
    before, share = np.divmod(np.linspace(0, knots - 1, length), 1)
    return before.astype(int), np.minimum(before + 1, knots - 1).astype(int), share.astype(np.float32)


def _blend(
    values: np.ndarray, axis: int, before: np.ndarray, after: np.ndarray, share: np.ndarray
) -> np.ndarray:
    low, blend = values.take(before, axis), values.take(after, axis)
    blend -= low
    blend *= share
    blend += low
    return blend


def _gaussian(knots: np.ndarray, samples: np.ndarray, sigma: float) -> np.ndarray:
    exponents = 0.5 * ((knots[:, None] - samples) / sigma) ** 2
    weights = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    weights[weights < 1e-4] = 0  # subnormal numbers are slow
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _interpolation(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    distance = knots[1] if len(knots) > 1 else np.inf
    return np.maximum(1 - np.abs(places[:, None] - knots) / distance, 0).astype(np.float32)


def _applied(matrices: Sequence[np.ndarray | None], array: np.ndarray) -> np.ndarray:
    """Multiply each axis by its matrix."""
    for matrix in matrices:
        array = np.moveaxis(array, 0, -1) if matrix is None else np.tensordot(array, matrix, (0, 1))
    return np.ascontiguousarray(array)
