"""The ``recipe`` column of a table: the command that makes it again, without its input and output."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.wording import shell_line
from napari_maxtree.files.tables import Provenance, preset_name
from napari_maxtree.mask.settings import Masking
from napari_maxtree.network.edits import VesselPath
from napari_maxtree.recipe import presets
from napari_maxtree.recipe.command import flags_of, words_of
from napari_maxtree.recipe.recipe import Recipe


@dataclass(frozen=True)
class Record:
    """What the tables of one scan say about how they were made.

    ``recipe`` is in the file's axis order. ``flags`` are those that name other files, or say how the scan is
    read. With ``names_filter`` false the command takes the file as it is. ``region_file`` is known to hold
    the region's voxels; any others need a preset beside the table.
    """

    file: str
    series: Series
    recipe: Recipe
    flags: Mapping[str, Any] = field(default_factory=dict)
    names_filter: bool = True
    region_file: str | None = None
    note: str = ""  # what keeps the command from giving the same table

    def of(self, command: str, frame: FrameIndex, level: float | None, **chosen: Any) -> Provenance:
        """The provenance of one frame's rows. ``level`` and the `Measuring` fields were chosen from the data.

        A table of several frames leaves them out, so that the command chooses them again for each.
        """
        recipe = self.recipe
        if len(self.series.frames(T=self.flags.get("time"), C=self.flags.get("channel"))) == 1:
            mask = recipe.mask if level is None else replace(recipe.mask, level=level)
            recipe = replace(
                recipe.for_frame(frame), mask=mask, measuring=replace(recipe.measuring, **chosen)
            )
        recipe, preset = replace(recipe, measuring=replace(recipe.measuring, intensity_layer=None)), ""
        flags = _mask_flags(recipe) | _STEP_FLAGS[command](recipe)
        roots = [f"--root={point_text(each.point)}" for each in recipe.roots if command == "network"]
        if not self.names_filter:
            if flags.get("smallest") == 0:  # the default, where there is no task
                del flags["smallest"]
            words = words_of([*flags.items(), ("region", self.region_file)]) + roots
        elif (
            recipe.marks
            or recipe.corrections
            or recipe.segments
            or any(each.frame for each in recipe.roots)
            or (recipe.region.mask is not None and self.region_file is None)
        ):
            preset = presets.text_of(replace(recipe, paths=()).to_dict())
            words = ["--preset", preset_name(preset)]
        else:
            words = _filter_words(recipe, self.region_file) + words_of(flags.items()) + roots
        line = shell_line([PROGRAM, command, *words, *words_of(sorted(self.flags.items()))])
        return Provenance(
            self.file, self.series.name(frame), f"{line} # {self.note}" if self.note else line, preset
        )

    def narrowed(self, frames: list[FrameIndex]) -> "Record":
        """The record for a table of these frames: one, all, or those of one time point or channel."""
        fixed = {
            name: frames[0][place]
            for axis, name in (("T", "time"), ("C", "channel"))
            if self.series.count(axis) > 1
            and len({frame[place := self.series.axes.index(axis)] for frame in frames}) == 1
        }
        return replace(self, flags={**self.flags, "time": None, "channel": None} | fixed)


def mask_words(recipe: Recipe) -> list[str]:
    """The mask's flags as ``segment`` takes them, beside the filter's."""
    flags = _mask_flags(recipe)
    return words_of(({"level": flags.pop("threshold")} | flags | {"dark": None, "no-dark": None}).items())


def _filter_words(recipe: Recipe, region_file: str | None) -> list[str]:
    """The filter's flags. ``--task none`` makes the command work like the panel, with no other filter."""
    is_whole = recipe.region.is_everything and region_file is None
    if recipe.changes_nothing and is_whole and recipe.settings.tree.connectivity is None:
        return ["--task", "none"]
    return ["--task", "none", f"--filter={shlex.join(flags_of(recipe, region_file))}"]


def _mask_flags(recipe: Recipe) -> dict[str, Any]:
    mask = recipe.mask
    return {
        "threshold": mask.method if mask.level is None else mask.level,
        "dark": recipe.mask_is_dark,
        "no-dark": recipe.settings.tree.dark and not recipe.mask_is_dark,
        "generosity": mask.generosity if mask.is_automatic and mask.generosity else None,
        "wall": mask.wall if mask.is_automatic and mask.wall != Masking.wall else None,
        "smooth-mask": mask.smoothing or None,
        "largest-hole": mask.largest_hole or None,
        "fill-lumens": mask.fill_lumens,
        "smallest-piece": mask.smallest_piece or None,
    }


def _object_flags(recipe: Recipe) -> dict[str, Any]:
    measuring = recipe.measuring
    return {
        "connectivity": measuring.connectivity,
        "fill-holes": measuring.fill_holes,
        "split": measuring.split,
        "diameter": measuring.diameter,
        "smallest": "auto" if measuring.smallest is None else float(f"{measuring.smallest:.12g}"),
        "largest": measuring.largest,
        "border": None if measuring.border == "keep" else measuring.border,
        "intensity-channel": measuring.intensity_channel,
    }


def _network_flags(recipe: Recipe) -> dict[str, Any]:
    return {"prune": recipe.measuring.prune, "diameter-classes": recipe.measuring.diameter_classes}


def with_path(origin: Provenance, path: VesselPath) -> Provenance:
    """Add a path's flags to the recorded command, so that it gives the path again."""
    command, mark, note = origin.recipe.partition(" # ")
    words = ["--path", point_text(path.start), point_text(path.stop), f"--path-name={path.name}"]
    words += [f"--references={point_text(path.references)}"] if path.references else []
    return origin._replace(recipe=f"{command} {shell_line(words)}{mark}{note}")


def point_text(numbers: Sequence[float]) -> str:
    return ",".join(f"{each:.12g}" for each in numbers)


_STEP_FLAGS = {"measure": _object_flags, "network": _network_flags}
