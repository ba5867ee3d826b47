"""The tables of objects and of branches, the same for the panel and the commands."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.tables import (
    SEGMENT,
    Column,
    Provenance,
    Rows,
    Table,
    table_rows,
    with_columns,
    with_segment_column,
)
from napari_maxtree.kernels.threads import thread_count
from napari_maxtree.mask.distances import tissue_histogram, tissue_totals
from napari_maxtree.mask.intensities import intensity_columns, wall_level
from napari_maxtree.network import report as network_words
from napari_maxtree.network.edits import VesselPath
from napari_maxtree.network.network import Network
from napari_maxtree.network.ownership import owning_rows
from napari_maxtree.network.routes import Route, network_of
from napari_maxtree.network.tables import branch_rows, profile_rows, summary_rows
from napari_maxtree.network.totals import middle_points, regions_at
from napari_maxtree.objects.totals import describe_totals, least_values, owning_regions
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import sample
from napari_maxtree.recipe.provenance import Record, with_path
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.segment_table import segment_table
from napari_maxtree.recipe.totals import Beside, Totals, network_totals, object_totals, tissue
from napari_maxtree.tree.catalog import ATTRIBUTES

PLAUSIBLE = 0.3  # a change of generosity: a quarter more or less detection level, and 5 points of wall height
PLAUSIBLE_LEVEL = 0.25  # and of a grey level, as a share of its height over the background
_WITHOUT_RANGE = ("prune", "region_volume", "too_small", "too_large", "on_border")
# The totals of the first releases, after which all others follow the origin.
_FIRST_TOTALS = (
    "length", "mean_radius", "objects", "volume", "mean_volume", "median_volume", "volume_fraction",
    "length_density", "branches", "junctions", "ends", "border_ends", "loops", "components", *_WITHOUT_RANGE,
)  # fmt: skip
_IN_WORDS = ("length", "mean_radius", "junctions", "objects", "volume")


class Report(NamedTuple):
    """The numbers of one frame. ``rows`` are the ``table``'s as they are saved, perhaps with more columns."""

    table: Table
    rows: Rows
    line: str  # the totals in words
    totals: Rows
    warnings: tuple[str, ...]
    lacks_ranges: bool = False  # `Run.with_ranges` has more to add
    trials: tuple[Totals, ...] = ()  # the totals of a stricter and of a more generous mask


