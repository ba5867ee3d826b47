"""What the panel remembers about one image layer."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_maxtree.job.built import Built, Pin
from napari_maxtree.job.region import Region
from napari_maxtree.job.stopwatch import Stopwatch
from napari_maxtree.recipe.settings import TreeSettings
from napari_maxtree.tree.catalog import check_fits
from napari_maxtree.widgets import geometry
from napari_maxtree.widgets.background import Progress


def spatial_shape(layer: Layer) -> tuple[int, ...]:
    return tuple(layer.level_shapes[0][-geometry.spatial_ndim(layer) :].tolist())


@dataclass(frozen=True)
class Part:
    """One time point and channel of a layer, or a region of that."""

    layer: Layer
    index: tuple[int, ...]
    region: Region | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (
            tuple(each.stop - each.start for each in self.region)
            if self.region
            else spatial_shape(self.layer)
        )

    def read(self) -> np.ndarray:
        """This may wait for a disk or a network."""
        return np.asarray(geometry.shown_data(self.layer)[(*self.index, *(self.region or (...,)))])


@dataclass(frozen=True)
class Plan:
    """All that a tree depends on, but for the voxel values."""

    image: Part
    mask: Part | None
    settings: TreeSettings
    spacing: tuple[float, ...]
    unit: str | None

    def build(self, progress: Progress, cancel: threading.Event) -> Built:
        dual = self.mask is not None or self.settings.links != "none"
        layer = self.image.layer
        check_fits(self.image.shape, np.dtype(layer.dtype), dual, loaded=type(layer.data) is np.ndarray)
        image, mask = self.image.read(), self.mask.read() if self.mask else None
        stopwatch = Stopwatch()
        tree = self.settings.build(image, self.spacing, mask=mask, progress=progress, cancel=cancel)
        return Built(tree, stopwatch.read(), self.unit)


@dataclass(eq=False)
class Source:
    """A layer with its latest tree, and its pins for each part and polarity."""

    layer: Image
    region: Region | None = None
    plan: Plan | None = None
    built: Built | None = None
    pins: dict[str, tuple[Pin, ...]] = field(default_factory=dict)

    @property
    def corner(self) -> np.ndarray:
        """Where the tree's first voxel lies in the layer."""
        return np.array([each.start for each in self.region or ()] or [0] * geometry.spatial_ndim(self.layer))

    def forget(self) -> None:
        """The layer has other data."""
        self.region = self.plan = self.built = None
        self.pins.clear()

    def plan_for(self, settings: TreeSettings, mask: Layer | None, point: Sequence[float]) -> Plan:
        def part(layer: Layer) -> Part:
            return Part(layer, geometry.shown_index(layer, point), self.region)

        spacing, unit = geometry.layer_spacing(self.layer), geometry.layer_units(self.layer)
        return Plan(part(self.layer), None if mask is None else part(mask), settings, spacing, unit)

    def voxel_at(self, position: Sequence[float]) -> np.ndarray:
        """A world position in the tree's voxels, not rounded."""
        corner = self.corner
        return np.asarray(self.layer.world_to_data(position))[-len(corner) :] - corner

    def geometry(self) -> dict[str, Any]:
        """The keyword arguments that put a layer of the tree's shape in its place."""
        options = geometry.result_geometry(self.layer)
        if self.region:
            start = [0] * (self.layer.ndim - len(self.region))
            ends = [self.layer.data_to_world([*start, *voxel]) for voxel in (0 * self.corner, self.corner)]
            options["affine"] = np.array(options["affine"])
            options["affine"][:-1, -1] += np.subtract(ends[1], ends[0])[len(start) :]
        return options
