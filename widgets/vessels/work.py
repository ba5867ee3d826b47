"""One search for centrelines: all that it depends on, and the work."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.network.network import centrelines
from napari_maxtree.network.report import branch_table, describe_totals
from napari_maxtree.network.tables import branch_rows, total_rows
from napari_maxtree.session.network_drawing import Tracing
from napari_maxtree.widgets.measure.counts import counter_of, detached
from napari_maxtree.widgets.scan.context import Snapshot
from napari_maxtree.widgets.tables.origins import Origins
from napari_maxtree.widgets.tables.tab import Report
from napari_maxtree.widgets.vessels.masks import Masking

PRUNED = "the pruning has changed"
_BINS = 24


class Found(NamedTuple):
    search: "Search"
    tracing: Tracing
    report: Report
    histogram: tuple[np.ndarray, np.ndarray]


class Search:
    """Made on the GUI thread, for workers. It holds no voxels."""

    def __init__(self, masking: Masking) -> None:
        self.masking, self.prune = masking.detached(), masking.snapshot.recipe.measuring.prune
        self.origins = Origins(masking.snapshot.layer, masking.snapshot)

    def why_stale(self, now: Masking | None) -> str:
        why = self.masking.why_stale(now)
        return why or PRUNED * (now is not None and now.snapshot.recipe.measuring.prune != self.prune)

    def trace(self, snapshot: Snapshot, progress: Progress, cancel: Cancel) -> Tracing:
        """``snapshot`` is of any frame."""
        counter, level, placing = counter_of(snapshot, None, cancel), self.masking.level, self.masking.placing
        mask, threshold = placing.stored(counter.binary(level, cancel)), counter.threshold(level)
        inside = None if counter.inside is None else placing.stored(counter.inside).data
        del counter  # the result need not be kept while thinning
        network = centrelines(mask, prune=self.prune, progress=progress, cancel=cancel)
        return Tracing(network, placing.order, inside, threshold)

    def prune_again(self, tracing: Tracing, cancel: Cancel) -> Tracing:
        return replace(tracing, network=tracing.network.pruned(self.prune, cancel=cancel))

    def found(self, tracing: Tracing) -> Found:
        report = self._report(tracing, self.masking.snapshot.frame)
        return Found(self, tracing, report, tracing.network.radius_histogram(_BINS, tracing.inside))

    def report_at(self, frame: FrameIndex, cancel: Cancel) -> Report:
        return self._report(self.trace(detached(self.masking.snapshot.at(frame)), None, cancel), frame)

    def _report(self, tracing: Tracing, frame: FrameIndex) -> Report:
        network, in_region = tracing.network, tracing.inside is not None
        flags = {"dark": self.masking.level.dark, "threshold": tracing.threshold, "prune": network.prune}
        origin = self.origins.of(frame, "network", flags | {"region": "REGION" if in_region else None})
        totals = total_rows(network, origin, tracing.inside)
        line = describe_totals(
            network, {name: each.item() for name, each in totals.columns.items()}, in_region
        )
        return Report(branch_table(network), branch_rows(network, origin), line, totals)
