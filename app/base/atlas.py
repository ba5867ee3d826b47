"""A label image whose labels are regions to take totals in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_maxtree.base.arrays import renumber


@dataclass(frozen=True, eq=False)
class Atlas:
    """``numbers`` are 0 outside, and else count from 1 into the other fields."""

    numbers: np.ndarray
    labels: np.ndarray
    names: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, names: Mapping[int, str]) -> Self:
        """A label that has no name is called by its number."""
        ids, numbers = renumber(image, "region's labels")
        if len(ids) == 1:
            raise ValueError("the region is empty")
        titles = [names.get(label, str(label)) for label in ids[1:].tolist()]
        return cls(numbers.astype(np.min_scalar_type(len(ids))), ids[1:], np.array(titles, str))

    def __len__(self) -> int:
        return len(self.labels)

    def transposed(self, order: Sequence[int]) -> Self:
        return replace(self, numbers=self.numbers.transpose(order))

    def within(self, inside: np.ndarray | None) -> Self:
        return self if inside is None else replace(self, numbers=self.numbers * inside)

    def count(self, where: np.ndarray | None = None) -> np.ndarray:
        """Each region's voxels, or those that a bool image has in it."""
        planes = self.numbers if where is None else [self.numbers[where]]  # bincount makes a 64-bit copy
        return sum(np.bincount(each.ravel(), minlength=len(self) + 1) for each in planes)[1:]  # type: ignore[index]

    def split(self, values: np.ndarray, numbers: np.ndarray) -> list[np.ndarray]:
        """The values that have each region's number."""
        ends = np.bincount(numbers, minlength=len(self) + 1).cumsum()
        return np.split(values[np.argsort(numbers, kind="stable")], ends[:-1])[1:]

    def columns(self, numbers: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The label and name for each of these numbers, by default for each region."""
        if numbers is None:
            return {"region_label": self.labels, "region_name": self.names}
        return {name: np.insert(each, 0, each.dtype.type())[numbers] for name, each in self.columns().items()}
