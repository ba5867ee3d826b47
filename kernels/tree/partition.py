"""A volume cut into boxes, and the binary tree up which neighbouring boxes are merged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from operator import or_
from typing import Any, NamedTuple

from napari_maxtree.kernels.threads import split

Cuts = Sequence[Sequence[int]]
"""For each of three axes, where its boxes start, and last the axis's length."""

CLOSED = (False,) * 6
"""Sides go z low, z high, y low, y high, x low, x high. An open side has more volume beyond it."""


@dataclass(eq=False, slots=True)
class Region:
    """A box that is not cut further, or two ``halves`` that meet along ``axis``."""

    start: tuple[int, ...]
    stop: tuple[int, ...]
    index: int = -1  # an uncut box's place in the grid's scan order
    axis: int = -1
    halves: tuple["Region", ...] = ()

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.start, self.stop))

    def open_sides(self, shape: Sequence[int], outer: Sequence[bool] = CLOSED) -> tuple[bool, ...]:
        """Which sides are open, in a volume of ``shape`` whose own open sides are ``outer``."""
        (z, y, x), (end_z, end_y, end_x) = self.start, self.stop
        inner = (z > 0, end_z < shape[0], y > 0, end_y < shape[1], x > 0, end_x < shape[2])
        return inner if outer is CLOSED else tuple(map(or_, inner, outer))

    def boxes(self) -> list["Region"]:
        """The uncut boxes, halves side by side."""
        return self.halves[0].boxes() + self.halves[1].boxes() if self.halves else [self]

    def merges(self) -> list["Region"]:
        """The regions that have halves, each after those inside it."""
        return [*self.halves[0].merges(), *self.halves[1].merges(), self] if self.halves else []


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


def partition(cuts: Cuts, stays_whole: Callable[[int], bool] = lambda cells: cells == 1) -> Region:
    """Halve the grid across its longest axis, again and again, so that the seams stay small.

    ``stays_whole`` is asked of each region's number of grid cells, low halves first. It must accept 1.
    """
    rows, columns = len(cuts[1]) - 1, len(cuts[2]) - 1

    def region(z: _Span, y: _Span, x: _Span) -> Region:
        start, stop = (z.start, y.start, x.start), (z.stop, y.stop, x.stop)
        if stays_whole(z.cells * y.cells * x.cells):
            return Region(start, stop, (z.first * rows + y.first) * columns + x.first)
        if z.divisible >= max(y.divisible, x.divisible):
            return Region(start, stop, -1, 0, (region(z.halves[0], y, x), region(z.halves[1], y, x)))
        if y.divisible >= x.divisible:
            return Region(start, stop, -1, 1, (region(z, y.halves[0], x), region(z, y.halves[1], x)))
        return Region(start, stop, -1, 2, (region(z, y, x.halves[0]), region(z, y, x.halves[1])))

    return region(*(_span(along, 0, len(along) - 1) for along in cuts))


class _Span(NamedTuple):
    """Some neighbouring cells along one axis."""

    first: int
    cells: int
    start: int
    stop: int
    divisible: int = 0  # its length, if it has halves
    halves: tuple[Any, ...] = ()


def _span(cuts: Sequence[int], first: int, last: int) -> _Span:
    start, stop, middle = cuts[first], cuts[last], (first + last) // 2
    if middle == first:
        return _Span(first, 1, start, stop)
    halves = _span(cuts, first, middle), _span(cuts, middle, last)
    return _Span(first, last - first, start, stop, stop - start, halves)