class Run(NamedTuple):
    """A recipe on one frame. ``recipe`` is that frame's, in the pipeline's axis order."""

    pipeline: Pipeline
    recipe: Recipe
    record: Record
    frame: FrameIndex
    beside: Beside = Beside()

    def with_beside(
        self, atlas: Atlas | None, vessel_distances: np.ndarray | None = None, tissue_distances: bool = False
    ) -> "Run":
        """Measure more. The atlas is in the file's axis order, and counts only within the recipe's region."""
        if atlas is not None:
            atlas = atlas.transposed(self.pipeline.order).within(self.pipeline.inside(self.recipe))
        return self._replace(beside=Beside(atlas, vessel_distances, tissue_distances))

    def object_report(
        self, intensity: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        objects = self.pipeline.objects(self.recipe, progress, cancel, intensity)
        origin = self.record.of("measure", self.frame, self._level, smallest=objects.counted.smallest)
        sums, table = object_totals(self.pipeline, self.recipe, self.beside, objects), objects.table
        line = describe_totals(objects) + self._density(sums, "object_density_mm", "")
        if (
            self.recipe.mask.keeps_labels
            and intensity is None
            and self.recipe.measuring.intensity_channel is None
        ):
            line += " The intensities are only the labels' own values."
        if (distances := self.beside.vessel_distances) is not None:
            least = least_values(objects, distances)
            table = with_columns(table, [Column("vessel_distance", "To a vessel", table.length_unit, least)])
        rows = table_rows(table, origin)
        if (atlas := self.beside.atlas) is not None:
            rows = rows._replace(last={**rows.last, **atlas.columns(owning_regions(objects, atlas))})
        return self._report(table, rows, line, sums)

    def branch_report(
        self, region: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        """Report the branches. Totals are within the bool image ``region``, or the recipe's."""
        network = self.pipeline.network(self.recipe, progress, cancel)
        origin = self.record.of("network", self.frame, self._level, prune=network.prune)
        sums = network_totals(self.pipeline, self.recipe, self.beside, region, cancel)
        whole = (
            sums
            if self.beside.atlas is None
            else network_totals(self.pipeline, self.recipe, Beside(), region)
        )
        in_region = region is not None or self.pipeline.inside(self.recipe) is not None
        line = network_words.describe_totals(
            network, {name: each[0] for name, each in whole.items()}, in_region
        )
        line += self._density(whole, "length_density_mm", "mm ")
        if len(labels := np.unique(network.branches["label"])) > 1:
            line += f" The {len(labels):,} labels are traced apart."
        segments, rows = self.pipeline.segments(self.recipe, cancel), branch_rows(network, origin)
        table = with_segment_column(network_words.branch_table(network), network.branches["label"], segments)
        intensities = self._branch_intensities(network)
        last = {SEGMENT: table[SEGMENT] if segments else ""} | {
            each.name: each.values for each in intensities
        }
        if (atlas := self.beside.atlas) is not None:
            middles = network.lines.points[middle_points(network)]
            last |= atlas.columns(regions_at(network, self.pipeline.stored(atlas.numbers).data, middles))
        return self._report(
            with_columns(table, intensities), rows._replace(last={**rows.last, **last}), line, sums
        )

    def tissue_report(
        self, region: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        """Report a histogram of the tissue's distances to the mask, for each region in turn."""
        self.pipeline.distances(self.recipe, progress, cancel)
        regions, unit = (
            tissue(self.pipeline, self.recipe, self.beside.atlas, region),
            self.pipeline.volume.units,
        )
        parts = [tissue_histogram(each, self.pipeline.spacing) for each in regions]
        columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
        numbers = np.repeat(np.arange(len(parts)) + 1, [len(each["share"]) for each in parts])
        last = {} if self.beside.atlas is None else self.beside.atlas.columns(numbers)
        rows = Rows(columns, unit, self.record.of("network", self.frame, self._level), last=last)
        length, size = unit or "px", ATTRIBUTES["volume"].unit(unit, len(self.pipeline.spacing))
        headings = ("From", length), ("To", length), ("Tissue", size), ("Share", "")
        table = (Column(name, *each, columns[name]) for name, each in zip(columns, headings, strict=True))
        mean, median, far = (short(each[0], 3) for each in tissue_totals([np.concatenate(regions)]).values())
        line = (
            f"Tissue lies {mean} {length} from a vessel on average: half within {median}, 95% within {far}."
        )
        return Report(
            Table(tuple(table), length), rows, line if len(numbers) else "No vessels, or no tissue.", rows, ()
        )

    def segment_report(self, progress: Progress = None, cancel: Cancel = None) -> Report:
        table = segment_table(self.pipeline, self.recipe, progress, cancel)
        prune = self.pipeline.network(self.recipe, cancel=cancel).prune
        rows = Rows(
            dict(table), table.length_unit, self.record.of("network", self.frame, self._level, prune=prune)
        )
        line = (
            f"{counted(len(table), 'segment')}. Centrelines are traced within each, and end where two touch."
        )
        return Report(table, rows, line, rows, ())

    def path_report(self, path: VesselPath, route: Route, origin: Provenance) -> Report:
        """Report one of the recipe's paths. ``origin`` is that of the branches."""
        path, network = path.transposed(np.argsort(self.pipeline.order).tolist()), network_of(route)
        origin, warnings = with_path(origin, path), []
        for what, point in ("start", path.start), ("end", path.stop):
            nearest = network.nearest(point)
            if nearest.distance > 2 * network.lines.radii[nearest.place] + 2 * max(network.spacing):
                apart = f"{short(nearest.distance, 3)} {network.units or 'px'}"
                warnings.append(f"The {what} of {path.name} lies {apart} from the nearest centreline.")
        rows, summary = (each(path.name, route, origin) for each in (profile_rows, summary_rows))
        return Report(
            network_words.profile_table(route),
            rows,
            network_words.describe_route(route),
            summary,
            tuple(warnings),
        )

    def with_ranges(self, report: Report, cancel: Cancel = None) -> Report:
        """Add each total's range over the masks that are about as plausible as the recipe's."""
        if not report.lacks_ranges:
            return report
        sums, last, phrases = report.totals.columns, dict(report.totals.last), []
        prune = float(sums["prune"][0]) if "prune" in sums else None
        trials = tuple(self._totals_at(sign, prune, cancel) for sign in (-1, 1))
        for name in (name for name in sums if name not in _WITHOUT_RANGE):
            values = [sums[name], *(each[name] for each in trials)]
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            last |= {f"{name}_low": low, f"{name}_high": high}
            if name in _IN_WORDS and len(low) == 1 and not math.isnan(low[0]):
                words, times = ("mean diameter", 2) if name == "mean_radius" else (name, 1)
                phrases.append(f"{words} {short(times * low[0], 3)} to {short(times * high[0], 3)}")
        line = f"{report.line} Stricter to more generous: {', '.join(phrases)}." if phrases else report.line
        return report._replace(
            line=line, totals=report.totals._replace(last=last), lacks_ranges=False, trials=trials
        )

    def _totals_at(self, sign: int, prune: float | None, cancel: Cancel) -> Totals:
        """A network's if there is a ``prune``, and else the objects'. The data's other choices stay."""
        trial, recipe = self.pipeline.for_trials(), self.recipe
        if (level := self._level) is None:
            mask = replace(recipe.mask, generosity=min(max(recipe.mask.generosity + sign * PLAUSIBLE, -1), 1))
        else:
            values = sample(trial.filtered(recipe, cancel=cancel), trial.inside(recipe))
            behind = values[values >= level if recipe.mask_is_dark else values <= level]
            height = level - float(np.median(behind)) if len(behind) and math.isfinite(level) else 0
            mask = replace(recipe.mask, level=level - sign * PLAUSIBLE_LEVEL * height)
        if prune is not None:
            recipe = replace(recipe, mask=mask, measuring=replace(recipe.measuring, prune=prune))
            return network_totals(trial, recipe, self.beside, cancel=cancel)
        measuring = replace(recipe.measuring, smallest=trial.counted(recipe, cancel=cancel).smallest)
        recipe = replace(recipe, mask=mask, measuring=measuring)
        return object_totals(trial, recipe, self.beside, trial.objects(recipe, None, cancel, trial.image))

    def stored_region(self) -> np.ndarray | None:
        inside = self.pipeline.inside(self.recipe)
        return None if inside is None else self.pipeline.stored(inside).data

    @property
    def _level(self) -> float | None:
        return self.pipeline.mask(self.recipe).level

    def _branch_intensities(self, network: Network) -> list[Column]:
        if not (channels := self.pipeline.channels(self.recipe)):
            return []
        inside = self.pipeline.mask(self.recipe).binary & bool(len(network))
        voxels = np.argwhere(inside)[:, np.argsort(self.pipeline.order)]
        rows = (
            owning_rows(network, voxels, thread_count(self.pipeline.threads)) if len(voxels) else voxels[:, 0]
        )
        return intensity_columns(channels, inside, rows, len(network))

    def _density(self, sums: Totals, name: str, what: str) -> str:
        """A density as papers give it, where that says more than the totals do."""
        values, unit = sums[name], self.pipeline.volume.units
        if len(values) > 1 or not values[0] > 0 or unit == "mm":
            return ""
        size = ATTRIBUTES["volume"].unit("mm", len(self.pipeline.spacing))
        return f" That is {short(values[0], 3)} {what}per {size}."

    def _report(self, table: Table, rows: Rows, line: str, sums: Totals) -> Report:
        warnings, mask = self.pipeline.warnings(self.recipe), self.pipeline.mask(self.recipe)
        level = wall_level(mask.binary, self.pipeline.image) if mask.is_automatic else mask.level
        all_rows = totals_rows(sums, rows, level, warnings, self.beside.atlas)
        return Report(table, rows, line, all_rows, tuple(warnings), self.recipe.mask.is_automatic)


def totals_rows(
    sums: Totals, rows: Rows, level: float | None, warnings: Sequence[str], atlas: Atlas | None
) -> Rows:
    """The totals of a table's ``rows`` as they are saved, with no ranges yet."""
    first = {name: values for name, values in sums.items() if name in _FIRST_TOTALS}
    last: dict[str, object] = {
        "level": "" if level is None or math.isnan(level) else level,
        "warnings": " ".join(warnings),
    }
    last |= {f"{name}_{end}": "" for name in first if name not in _WITHOUT_RANGE for end in ("low", "high")}
    last |= {name: values for name, values in sums.items() if name not in first}
    return Rows(first, rows.units, rows.origin, last=last | ({} if atlas is None else atlas.columns()))
