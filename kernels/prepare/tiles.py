"""A volume cut into tiles of whole rows, each with the margin that a neighbourhood filter reads."""

from collections.abc import Sequence
from typing import NamedTuple

from napari_maxtree.kernels.threads import split

Box = tuple[slice, slice]

# A tile's share of one slice stays in a core's cache, as float32 with a few slices around it.
_VOXELS_A_SLICE = 1 << 15
_SLICES = 32


class Tile(NamedTuple):
    """Ranges of slices and rows. The tiles depend on the shape alone, so results do not depend on threads."""

    own: Box
    read: Box

    def within(self, outer: Box) -> Box:
        """``own`` as an index into an array that holds ``outer``."""
        z, y = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(self.own, outer, strict=True))
        return z, y


def widened(box: Box, margins: Sequence[int], shape: Sequence[int]) -> Box:
    z, y = (
        slice(max(each.start - margin, 0), min(each.stop + margin, length))
        for each, margin, length in zip(box, margins, shape, strict=False)
    )
    return z, y


def tiles(shape: Sequence[int], margins: Sequence[int]) -> list[Tile]:
    depth, height, width = shape
    slices, rows = max(_SLICES, 4 * margins[0]), max(_VOXELS_A_SLICE // width, 8 * margins[1], 1)
    boxes = [
        (slice(*z), slice(*y))
        for z in split(0, depth, -(-depth // slices))
        for y in split(0, height, -(-height // rows))
    ]
    return [Tile(box, widened(box, margins, shape)) for box in boxes]
