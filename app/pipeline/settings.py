"""The settings of every step, as one value."""

from dataclasses import dataclass, field, replace
from typing import Self

from napari_maxtree.base.segments import Segment
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.kernels.grid import CONNECTIVITIES
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.mask.settings import Masking
from napari_maxtree.network.edits import Root, VesselPath
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Region
from napari_maxtree.separation.marks import Separation


@dataclass(frozen=True)
class Settings:
    """The fields of a `Recipe`, and what one step takes over from another. The names are a preset's keys."""

    settings: FilterSettings = field(default_factory=FilterSettings)
    region: Region = field(default_factory=Region)
    preparation: Preparation = field(default_factory=Preparation)
    pins: tuple[Pin, ...] = ()
    separation: Separation = field(default_factory=Separation)
    measuring: Measuring = field(default_factory=Measuring)
    task: str | None = None  # the one that chose it
    mask: Masking = field(default_factory=Masking)
    roots: tuple[Root, ...] = ()
    paths: tuple[VesselPath, ...] = ()
    segments: tuple[Segment, ...] = ()
    corrections: tuple[Correction, ...] = ()

    @property
    def changes_nothing(self) -> bool:
        """Whether the filtered image is the scan itself, inside the region."""
        is_marked = bool(self.pins or self.separation.marks)
        return self.settings.changes_nothing and self.preparation.changes_nothing and not is_marked

    @property
    def result_is_dark(self) -> bool:
        """Whether the result's structures are dark. A residue is bright, as is what had its holes filled."""
        return self.settings.tree.dark and not self.settings.residue and self.task != "holes"

    @property
    def mask_is_dark(self) -> bool:
        return self.result_is_dark if self.mask.dark is None else self.mask.dark

    @property
    def is_dark_in_scan(self) -> bool:
        """Whether the mask's structures are dark in the scan itself."""
        return self.settings.tree.dark if self.settings.residue else self.mask_is_dark

    @property
    def scores_result(self) -> bool:
        """Whether an automatic mask is found in the filter's result rather than in the scan.

        These filters change the heights of what they keep, or add to the mask's side.
        """
        settings = self.settings
        return settings.rule == "subtractive" or settings.residue or self.mask_is_dark != settings.tree.dark

    @property
    def labels_are_objects(self) -> bool:
        """Whether each label of the mask is one object, which keeps its number."""
        measuring = self.measuring
        return (
            self.mask.keeps_labels
            and (measuring.connectivity, measuring.split, measuring.diameter) == (None,) * 3
        )

    def without_removals(self) -> Self:
        """Without the marks and pins that remove something."""
        return replace(self, separation=Separation(), pins=tuple(pin for pin in self.pins if pin.keep))

    def for_objects(self, ndim: int) -> Measuring:
        """The objects' settings, with what they leave to the earlier steps filled in.

        In a mask of labels, no connectivity means that each label is one object.
        """
        measuring, allowed = self.measuring.for_objects(), CONNECTIVITIES[ndim]
        connectivity = measuring.connectivity
        if connectivity is None and not self.mask.keeps_labels:
            connectivity = self.settings.tree.connectivity
        if connectivity not in (None, *allowed):  # from a preset for the other number of dimensions
            connectivity = allowed[0 if connectivity in (4, 6) else -1]
        return replace(measuring, connectivity=connectivity)
