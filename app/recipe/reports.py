"""The tables of objects and of branches, the same for the panel and the commands."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.files.tables import Rows, Table, table_rows
from napari_maxtree.network import report as network_words
from napari_maxtree.network.tables import branch_rows
from napari_maxtree.objects.totals import describe_totals, totals
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.recipe import Recipe


class Report(NamedTuple):
    """The numbers of one frame. ``rows`` are the ``table``'s as they are saved, perhaps with more columns."""

    table: Table
    rows: Rows
    line: str  # the totals in words
    totals: Rows
    warnings: tuple[str, ...]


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
        return self._report(
            objects.table, table_rows(objects.table, origin), describe_totals(objects), totals(objects)
        )

    def branch_report(
        self, region: np.ndarray | None = None, progress: Progress = None, cancel: Cancel = None
    ) -> Report:
        """Report the branches. Totals are within ``region`` (in the file's axis order), or the recipe's."""
        network = self.pipeline.network(self.recipe, progress, cancel)
        region = self.stored_region() if region is None else region
        origin = self.record.of("network", self.frame, self._level, prune=network.prune)
        sums = network.totals(region) | {"prune": network.prune}
        line = network_words.describe_totals(network, sums, region is not None)
        return self._report(network_words.branch_table(network), branch_rows(network, origin), line, sums)

    def stored_region(self) -> np.ndarray | None:
        inside = self.pipeline.inside(self.recipe)
        return None if inside is None else self.pipeline.stored(inside).data

    @property
    def _level(self) -> float | None:
        return self.pipeline.mask(self.recipe).level

    def _report(self, table: Table, rows: Rows, line: str, sums: Mapping[str, float]) -> Report:
        warnings = self.pipeline.warnings(self.recipe)
        last = {"level": "" if self._level is None else self._level, "warnings": " ".join(warnings)}
        columns = {name: np.array([value]) for name, value in sums.items()}
        return Report(table, rows, line, Rows(columns, rows.units, rows.origin, last=last), tuple(warnings))
