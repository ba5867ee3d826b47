"""The work of finding a mask's centrelines, and what it gives the page."""

import threading
from typing import NamedTuple

import numpy as np

from napari_maxtree.recipe.reports import Report
from napari_maxtree.session.network_drawing import DrawnNetwork
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.scan.follower import Computation
from napari_maxtree.widgets.scan.origins import record_of
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.tab import OtherFrames

_BINS = 24


class Centrelines(NamedTuple):
    snapshot: Snapshot
    drawn: DrawnNetwork
    report: Report
    others: OtherFrames
    histogram: tuple[np.ndarray, np.ndarray]  # of diameters


def centreline_work(now: Snapshot) -> Computation:
    record, kept = record_of(now), now.detached()

    others = OtherFrames(
        record,
        "network",
        now.frame,
        lambda frame: kept.at(frame).detached().run(record),
        lambda run, cancel: run.branch_report(cancel=cancel),
    )

    def work(progress: Progress, cancel: threading.Event) -> Centrelines:
        run = now.run(record)
        report, network = run.branch_report(None, progress, cancel), run.pipeline.network(run.recipe)
        lengths, radii = network.radius_histogram(_BINS, run.stored_region())
        return Centrelines(
            kept, DrawnNetwork(network, now.placement.order), report, others, (lengths, 2 * radii)
        )

    return work
