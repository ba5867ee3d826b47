"""What the panel remembers about one image layer."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.memory import format_bytes
from napari_maxtree.files.placing import resampled
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.histogram import is_ct
from napari_maxtree.session.stopwatch import Stopwatch
from napari_maxtree.session.tuning_box import Box
from napari_maxtree.session.work import ScanWork
from napari_maxtree.tree.catalog import check_fits
from napari_maxtree.widgets.base import geometry
from napari_maxtree.widgets.base.geometry import spatial_shape
from napari_maxtree.widgets.base.viewer_parts import world_per_unit
from napari_maxtree.widgets.opening.layers import stored_dtype
from napari_maxtree.widgets.scan.placement import Placement

_data_versions = count()


def _in_own_unit(position: Sequence[float], layer: Layer, viewer: Viewer) -> np.ndarray:
    own = np.zeros(layer.ndim)
    own[-len(position) :] = position[-layer.ndim :]
    return own / world_per_unit(viewer, layer)


_MOST_UNASKED = 512**3  # voxels that are read from disk without asking


class NotLoaded(MemoryError):
    """The volume would fit, but reading it is for the user to decide."""


@dataclass(frozen=True)
class LayerPart:
    """One time point and channel of a layer, or a box of that."""

    layer: Layer
    index: tuple[int, ...]
    region: Box | None
    placing: tuple[tuple[int, ...], tuple[tuple[float, ...], ...]] | None = (
        None  # a grid's shape, and its map
    )

    @property
    def shape(self) -> tuple[int, ...]:
        if self.placing:
            return self.placing[0]
        return (
            tuple(each.stop - each.start for each in self.region)
            if self.region
            else spatial_shape(self.layer)
        )

    def read(self) -> np.ndarray:
        """Read the voxels. This may wait for a disk or a network."""
        voxels = geometry.shown_data(self.layer)[(*self.index, *(self.region or (...,)))]
        if self.placing:
            return resampled(np.asarray(voxels), np.array(self.placing[1]), self.shape)
        # Labels are painted in place, and a kernel's input must hold still.
        return (
            np.array(voxels, stored_dtype(self.layer))
            if isinstance(self.layer, Labels)
            else np.asarray(voxels)
        )


@dataclass(frozen=True)
class Scan:
    """The voxels that a recipe is carried out on. Two are equal if they have the same voxels and spacing."""

    image: LayerPart
    links: LayerPart | None
    spacing: tuple[float, ...]
    unit: str | None
    data_version: int  # of the layers' data
    asks_first: bool
    placement: Placement = field(compare=False)  # at first; it may have been moved since
    _loaded: list[Pipeline] = field(default_factory=list, init=False, compare=False, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False, compare=False, repr=False)

    def pipeline(self) -> Pipeline:
        """The scan's pipeline. Call this on a worker: the first call reads the voxels."""
        with self._lock:
            if not self._loaded:
                layer, dual = self.image.layer, self.links is not None
                check_fits(
                    self.image.shape, np.dtype(layer.dtype), dual, loaded=type(layer.data) is np.ndarray
                )
                if self.asks_first:
                    size = format_bytes(math.prod(self.image.shape) * np.dtype(layer.dtype).itemsize)
                    raise NotLoaded(f"This volume of {size} stays on disk until you say so.")
                image, series = self.image, self.placement.series
                self._loaded.append(
                    Pipeline(
                        self.placement.stored(image.read()),
                        self.links.read() if self.links else None,
                        order=self.placement.order,
                        channels=series.readers(image.index, lambda at: replace(image, index=at).read()),
                    )
                )
            return self._loaded[0]

    @property
    def is_loaded(self) -> bool:
        """Whether `pipeline` returns at once."""
        return bool(self._loaded)

    def is_ct(self) -> bool:
        """Whether its values are Hounsfield units. This may read the voxels."""
        return is_ct(self.pipeline().image, geometry.layer_modality(self.image.layer))

    def at(self, index: tuple[int, ...]) -> "Scan":
        """The same scan at another time point and channel."""
        links = self.links
        if links is not None and len(links.index) == len(index):
            links = replace(links, index=index)
        return (
            self
            if index == self.image.index
            else replace(self, image=replace(self.image, index=index), links=links)
        )

    def build(self, recipe: Recipe, progress: Progress, cancel: Cancel) -> BuiltTree:
        pipeline = self.pipeline()
        stopwatch, ready = Stopwatch(), pipeline.has("tree", recipe)  # a task may have built it
        tree = pipeline.tree(recipe, progress, cancel)
        took = "" if ready else stopwatch.read()
        return BuiltTree(tree, took, self.unit, recipe.inputs_of("tree"), self.image.index)


