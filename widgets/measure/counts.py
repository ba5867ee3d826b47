"""One count of a scan's objects: all that it depends on, and the work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.objects.counting import Counter, Objects, measuring_of
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.totals import describe_totals, total_rows
from napari_maxtree.recipe.provenance import measure_flags
from napari_maxtree.widgets.scan.context import Snapshot
from napari_maxtree.widgets.scan.scan_layer import Part
from napari_maxtree.widgets.tables.origins import Origins, file_of
from napari_maxtree.widgets.tables.tab import Report


def detached(snapshot: Snapshot) -> Snapshot:
    """An equal snapshot that holds no voxels and no tree, to keep for comparing."""
    return replace(snapshot, scan=replace(snapshot.scan))


def why_stale(then: Snapshot, now: Snapshot | None, step: str = "result") -> str:
    """For `TableTab.set_stale`: what has changed that a step depends on, or ""."""
    if now is None or now.layer is not then.layer:
        return f"these numbers are of {then.layer.name}"
    if now.frame != then.frame:
        return "another time point or channel is shown"
    if now.scan != then.scan:
        return "the image or its spacing has changed"
    if now.inputs_of("result") != then.inputs_of("result"):
        return "the filter has changed"
    return "the settings have changed" if now.inputs_of(step) != then.inputs_of(step) else ""


class Lit(NamedTuple):
    """Another layer, which gives the intensities."""

    part: Part
    edition: int


@dataclass(frozen=True)
class Inputs:
    snapshot: Snapshot
    lit: Lit | None = None

    @property
    def measuring(self) -> Measuring:
        return measuring_of(self.snapshot.recipe, len(self.snapshot.scan.spacing))

    def why_moved(self, now: "Inputs | None") -> str:
        """As `why_stale`, for the result alone."""
        return why_stale(self.snapshot, now.snapshot if now else None)

    def why_stale(self, now: "Inputs | None") -> str:
        why = self.why_moved(now)
        if why or now is None:
            return why
        if now.lit != self.lit:
            return "the intensities have changed"
        return "the settings have changed" if now.measuring != self.measuring else ""


class Counting:
    """Made on the GUI thread, for workers. It holds no voxels."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = replace(inputs, snapshot=detached(inputs.snapshot))
        self.origins = Origins(inputs.snapshot.layer, inputs.snapshot)
        self._lit_file = inputs.lit and file_of(inputs.lit.part.layer)

    def count(self, snapshot: Snapshot, counter: Counter, cancel: Cancel) -> tuple[Objects, Report]:
        """``snapshot`` is of any frame, and ``counter`` has its result."""
        objects = counter.count(self.inputs.measuring, self._intensity(snapshot), cancel)
        flags = measure_flags(objects.measuring) | {"intensity": self._lit_file}
        origin = self.origins.of(snapshot.frame, "measure", flags)
        rows = objects.table.rows(origin)
        return objects, Report(objects.table, rows, describe_totals(objects), total_rows(objects, origin))

    def report_at(self, frame: FrameIndex, cancel: Cancel) -> Report:
        snapshot = detached(self.inputs.snapshot.at(frame))
        return self.count(snapshot, counter_of(snapshot, None, cancel), cancel)[1]

    def _intensity(self, snapshot: Snapshot) -> np.ndarray:
        lit, measuring, image = self.inputs.lit, self.inputs.measuring, snapshot.scan.image
        if lit is not None:
            is_alike = _leading(lit.part.layer, lit.part) == _leading(image.layer, image)
            return (replace(lit.part, index=image.index) if is_alike else lit.part).read()
        if measuring.intensity_layer is not None:
            raise ValueError(
                f"Intensities are to come from {measuring.intensity_layer}, which is not open: open it, or "
                "choose another."
            )
        if measuring.intensity_channel is None:
            return snapshot.scan.pipeline().image
        return replace(
            image, index=self.origins.series.in_channel(image.index, measuring.intensity_channel)
        ).read()


def counter_of(snapshot: Snapshot, progress: Progress, cancel: Cancel) -> Counter:
    """For a worker: the snapshot's result, ready to be thresholded within its region."""
    return Counter.of_result(snapshot.scan.pipeline(), snapshot.recipe, snapshot.scan.unit, progress, cancel)


def _leading(layer: Layer, part: Part) -> list[int]:
    return layer.level_shapes[0][: len(part.index)].tolist()
