"""What a user chooses in one scan's network: roots, and named paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from napari_maxtree.base.edits import check_voxel

Point = tuple[float, ...]  # a voxel's indices


@dataclass(frozen=True)
class Root:
    """The node nearest to ``point`` is the root of its piece."""

    point: Point
    frame: tuple[int, ...] = ()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        check_point(self.point, shape, "root")

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, point=tuple(self.point[axis] for axis in order))


@dataclass(frozen=True)
class VesselPath:
    """The shortest way between two points. ``references`` are distances along it, as in `Network.path`."""

    name: str
    start: Point
    stop: Point
    references: tuple[float, float] | None = None
    frame: tuple[int, ...] = ()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        for point in self.start, self.stop:
            check_point(point, shape, "point of a path")

    def transposed(self, order: Sequence[int]) -> Self:
        start, stop = (tuple(point[axis] for axis in order) for point in (self.start, self.stop))
        return replace(self, start=start, stop=stop)


def check_point(point: Sequence[float], shape: tuple[int, ...], what: str) -> None:
    check_voxel(tuple(math.floor(each + 0.5) if math.isfinite(each) else -1 for each in point), shape, what)


def unused_name(paths: Sequence[VesselPath]) -> str:
    names = {each.name for each in paths}
    return next(name for number in range(1, len(names) + 2) if (name := f"path {number}") not in names)
