"""`Recipe`: every step from a scan to its result, as one immutable value."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_maxtree.base.volume import Volume, frame_indices, frame_shape, map_frames, world_order
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.pipeline.pipeline import Pipeline, inputs_of
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe import presets
from napari_maxtree.recipe.wording import describe
from napari_maxtree.separation.marks import Separation
from napari_maxtree.tree.catalog import check_fits


@dataclass(frozen=True)
class Recipe:
    """How a scan is prepared, filtered, parted and measured. Get one from `suggest` or `Recipe.load`.

    ``apply``, ``save``, ``load`` and ``str(recipe)`` are public. The fields and other methods are internal.
    """

    settings: FilterSettings = field(default_factory=FilterSettings)
    region: Region = field(default_factory=Region)
    preparation: Preparation = field(default_factory=Preparation)
    pins: tuple[Pin, ...] = ()
    separation: Separation = field(default_factory=Separation)
    measuring: Measuring = field(default_factory=Measuring)
    task: str | None = None  # the one that chose it

    def __str__(self) -> str:
        return self.describe()

    def apply(
        self,
        volume: Any,
        region: Any = None,
        *,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Volume:
        """The result, with the volume's shape and geometry. Each time point and channel is done in turn.

        ``region``, an image that is non-zero inside, takes the place of the one that the recipe holds.
        """
        volume = volume_of(volume)
        return self.within(region, volume).run(volume, None, threads, progress, cancel)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a preset. A region's voxels are saved with it."""
        presets.write(path, self.to_table())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a preset of any version."""
        with presets.reading(path) as table:
            return cls.from_table(table)

    def to_table(self) -> dict[str, Any]:
        """What a preset holds, as TOML's own types."""
        self.check()
        return presets.to_table(self)

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> Self:
        recipe = presets.from_table(cls, table)
        recipe.check()
        return recipe

    def describe(self, unit: str | None = None) -> str:
        """In one line of plain words. ``unit`` is the spacing's."""
        return describe(self, unit)

    def check(self) -> None:
        """Raise ValueError for what no image would accept."""
        for part in self.settings, self.region, self.preparation, self.separation, self.measuring:
            part.check()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError if it names places that an image of this shape does not have."""
        self.region.check_fits(shape)
        marked = [voxel for mark in self.separation.marks for voxel in mark.voxels]
        if any(len(voxel) != len(shape) for voxel in marked):
            raise ValueError(f"each mark needs {len(shape)} indices for an image of shape {shape}")
        for what, voxels in ("pin", [pin.voxel for pin in self.pins]), ("mark", marked):
            for voxel in voxels:
                if len(voxel) != len(shape) or not all(0 <= i < n for i, n in zip(voxel, shape, strict=True)):
                    raise ValueError(f"the {what} at {voxel} lies outside the image, of shape {shape}")

    def inputs_of(self, step: str) -> tuple[object, ...]:
        """All that a step in `steps.STEPS` depends on. Its result is stale once this has changed."""
        return inputs_of(self, step)

    def within(self, region: Any, volume: Volume) -> Self:
        """With this image, if there is one, as its region's mask."""
        if region is None:
            return self
        mask = Bitmap.of(region.data if isinstance(region, Volume) else region)
        recipe = replace(self, region=replace(self.region, mask=mask))
        recipe.region.check_fits(frame_shape(volume))
        return recipe

    def portable(self) -> Self:
        """Without what belongs to one scan: its drawn region, box, pins, marks and other layers."""
        region = replace(self.region, mask=None, box=None) if self.region.anatomy else Region()
        measuring = replace(self.measuring, intensity_layer=None)
        return replace(self, region=region, pins=(), separation=Separation(), measuring=measuring)

    def for_frame(self, frame: Sequence[int]) -> Self:
        """With the pins and marks of one time point and channel only."""
        here = ((), tuple(frame))
        marks = tuple(mark for mark in self.separation.marks if mark.frame in here)
        pins = tuple(pin for pin in self.pins if pin.frame in here)
        return replace(self, pins=pins, separation=replace(self.separation, marks=marks))

    def transposed(self, order: Sequence[int]) -> Self:
        """The same recipe for ``image.transpose(order)``."""
        if list(order) == sorted(order):
            return self

        def turned(voxel: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(voxel[axis] for axis in order)

        marks = tuple(replace(mark, voxels=tuple(map(turned, mark.voxels))) for mark in self.separation.marks)
        return replace(
            self,
            region=self.region.transposed(order),
            pins=tuple(replace(pin, voxel=turned(pin.voxel)) for pin in self.pins),
            separation=replace(self.separation, marks=marks),
        )

    def run(
        self,
        volume: Volume,
        links: Volume | None = None,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Volume:
        """`apply`, with a dual input that covers the whole volume or each of its frames alike."""
        self.check()
        self.check_fits(frame_shape(volume))
        # In the viewer's axis order, so that even rounding and ties among peaks fall as in the panel.
        order = world_order(volume)
        upright, indices = self.transposed(order), list(frame_indices(volume))
        turns = enumerate(indices)

        def filtered(_: np.ndarray) -> np.ndarray:
            turn, index = next(turns)
            steps = frame_steps(volume, index, links, threads)
            report = progress and (lambda done: progress((turn + done) / len(indices)))
            recipe = upright.for_frame([at for at in index if isinstance(at, int)])
            return steps.result(recipe, progress=report, cancel=cancel).transpose(np.argsort(order))

        return map_frames(volume, filtered)


def volume_of(scan: Any) -> Volume:
    """A Volume as it is, and an array with unit spacing."""
    return scan if isinstance(scan, Volume) else Volume(scan)


def frame_steps(
    volume: Volume, index: tuple[int | slice, ...], links: Volume | None = None, threads: int | None = None
) -> Pipeline:
    """The steps for one time point and channel, with the axes in the world's order."""
    if not isinstance(volume.data, np.ndarray):
        check_fits(frame_shape(volume), volume.data.dtype)
    order = world_order(volume)
    mask = None if links is None else links.data[index if links.axes == volume.axes else ...].transpose(order)
    image = np.asarray(volume.data[index]).transpose(order)
    return Pipeline(image, [volume.spacing[axis] for axis in order], mask, threads)