@dataclass(eq=False)
class ScanLayer:
    """A layer with the user's work on it, and its latest tree."""

    layer: Image | Labels
    work: ScanWork = field(default_factory=ScanWork)
    links: Layer | None = None  # the dual input
    region: Box | None = None  # the part that is loaded, of a large layer
    may_load: bool = False  # the user has asked for the whole of a large layer on disk
    workspace: Path | None = None  # the file that the work was opened from
    region_files: dict[str, list[Path]] = field(default_factory=dict)  # by the region's name
    appearance: Appearance | None = None  # None until it has been shown
    scan: Scan | None = None
    built: BuiltTree | None = None
    data_version: int = field(default_factory=_data_versions.__next__)

    def __post_init__(self) -> None:
        self.shape = spatial_shape(self.layer)
        self._placement: tuple[Box | None, Placement] | None = None

    @property
    def corner(self) -> np.ndarray:
        """Where the tree's first voxel lies in the layer."""
        return np.array([each.start for each in self.region or ()] or [0] * geometry.spatial_ndim(self.layer))

    def files(self) -> list[Path]:
        """What the work is read from, beside the layers' own files: its workspace and its region."""
        mask = self.work.recipe.region.mask
        region_files = self.region_files.get(mask.name, ()) if mask else ()
        paths = [self.workspace, mask and Path(mask.name), *region_files]
        return [each for each in paths if each and each.is_absolute()]

    def forget(self) -> None:
        """Drop cached results, because the layer or its dual input has new data."""
        self.scan, self.built, self.data_version, self._placement = None, None, next(_data_versions), None

    def note_move(self) -> None:
        self._placement = None

    def placement(self) -> Placement:
        """The layer's geometry, cached until it moves, since each move of λ needs it."""
        if self._placement is None or self._placement[0] != self.region:
            order, series = geometry.layer_order(self.layer), geometry.layer_series(self.layer)
            self._placement = self.region, Placement(self.geometry(), order, series)
        return self._placement[1]

    def takes(self, layer: Layer) -> bool:
        """Whether another layer can be put on this one's grid. Part of a layer takes only the same shape."""
        if spatial_shape(layer) == self.shape:
            return True
        try:
            return self.region is None and geometry.layer_map(layer, self.layer) is not None
        except ValueError:
            return False

    def part_of(self, layer: Layer, viewer: Viewer) -> LayerPart:
        """The frame on show of any layer that it `takes`, placed by its geometry."""
        index, matrix = geometry.shown_index(layer, _in_own_unit(viewer.dims.point, layer, viewer)), None
        if layer is not self.layer and self.region is None:
            with suppress(ValueError):  # it has this shape, and has been moved aside to be looked at
                matrix = geometry.layer_map(layer, self.layer)
        placing = None if matrix is None else (self.shape, tuple(map(tuple, matrix.tolist())))
        return LayerPart(layer, index, self.region, placing)

    def scan_in(self, viewer: Viewer) -> Scan:
        """The frame that the viewer's sliders show. An unchanged one is reused, with its results."""
        links = None if self.links is None else self.part_of(self.links, viewer)
        spacing, unit = geometry.layer_spacing(self.layer), geometry.layer_units(self.layer)
        is_large = not isinstance(self.layer.data, np.ndarray) and math.prod(self.shape) > _MOST_UNASKED
        asks_first = is_large and self.region is None and not self.may_load
        scan = Scan(
            self.part_of(self.layer, viewer),
            links,
            spacing,
            unit,
            self.data_version,
            asks_first,
            self.placement(),
        )
        if self.scan is None or scan != self.scan:
            self.scan, self.built = scan, None
        return self.scan

    def voxel_at(self, position: Sequence[float], viewer: Viewer) -> np.ndarray:
        """A position in the viewer's world in the tree's voxels, not rounded."""
        corner, own = self.corner, _in_own_unit(position, self.layer, viewer)
        return np.asarray(self.layer.world_to_data(own))[-len(corner) :] - corner

    def position_of(self, voxel: Sequence[float] | np.ndarray, viewer: Viewer) -> np.ndarray:
        """The inverse of `voxel_at`, along the spatial axes."""
        corner = self.corner
        world = self.layer.data_to_world([0] * (self.layer.ndim - len(corner)) + list(corner + voxel))
        return (np.array(world) * world_per_unit(viewer, self.layer))[-len(corner) :]

    def steps_in(self, viewer: Viewer) -> np.ndarray:
        """The step in the viewer's world along each axis of the tree, as columns."""
        ndim = len(self.shape)
        *ends, origin = (self.position_of(voxel, viewer) for voxel in np.eye(ndim + 1, ndim))
        return (np.array(ends) - origin).T

    def geometry(self) -> dict[str, Any]:
        """The keyword arguments that put a layer of the tree's shape in its place."""
        options = geometry.result_geometry(self.layer)
        if self.region:
            start = [0] * (self.layer.ndim - len(self.region))
            ends = [self.layer.data_to_world([*start, *voxel]) for voxel in (0 * self.corner, self.corner)]
            options["affine"] = np.array(options["affine"])
            options["affine"][:-1, -1] += np.subtract(ends[1], ends[0])[len(start) :]
        return options
