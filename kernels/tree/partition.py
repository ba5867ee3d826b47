"""A volume cut into boxes, and the binary tree up which neighbouring boxes are merged."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from operator import or_

from napari_maxtree.kernels.threads import split

Cuts = Sequence[Sequence[int]]
"""For each of three axes, where its boxes start, and last the axis's length."""

CLOSED = (False,) * 6
"""Sides go z low, z high, y low, y high, x low, x high. An open side has more volume beyond it."""


@dataclass(eq=False, slots=True)
class Region:
    """One box of the grid, or two ``halves`` that meet along ``axis``."""

    start: tuple[int, ...]
    stop: tuple[int, ...]
    index: int = -1  # a single box's place in scan order
    axis: int = -1
    halves: tuple["Region", ...] = ()

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.start, self.stop))

    def open_sides(self, shape: Sequence[int], outer: Sequence[bool] = CLOSED) -> tuple[bool, ...]:
        """Which sides are open, in a volume of ``shape`` whose own open sides are ``outer``."""
        (z, y, x), (end_z, end_y, end_x) = self.start, self.stop
        inner = (z > 0, end_z < shape[0], y > 0, end_y < shape[1], x > 0, end_x < shape[2])
        return tuple(map(or_, inner, outer))

    def boxes(self) -> list["Region"]:
        """The single boxes, halves side by side."""
        return [box for half in self.halves for box in half.boxes()] or [self]

    def generations(self) -> list[list["Region"]]:
        """This region, its halves, their halves, and so on."""
        generations = [[self]]
        while halves := [half for region in generations[-1] for half in region.halves]:
            generations.append(halves)
        return generations


def even_cuts(shape: Sequence[int], most_voxels: int) -> Cuts:
    """Cut into nearly equal boxes that have little surface, but rows long enough to paint quickly."""
    counts, extent = [1, 1, 1], list(shape)
    while prod(extent) > most_voxels:
        lengths = [2 * extent[0], 2 * extent[1], extent[2]]
        axis = max((axis for axis in range(3) if extent[axis] > 1), key=lengths.__getitem__)
        counts[axis] += 1
        extent[axis] = -(-shape[axis] // counts[axis])
    return [
        [0, *(stop for _, stop in split(0, size, count))] for size, count in zip(shape, counts, strict=True)
    ]


def partition(cuts: Cuts) -> Region:
    """Halve the grid across its longest axis, again and again, so that the seams stay small."""
    counts = [len(along) - 1 for along in cuts]

    def region(low: list[int], high: list[int]) -> Region:
        start = (cuts[0][low[0]], cuts[1][low[1]], cuts[2][low[2]])
        stop = (cuts[0][high[0]], cuts[1][high[1]], cuts[2][high[2]])
        lengths = [stop[axis] - start[axis] if high[axis] - low[axis] > 1 else 0 for axis in range(3)]
        if not any(lengths):
            return Region(start, stop, index=(low[0] * counts[1] + low[1]) * counts[2] + low[2])
        axis = lengths.index(max(lengths))
        first_high, second_low = high.copy(), low.copy()
        first_high[axis] = second_low[axis] = (low[axis] + high[axis]) // 2
        return Region(start, stop, axis=axis, halves=(region(low, first_high), region(second_low, high)))

    return region([0, 0, 0], counts)
