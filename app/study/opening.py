"""Reads one scan of a study with all that belongs to it, and puts its corrections on the study's recipe."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.series import FrameIndex, Series, frame_of
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.files import in_memory, load
from napari_maxtree.files.placing import on_grid
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.files.source import READING, SeriesNeeded, Source
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import Bitmap
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, load_workspace
from napari_maxtree.study.sheet import Entry


class OpenScan:
    """``sources`` lists all that was read. Voxels that can stay on disk do, until a frame is asked for."""

    def __init__(self, entry: Entry, corrections: Path | None = None) -> None:
        """``corrections`` is a workspace that takes the place of the entry's, if it exists."""
        self.entry, self.sources = entry, list[Source]()
        self._doubts: list[str] = []
        stated = entry.workspace or (entry.file if is_workspace(entry.file) else None)
        self.workspace: Workspace | None = load_workspace(stated) if stated else None
        self.source: Source | None = None
        stored = self.workspace.scan if self.workspace else None
        if stored and is_workspace(entry.file) and stored.volume is not None:
            self.volume = stored.volume
        else:
            paths = stored.source().paths if stored and is_workspace(entry.file) else [entry.file]
            self.source = Source(paths, **(stored.reading if stored else {}) | entry.reading)
            self.volume = self._read(self.source)
        if "S" in self.volume.axes:
            raise ValueError("it is a colour image; save one channel, or a grey copy, first")
        self.is_reviewed = corrections is not None and corrections.exists()
        if corrections is not None and self.is_reviewed:
            self.workspace = load_workspace(stated := corrections)
        if stated and self.workspace and self.workspace.scan.checksum != checksum(self.volume.data):
            raise ValueError(f"{stated.name} was made on another scan, or the scan has changed since")
        self.series = Series.of(self.volume)
        self.frames = self.series.chosen(entry.time, entry.channel)
        self.region = self._placed(entry.region, "region")
        if self.region is not None and not foreground(self.region).any():
            raise ValueError(f"the region is empty: {entry.region}")
        self._vessels = self._placed(entry.vessels_file, "vessels' image")
        self._vessels_channel = self.series.channel(entry.vessels_channel)
        self.series.frames(C=self._vessels_channel)

    @property
    def warnings(self) -> list[str]:
        """Of the reading, as sentences with no folder in them."""
        own = (
            f"{each.path.name}{line.removeprefix(str(each.path))}"
            for each in self.sources
            for line in each.warnings
        )
        return [f"{each}." for each in (*own, *self._doubts)]

    def pipeline(self, frame: FrameIndex, threads: int | None) -> Pipeline:
        return Pipeline.of_frame(self.volume, frame, None, threads)

    def vessels(self, frame: FrameIndex) -> np.ndarray | None:
        """The image of the vessels beside a frame, in the file's axis order."""
        if self._vessels_channel is None:
            return self._vessels
        return frame_of(self.volume, self.series.in_channel(frame, self._vessels_channel))

    def uncorrected(self, method: Recipe) -> Recipe:
        """The study's recipe within the scan's region."""
        if self.region is None or self.entry.region is None:
            return method
        return replace(
            method, region=replace(method.region, mask=Bitmap.of(self.region, self.entry.region.name))
        )

    def recipe(self, method: Recipe) -> Recipe:
        """`uncorrected`, with the workspace's edits."""
        recipe = self.uncorrected(method)
        recipe = recipe if self.workspace is None else with_edits_of(self.workspace.recipe, recipe)
        recipe.check_fits(frame_shape(self.volume))
        return recipe

    def for_viewer(self, method: Recipe) -> Workspace:
        image = StoredImage(self.entry.name, checksum(self.volume.data), volume=self.volume)
        if source := self.source:
            reading = {name: value for name in READING if (value := getattr(source, name))}
            image = replace(image, volume=None, paths=tuple(source.paths), reading=reading)
        return Workspace(image, self.recipe(method))

    def _read(self, source: Source) -> Volume:
        self.sources.append(source)
        try:
            return load(source)
        except SeriesNeeded as error:
            raise ValueError(str(error).replace("series=N", "--series, or a column called series")) from None

    def _placed(self, path: Path | None, what: str) -> np.ndarray | None:
        if path is None:
            return None
        image = self._read(Source([path]))
        image = image.with_data(in_memory(image.data))
        return on_grid(image, self.volume, what, lambda doubt: self._doubts.append(f"{path.name} {doubt}"))


def with_edits_of(edited: Recipe, recipe: Recipe) -> Recipe:
    """A recipe with what the user has drawn, marked, corrected and named in another, and nothing else."""
    region, drawn = recipe.region, edited.region
    if drawn.mask is not None or drawn.box is not None:
        region = replace(drawn, anatomy=region.anatomy, mask=drawn.mask or region.mask)
    recipe = recipe.with_edits(edited.edits)
    return replace(recipe, region=region, separation=edited.separation, segments=edited.segments)


def has_other_settings(edited: Recipe, recipe: Recipe) -> bool:
    """Whether the mask of ``edited`` is made in another way, beside its edits."""
    return recipe.portable().describe() != edited.portable().describe()
