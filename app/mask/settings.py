"""The settings of the mask step."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from napari_maxtree.base.checks import choose


class Method(NamedTuple):
    label: str
    summary: str
    takes_as_is: bool = False  # the image is a mask already


METHODS = {
    "otsu": Method("Grey level", "One grey level of the filtered result: Otsu's, unless you set it."),
    "nonzero": Method("Not zero", "The image is a mask already. Each connected piece is an object.", True),
    "labels": Method("Labels", "The image holds labels. Each label is an object.", True),
}


@dataclass(frozen=True)
class Masking:
    """How the filtered image becomes a mask. Lengths and sizes are in the spacing's unit.

    A ``level`` takes the place of ``method``. With ``dark`` None, the side follows the filter. The mask is
    then smoothed with a Gaussian of sigma ``smoothing``, its holes are filled up to the size
    ``largest_hole``, and its pieces under ``smallest_piece`` are dropped.
    """

    method: str = "otsu"
    level: float | None = None
    dark: bool | None = None
    smoothing: float = 0.0
    largest_hole: float = 0.0
    smallest_piece: float = 0.0

    @property
    def takes_as_is(self) -> bool:
        return self.level is None and METHODS[self.method].takes_as_is

    @property
    def keeps_labels(self) -> bool:
        return self.level is None and self.method == "labels"

    def check(self) -> None:
        choose(METHODS, self.method, "mask method")
        if self.level is not None and math.isnan(self.level):
            raise ValueError("the threshold must be a number, not NaN")
        if not 0 <= self.smoothing < math.inf:
            raise ValueError(f"the mask's smoothing must be a length from 0 up, not {self.smoothing:g}")
        for what, size in (
            ("the largest hole", self.largest_hole),
            ("the smallest piece", self.smallest_piece),
        ):
            if not size >= 0:
                raise ValueError(f"{what} must be a size from 0 up, not {size:g}")
