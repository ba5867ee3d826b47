"""The tables of objects and of branches, the same for the panel and the commands."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.tables import SEGMENT, Provenance, Rows, Table, table_rows, with_segment_column
from napari_maxtree.network import report as network_words
from napari_maxtree.network.edits import VesselPath
from napari_maxtree.network.routes import Route, network_of
from napari_maxtree.network.tables import branch_rows, profile_rows, summary_rows
from napari_maxtree.objects.totals import describe_totals, totals
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.provenance import Record, with_path
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.segment_table import segment_table

PLAUSIBLE = 0.3  # a change of generosity: a quarter more or less detection level, and 5 points of wall height
_WITHOUT_RANGE = ("prune", "region_volume", "too_small", "too_large", "on_border")
_LATER_TOTALS = (
    "junction_density",
    "length_thin",
    "length_medium",
    "length_thick",
    "thin_below",
    "thick_from",
)
_IN_WORDS = ("length", "mean_radius", "junctions", "objects", "volume")


class Report(NamedTuple):
    """The numbers of one frame. ``rows`` are the ``table``'s as they are saved, perhaps with more columns."""

    table: Table
    rows: Rows
    line: str  # the totals in words
    totals: Rows
    warnings: tuple[str, ...]
    lacks_ranges: bool = False  # `Run.with_ranges` has more to add


class Run(NamedTuple):
    """A recipe on one frame. ``recipe`` is that frame's, in the pipeline's axis order."""

    pipeline: Pipeline
    recipe: Recipe
    record: Record
    frame: FrameIndex

    def object_report(
        self, intensity: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        objects = self.pipeline.objects(self.recipe, progress, cancel, intensity)
        origin = self.record.of("measure", self.frame, self._level, smallest=objects.counted.smallest)
        line = describe_totals(objects)
        if (
            self.recipe.mask.keeps_labels
            and intensity is None
            and self.recipe.measuring.intensity_channel is None
        ):
            line += " The intensities are only the labels' own values."
        return self._report(objects.table, table_rows(objects.table, origin), line, totals(objects))

    def branch_report(
        self, region: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        """Report the branches. Totals are within ``region`` (in the file's axis order), or the recipe's."""
        network = self.pipeline.network(self.recipe, progress, cancel)
        region = self.stored_region() if region is None else region
        origin = self.record.of("network", self.frame, self._level, prune=network.prune)
        sums = network.totals(region, self.recipe.measuring.diameter_classes) | {"prune": network.prune}
        later = {name: sums.pop(name) for name in _LATER_TOTALS}
        line = network_words.describe_totals(network, sums, region is not None)
        if len(labels := np.unique(network.branches["label"])) > 1:
            line += f" The {len(labels):,} labels are traced apart."
        segments, rows = self.pipeline.segments(self.recipe, cancel), branch_rows(network, origin)
        table = with_segment_column(network_words.branch_table(network), network.branches["label"], segments)
        rows = rows._replace(last={**rows.last, SEGMENT: table[SEGMENT] if segments else ""})
        report = self._report(table, rows, line, sums)
        return report._replace(totals=report.totals._replace(last={**report.totals.last, **later}))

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
        """Add each total's range over the automatic masks that are about as plausible as the recipe's."""
        if not report.lacks_ranges:
            return report
        sums = {name: values[0].item() for name, values in report.totals.columns.items()}
        trials = [sums, *(self._totals_at(by, sums.get("prune"), cancel) for by in (-PLAUSIBLE, PLAUSIBLE))]
        last, phrases = dict(report.totals.last), []
        for name in (name for name in sums if name not in _WITHOUT_RANGE):
            if values := [each[name] for each in trials if not math.isnan(each[name])]:
                last |= {f"{name}_low": min(values), f"{name}_high": max(values)}
                if name in _IN_WORDS:
                    words, times = ("mean diameter", 2) if name == "mean_radius" else (name, 1)
                    phrases.append(
                        f"{words} {short(times * min(values), 3)} to {short(times * max(values), 3)}"
                    )
        line = f"{report.line} Stricter to more generous: {', '.join(phrases)}."
        return report._replace(line=line, totals=report.totals._replace(last=last), lacks_ranges=False)

    def _totals_at(self, change: float, prune: float | None, cancel: Cancel) -> Mapping[str, float]:
        """A network's if there is a ``prune``, and else the objects'. The data's other choices stay."""
        trial, recipe = self.pipeline.for_trials(), self.recipe
        mask = replace(recipe.mask, generosity=min(max(recipe.mask.generosity + change, -1), 1))
        if prune is not None:
            recipe = replace(recipe, mask=mask, measuring=replace(recipe.measuring, prune=prune))
            return trial.network(recipe, cancel=cancel).totals(self.stored_region())
        measuring = replace(recipe.measuring, smallest=trial.counted(recipe, cancel=cancel).smallest)
        return totals(
            trial.objects(replace(recipe, mask=mask, measuring=measuring), None, cancel, trial.image)
        )

    def stored_region(self) -> np.ndarray | None:
        inside = self.pipeline.inside(self.recipe)
        return None if inside is None else self.pipeline.stored(inside).data

    @property
    def _level(self) -> float | None:
        return self.pipeline.mask(self.recipe).level

    def _report(self, table: Table, rows: Rows, line: str, sums: Mapping[str, float]) -> Report:
        warnings = self.pipeline.warnings(self.recipe)
        last: dict[str, float | str] = {
            "level": "" if self._level is None else self._level,
            "warnings": " ".join(warnings),
        }
        last |= {
            f"{name}_{end}": "" for name in sums if name not in _WITHOUT_RANGE for end in ("low", "high")
        }
        all_rows = Rows(
            {name: np.array([value]) for name, value in sums.items()}, rows.units, rows.origin, last=last
        )
        return Report(table, rows, line, all_rows, tuple(warnings), self.recipe.mask.is_automatic)
