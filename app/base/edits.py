"""The protocol of edits to particular voxels of one scan, such as marks and pins."""

from collections.abc import Sequence
from typing import Protocol, Self

Voxel = tuple[int, ...]


class Edit(Protocol):
    """An edit to one scan. A recipe holds it, but it does not carry over to another scan."""

    @property
    def frame(self) -> tuple[int, ...]:
        """The edit's time point and channel; ``()`` means all of them."""

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError if it names a place that an image of this shape does not have."""

    def transposed(self, order: Sequence[int]) -> Self:
        """The same edit for ``image.transpose(order)``."""


def check_voxel(voxel: Voxel, shape: tuple[int, ...], what: str) -> None:
    if len(voxel) != len(shape):
        raise ValueError(f"each {what} needs {len(shape)} indices for an image of shape {shape}")
    if not all(0 <= index < size for index, size in zip(voxel, shape, strict=True)):
        raise ValueError(f"the {what} at {voxel} lies outside the image, of shape {shape}")


def transposed_voxel(voxel: Voxel, order: Sequence[int]) -> Voxel:
    return tuple(voxel[axis] for axis in order)
