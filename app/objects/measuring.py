"""The measuring step of a recipe."""

import math
from dataclasses import dataclass, replace
from typing import Self

from napari_maxtree.base.checks import check_any_connectivity, check_diameter_classes, choose
from napari_maxtree.base.ranges import check_ranges

MESH_SMOOTHING = 20  # rounds
# What becomes of objects that an edge cuts: a label and an explanation.
BORDERS = {
    "keep": ("Count cut objects", "Objects that an edge cuts are measured as far as they are seen."),
    "drop": (
        "Leave out cut objects",
        "Objects that touch the edge of the image or of the region do not count.",
    ),
    "sides": (
        "Leave out at the sides only",
        "Objects may touch the first and the last slice: for thin stacks.",
    ),
}


@dataclass(frozen=True)
class Measuring:
    """How a mask becomes objects, centrelines and a mesh. Lengths and sizes are in the spacing's unit.

    With None, ``smallest`` and ``prune`` are chosen from the data, and ``connectivity`` is the filter's.
    Intensities come from the scan itself, from its ``intensity_channel``, or from ``intensity_layer``.
    """

    connectivity: int | None = None
    fill_holes: bool = False
    split: float | None = None  # the least depth of a neck that is cut
    smallest: float | None = None
    largest: float | None = None
    border: str = "keep"
    intensity_channel: int | None = None
    intensity_layer: str | None = None
    prune: float | None = None  # of the centrelines' spurs
    mesh_smoothing: int | None = None  # rounds
    diameter_classes: tuple[float, float] | None = None  # the limits of thin and of thick vessels
    diameter: float | None = None  # of a typical object, by which crowds are parted unless there is a `split`

    @property
    def rounds(self) -> int:
        return MESH_SMOOTHING if self.mesh_smoothing is None else self.mesh_smoothing

    def for_objects(self) -> Self:
        """Drop the settings that only centrelines and meshes depend on."""
        return replace(self, prune=None, mesh_smoothing=None, diameter_classes=None)

    def check(self) -> None:
        check_any_connectivity(self.connectivity)
        check_ranges(self, "measuring")
        check_diameter_classes(self.diameter_classes or (0, 0))
        choose(BORDERS, self.border, "border")
        if (self.smallest or 0) > (math.inf if self.largest is None else self.largest):
            raise ValueError(f"the smallest size, {self.smallest:g}, is above the largest, {self.largest:g}")
