"""The settings of the mask step."""

from dataclasses import dataclass
from typing import NamedTuple

from napari_maxtree.base.checks import choose
from napari_maxtree.base.ranges import check_ranges


class Method(NamedTuple):
    label: str
    summary: str
    takes_as_is: bool = False  # the image is a mask already


AUTOMATIC = ("vessels", "objects")
METHODS = {
    "vessels": Method(
        "Automatic: vessels", "Finds dim and bright vessels, and puts each wall at its own half height."
    ),
    "objects": Method(
        "Automatic: objects", "Finds dim and bright objects, and puts each wall at its own half height."
    ),
    "otsu": Method("One grey level", "One grey level of the filtered result: Otsu's, unless you set it."),
    "nonzero": Method("Not zero", "The image is a mask already. Each connected piece is an object.", True),
    "labels": Method("Labels", "The image holds labels. Each label is an object.", True),
}


@dataclass(frozen=True)
class Masking:
    """How the filtered image becomes a mask. Lengths and sizes are in the spacing's unit.

    A ``level`` takes the place of ``method``. With ``dark`` None, the side follows the filter. An automatic
    method goes from strict to generous as ``generosity`` goes from -1 to 1, and puts a structure's wall at
    the share ``wall`` of its height. The mask is then smoothed with a Gaussian of sigma ``smoothing``, its
    holes are filled up to the size ``largest_hole``, and its pieces under ``smallest_piece`` are dropped.
    """

    method: str = "otsu"
    level: float | None = None
    dark: bool | None = None
    smoothing: float = 0.0
    largest_hole: float = 0.0
    smallest_piece: float = 0.0
    generosity: float = 0.0
    wall: float = 0.5
    fill_lumens: bool = False  # of vessels that are stained in their walls alone

    @property
    def is_automatic(self) -> bool:
        return self.level is None and self.method in AUTOMATIC

    @property
    def takes_as_is(self) -> bool:
        return self.level is None and METHODS[self.method].takes_as_is

    @property
    def keeps_labels(self) -> bool:
        return self.level is None and self.method == "labels"

    def check(self) -> None:
        choose(METHODS, self.method, "mask method")
        check_ranges(self, "mask")
