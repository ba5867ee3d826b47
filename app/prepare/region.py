"""The part of an image that is worked on."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.checks import check_image, choose
from napari_maxtree.base.ranges import check_ranges
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare.anatomy import ANATOMIES
from napari_maxtree.prepare.growing import grown

__all__ = ["ANATOMIES", "Bitmap", "Region"]


@dataclass(frozen=True)
class Bitmap:
    """A bool image as a small immutable value. ``name`` is the file or layer that it came from."""

    shape: tuple[int, ...]
    bits: bytes = field(repr=False)  # in C order, eight to a byte with the first highest, deflated
    name: str = field(default="", compare=False)

    @classmethod
    def of(cls, image: Any, name: str = "") -> Self:
        """Pack the voxels that are neither zero nor NaN."""
        image = check_image(image, "region")
        inside = image if image.dtype == bool else foreground(image)
        return cls(inside.shape, zlib.compress(np.packbits(inside).tobytes(), 3), name)

    def array(self) -> np.ndarray:
        voxels = math.prod(self.shape)
        try:
            packed = zlib.decompressobj().decompress(self.bits, max(voxels, 0) // 8 + 2)
        except zlib.error:
            packed = b""
        if len(packed) != -(-voxels // 8):
            raise ValueError("the voxels of a region or a correction are damaged")
        return np.unpackbits(np.frombuffer(packed, np.uint8), count=voxels).view(bool).reshape(self.shape)


@dataclass(frozen=True)
class Region:
    """The intersection of ``anatomy``, ``mask`` and ``box``, grown by ``grow``, and perhaps inverted.

    ``box`` has a start and a stop in voxels for each axis. A negative ``grow`` shrinks. With none of the
    three parts the region is the whole image, whatever the rest says.
    """

    anatomy: str | None = None
    mask: Bitmap | None = None
    box: tuple[tuple[int, int], ...] | None = None
    grow: float = 0.0
    invert: bool = False

    @property
    def is_everything(self) -> bool:
        return self.anatomy is None and self.mask is None and self.box is None

    def check(self) -> None:
        if self.anatomy is not None:
            choose(ANATOMIES, self.anatomy, "anatomy")
        check_ranges(self, "region")
        if self.box is not None and not all(0 <= start < stop for start, stop in self.box):
            raise ValueError(f"each side of the box must start at 0 or more, and stop later: {self._sides()}")

    def check_fits(self, shape: tuple[int, ...]) -> None:
        if self.mask is not None and self.mask.shape != shape:
            raise ValueError(f"the region must have the image's shape {shape}, not {self.mask.shape}")
        if self.box is not None and len(self.box) != len(shape):
            raise ValueError(f"the box {self._sides()} must have a side for each of {len(shape)} axes")

    def transposed(self, order: Sequence[int]) -> Self:
        """The same place in ``image.transpose(order)``."""
        mask = self.mask and Bitmap.of(self.mask.array().transpose(order), self.mask.name)
        return replace(self, mask=mask, box=self.box and tuple(self.box[axis] for axis in order))

    def inside(self, image: np.ndarray, spacing: Sequence[float], workers: Workers) -> np.ndarray | None:
        """Compute the region as a bool image, or None for everything. A patient's long axis must be first."""
        if self.is_everything:
            return None
        self.check_fits(image.shape)
        inside = np.zeros(image.shape, bool)
        inside[tuple(slice(*side) for side in self.box or ())] = True
        if self.mask is not None:
            inside &= self.mask.array()
        if self.anatomy is not None:
            inside &= ANATOMIES[self.anatomy].find(image, spacing, workers)
        inside = grown(inside, self.grow, spacing, workers) != self.invert
        if not inside.any():
            raise ValueError(f"the region is empty: {self.describe()}")
        return inside

    def describe(self, unit: str = "") -> str:
        parts = [] if self.anatomy is None else [f"the {self.anatomy}"]
        parts += [] if self.mask is None else [self.mask.name or "a drawn region"]
        parts += [] if self.box is None else [f"the box {self._sides()}"]
        text = " within ".join(parts) or "the whole image"
        if self.grow and parts:
            text += f", {'grown' if self.grow > 0 else 'shrunk'} by {abs(self.grow):g} {unit}".rstrip()
        return f"all but {text}" if self.invert and parts else text

    def _sides(self) -> str:
        return ",".join(f"{start}:{stop}" for start, stop in self.box or ())


def bounds(inside: np.ndarray, margins: Sequence[int] = (0, 0, 0)) -> tuple[slice, ...]:
    """The smallest box around a region that is not empty, widened by a margin for each axis."""
    box = []
    for margin in margins[: inside.ndim]:
        (present,) = np.nonzero(inside.any(tuple(range(1, inside.ndim))))
        box.append(slice(max(int(present[0]) - margin, 0), min(int(present[-1]) + 1 + margin, len(inside))))
        inside = np.asarray(inside[box[-1]].any(axis=0))
    return tuple(box)
