"""`Recipe`: every step from a scan to its result, as one immutable value."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.edits import Edit
from napari_maxtree.base.ranges import check_ranges
from napari_maxtree.base.series import Series
from napari_maxtree.base.volume import Volume, frame_shape, map_frames, world_order
from napari_maxtree.files.placing import on_grid_of
from napari_maxtree.filter.pins import Pin
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.network.edits import Root, VesselPath
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.pipeline.steps import inputs_of
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe import presets
from napari_maxtree.recipe.wording import describe
from napari_maxtree.separation.marks import Mark, Separation


@dataclass(frozen=True)
class Recipe(Settings):
    """How a scan is prepared, filtered, masked and measured, as one immutable value.

    Get one from `suggest`, `load` or `from_dict`. The panel edits one, a preset stores it, and the command
    line runs it. ``str(recipe)`` says what it does. To change it, edit the keys of `to_dict`; its fields and
    other methods are internal.

    Methods
    -------
    apply
    save
    load
    to_dict
    from_dict

    Examples
    --------
    >>> recipe = mt.Recipe.from_dict({"criteria": [{"attribute": "area", "threshold": 2}]})
    >>> recipe.apply([[0, 5, 0, 3, 4, 3]]).data
    array([[0, 0, 0, 3, 3, 3]])
    >>> print(mt.Recipe.from_dict(recipe.to_dict() | {"mask": {"level": 2}}))
    bright structures with area at least 2; direct rule; mask above 2
    """

    def __str__(self) -> str:
        return self.describe()

    def apply(
        self,
        volume: Volume | ArrayLike,
        region: Volume | ArrayLike | None = None,
        *,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Volume:
        """Prepare and filter a scan, each time point and channel in turn.

        Parameters
        ----------
        volume
            A `Volume`, or an array with unit spacing.
        region
            An image that is non-zero inside. It replaces the recipe's own.
        threads, progress, cancel
            As in `MaxTree`.

        Returns
        -------
        Volume
            The filtered image, with the input's shape, type and geometry.
        """
        volume = volume_of(volume)
        return self.within(region, volume).run(volume, None, threads, progress, cancel)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe as a preset, with its region's voxels.

        Parameters
        ----------
        path
            The TOML file.
        """
        presets.write(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a preset of any version.

        Parameters
        ----------
        path
            The TOML file.

        Returns
        -------
        Recipe
            The preset's recipe.
        """
        with presets.reading(path) as table:
            return cls.from_dict({"version": None} | table)  # a file must state its version

    def to_dict(self) -> dict[str, object]:
        """Convert the recipe to a preset's keys and values.

        Returns
        -------
        dict
            New dicts and lists, without the steps that do nothing. Lengths are in the scan's unit.
        """
        self.check()
        return presets.to_table(self)

    @classmethod
    def from_dict(cls, keys: Mapping[str, object]) -> Self:
        """Make a recipe from a preset's keys and values. An unknown key raises ValueError.

        Parameters
        ----------
        keys
            As from `to_dict`. ``version`` may be left out.

        Returns
        -------
        Recipe
            The checked recipe.
        """
        recipe = presets.from_table(cls, {"version": presets.VERSION, **keys})
        recipe.check()
        return recipe if recipe.task in (None, *_task_names()) else replace(recipe, task=None)

    def describe(self, unit: str | None = None) -> str:
        """Describe the recipe in one line of plain words. ``unit`` is the spacing's."""
        return describe(self, unit)

    def check(self) -> None:
        """Raise ValueError for what no image would accept."""
        for part in self.settings, self.region, self.preparation, self.separation, self.mask, self.measuring:
            part.check()
        for table in "pins", "paths":
            for each in getattr(self, table):
                check_ranges(each, table)
        for segment in self.segments:
            segment.check()
        for correction in self.corrections:
            correction.check()
        if len({each.label for each in self.segments}) < len(self.segments):
            raise ValueError("two segments have the same label")
        if len({(each.name, each.frame) for each in self.paths}) < len(self.paths):
            raise ValueError("two paths have the same name")

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError if it names places that an image of this shape does not have."""
        self.region.check_fits(shape)
        for edit in self.edits:
            edit.check_fits(shape)

    def inputs_of(self, step: str) -> tuple[object, ...]:
        """All that a step in `STEPS` depends on. Its result is stale once this has changed."""
        return inputs_of(self, step)

    def within(self, region: Volume | ArrayLike | None, volume: Volume) -> Self:
        """Return the recipe with this image, if there is one, as its region's mask."""
        if region is None:
            return self
        return replace(
            self, region=replace(self.region, mask=Bitmap.of(on_grid_of(region, volume, "region")))
        )

    @property
    def edits(self) -> tuple[Edit, ...]:
        """What the user has done to particular voxels of the scan."""
        return *self.marks, *self.roots, *self.paths, *self.corrections

    @property
    def marks(self) -> tuple[Edit, ...]:
        """The edits that change the filtered image."""
        return *self.pins, *self.separation.marks

    def with_edits(self, edits: Iterable[Edit]) -> Self:
        """Return the recipe with these in place of its `edits`."""
        edits = list(edits)
        marks = tuple(each for each in edits if isinstance(each, Mark))
        pins = tuple(each for each in edits if isinstance(each, Pin))
        roots = tuple(each for each in edits if isinstance(each, Root))
        paths = tuple(each for each in edits if isinstance(each, VesselPath))
        corrections = tuple(each for each in edits if isinstance(each, Correction))
        separation = replace(self.separation, marks=marks)
        return replace(
            self, pins=pins, separation=separation, roots=roots, paths=paths, corrections=corrections
        )

    def portable(self) -> Self:
        """Drop what belongs to one scan: the drawn region, box, edits, segments and other layers."""
        region = replace(self.region, mask=None, box=None) if self.region.anatomy else Region()
        measuring = replace(self.measuring, intensity_layer=None)
        return replace(
            self.with_edits(()), region=region, separation=Separation(), measuring=measuring, segments=()
        )

    def for_frame(self, frame: Sequence[int]) -> Self:
        """Keep only the edits of one time point and channel."""
        return self.with_edits(each for each in self.edits if each.frame in ((), tuple(frame)))

    def transposed(self, order: Sequence[int]) -> Self:
        """The same recipe for ``image.transpose(order)``."""
        if list(order) == sorted(order):
            return self
        edited = self.with_edits(each.transposed(order) for each in self.edits)
        return replace(edited, region=self.region.transposed(order))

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
        in_world_order, frames = self.transposed(world_order(volume)), Series.of(volume).frames()
        numbered = enumerate(frames)

        def filtered(_: np.ndarray) -> np.ndarray:
            number, frame = next(numbered)
            pipeline = Pipeline.of_frame(volume, frame, links, threads)
            report = progress and (lambda done: progress((number + done) / len(frames)))
            return pipeline.stored(pipeline.result(in_world_order.for_frame(frame), report, cancel)).data

        return map_frames(volume, filtered)


def volume_of(scan: Volume | ArrayLike) -> Volume:
    """Wrap an array in a Volume with unit spacing. A Volume is returned as it is."""
    return scan if isinstance(scan, Volume) else Volume(scan)


def _task_names() -> list[str]:
    """A task only says what chose a recipe, so one that is not known is passed over."""
    from napari_maxtree.recipe.tasks import TASKS  # which are made of recipes

    return list(TASKS)
