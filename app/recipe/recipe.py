"""`Recipe`: every step from a scan to its result, as one immutable value."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_maxtree.base.edits import Edit
from napari_maxtree.base.series import Series
from napari_maxtree.base.volume import Volume, frame_shape, map_frames, world_order
from napari_maxtree.filter.pins import Pin
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.pipeline.steps import inputs_of
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe import presets
from napari_maxtree.recipe.wording import describe
from napari_maxtree.separation.marks import Mark, Separation


@dataclass(frozen=True)
class Recipe(Settings):
    """How a scan is prepared, filtered, masked and measured. Get one from `suggest` or `Recipe.load`.

    ``apply``, ``save``, ``load``, ``to_dict``, ``from_dict`` and ``str(recipe)`` are public. The fields and
    other methods are internal.
    """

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
        presets.write(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a preset of any version."""
        with presets.reading(path) as table:
            return cls.from_dict({"version": None} | table)  # a file must state its version

    def to_dict(self) -> dict[str, Any]:
        """A preset's keys and values, as new dicts and lists. A step that does nothing is left out."""
        self.check()
        return presets.to_table(self)

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Self:
        """The recipe with a preset's keys and values. ``version`` may be left out."""
        recipe = presets.from_table(cls, {"version": presets.VERSION, **keys})
        recipe.check()
        return recipe

    def describe(self, unit: str | None = None) -> str:
        """In one line of plain words. ``unit`` is the spacing's."""
        return describe(self, unit)

    def check(self) -> None:
        """Raise ValueError for what no image would accept."""
        for part in self.settings, self.region, self.preparation, self.separation, self.mask, self.measuring:
            part.check()

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError if it names places that an image of this shape does not have."""
        self.region.check_fits(shape)
        for edit in self.edits:
            edit.check_fits(shape)

    def inputs_of(self, step: str) -> tuple[object, ...]:
        """All that a step in `STEPS` depends on. Its result is stale once this has changed."""
        return inputs_of(self, step)

    def within(self, region: Any, volume: Volume) -> Self:
        """With this image, if there is one, as its region's mask."""
        if region is None:
            return self
        mask = Bitmap.of(region.data if isinstance(region, Volume) else region)
        recipe = replace(self, region=replace(self.region, mask=mask))
        recipe.region.check_fits(frame_shape(volume))
        return recipe

    @property
    def edits(self) -> tuple[Edit, ...]:
        """What the user has done to particular voxels of the scan."""
        return *self.pins, *self.separation.marks

    def with_edits(self, edits: Iterable[Edit]) -> Self:
        """With these in place of `edits`."""
        edits = list(edits)
        marks = tuple(each for each in edits if isinstance(each, Mark))
        pins = tuple(each for each in edits if isinstance(each, Pin))
        return replace(self, pins=pins, separation=replace(self.separation, marks=marks))

    def portable(self) -> Self:
        """Without what belongs to one scan: its drawn region, box, edits and other layers."""
        region = replace(self.region, mask=None, box=None) if self.region.anatomy else Region()
        measuring = replace(self.measuring, intensity_layer=None)
        return replace(self.with_edits(()), region=region, separation=Separation(), measuring=measuring)

    def for_frame(self, frame: Sequence[int]) -> Self:
        """With the edits of one time point and channel only."""
        return self.with_edits(each for each in self.edits if each.frame in ((), tuple(frame)))

    def transposed(self, order: Sequence[int]) -> Self:
        """The same recipe for ``image.transpose(order)``."""
        if list(order) == sorted(order):
            return self
        turned = self.with_edits(each.transposed(order) for each in self.edits)
        return replace(turned, region=self.region.transposed(order))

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
        upright, frames = self.transposed(world_order(volume)), Series.of(volume).frames()
        turns = enumerate(frames)

        def filtered(_: np.ndarray) -> np.ndarray:
            turn, frame = next(turns)
            pipeline = Pipeline.of_frame(volume, frame, links, threads)
            report = progress and (lambda done: progress((turn + done) / len(frames)))
            return pipeline.stored(pipeline.result(upright.for_frame(frame), report, cancel)).data

        return map_frames(volume, filtered)


def volume_of(scan: Any) -> Volume:
    """A Volume as it is, and an array with unit spacing."""
    return scan if isinstance(scan, Volume) else Volume(scan)
