"""The region that a chunked run works in."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.chunked.passes import Passes, Results, Tile
from napari_maxtree.chunked.running import ONE_THREAD
from napari_maxtree.chunked.views import Box, cropped, shape_of, within
from napari_maxtree.prepare.growing import grown
from napari_maxtree.prepare.region import Region, bounds


class Inside(NamedTuple):
    """A bool image on disk, or None for everything, with the box around it and its number of voxels."""

    image: Any
    box: Box
    voxels: int

    @classmethod
    def everything(cls, shape: tuple[int, ...]) -> Self:
        return cls(None, tuple(slice(0, size) for size in shape), math.prod(shape))

    @classmethod
    def found(cls, image: Any, parts: Sequence[Results]) -> Self:
        """From each tile's `extent`."""
        ends = np.array([each[0] for each in parts if each[1]] or np.zeros((1, 2, len(image.shape)), int))
        box = tuple(map(slice, ends[:, 0].min(axis=0).tolist(), ends[:, 1].max(axis=0).tolist()))
        return cls(image, box, sum(int(each[1]) for each in parts))

    def in_box(self, box: Box | None = None) -> "Inside":
        """In ``image[box]``, by default the box around it. A region that is a box is then everything."""
        box = box or self.box
        if self.voxels == math.prod(shape_of(box)):
            return Inside.everything(shape_of(box))
        return Inside(cropped(self.image, box), within(self.box, box), self.voxels)


def extent(tile: Tile, inside: np.ndarray) -> Results:
    """The corners and the number of the voxels that are inside, in a tile's own box."""
    sides = bounds(inside) if inside.any() else tile.own
    corners = np.array([[side.start for side in sides], [side.stop for side in sides]])
    return corners + [side.start for side in tile.own], np.array(np.count_nonzero(inside))


def inside_of(region: Region, image: Any, spacing: Sequence[float], passes: Passes) -> Inside:
    """`Region.inside`. ``image`` is on disk, or None, and takes the place of the region's mask."""
    if image is None and region.box is None:
        return Inside.everything(passes.shape)
    margins = [math.ceil(abs(region.grow) / step) + bool(region.grow) for step in spacing]
    passes.check_fits(margins, "growing the region")
    inside = Inside.found(*passes.write(partial(_inside, region, spacing), [image], margins, bool))
    if not inside.voxels:
        raise ValueError("the region is empty")
    return inside


def _inside(
    region: Region, spacing: Sequence[float], tile: Tile, image: np.ndarray | None
) -> tuple[np.ndarray, Results]:
    inside = np.zeros(shape_of(tile.read), bool)
    sides = zip(region.box or (), tile.read, strict=False)
    inside[tuple(slice(*(max(end - read.start, 0) for end in ends)) for ends, read in sides)] = True
    if image is not None:
        inside &= foreground(image)
    own = grown(inside, region.grow, spacing, ONE_THREAD)[tile.inner] != region.invert
    return own, extent(tile, own)
