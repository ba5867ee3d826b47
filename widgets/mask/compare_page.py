"""The page that lays a reference mask over ours."""

import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps import DirectLabelColormap
from qtpy.QtCore import Qt

from napari_maxtree.recipe.comparing import Reference
from napari_maxtree.recipe.reports import Report
from napari_maxtree.widgets.base.background import Progress, single_shot_timer
from napari_maxtree.widgets.base.geometry import on_same_grid, shown_index, volume_maker
from napari_maxtree.widgets.controls.basic import Form, button, name_menu, renew_choices, row
from napari_maxtree.widgets.controls.dialogs import ask_old_file
from napari_maxtree.widgets.controls.progress import plain_label, small_label
from napari_maxtree.widgets.mask.overlay import MaskOverlay
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import MOST_THINNED, Computation, Follower
from napari_maxtree.widgets.scan.origins import record_of
from napari_maxtree.widgets.scan.scan_layer import LayerPart
from napari_maxtree.widgets.scan.second_image import placed_on, read_onto
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.dock import Tables

_PARTS = {1: ("only ours", "#ff4fd8"), 2: ("only the reference", "#35e06b"), 3: ("both", "#b8b8b8")}
_OPACITIES = {2: 0.55, 3: 1.0}  # in slices, and in 3-D


class _Comparison(NamedTuple):
    labels: np.ndarray  # the keys of `_PARTS`
    report: Report


class ComparePage(Form):
    """The comparison follows corrections until it is closed. Slices show it on the mask's other pages too."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._overlay = context, MaskOverlay.of(context)
        self._file: Path | None = None
        self._read: dict[object, tuple[Reference, list[str]]] = {}  # the latest, with the doubts about it
        self.output, self.tab = DerivedLayer(context, is_live=True), Tables.of(context).add("Comparison")
        self.reference = name_menu(
            self._choices, "A colleague's mask, or another tool's. It is placed by its geometry."
        )
        self.open = button("File…", "Choose a mask or a .seg.nrrd.", self._ask_file)
        self.follower = Follower(
            self,
            context,
            "network",
            self._prepare,
            "Comparing the masks…",
            upstream="uncorrected",
            most_voxels=MOST_THINNED,
            extras=lambda: {"the reference has changed": self._reference_state()},
        )
        self.key, self.scores = small_label(), plain_label()
        self.key.setTextFormat(Qt.TextFormat.RichText)
        self.key.setText(
            " &nbsp; ".join(
                f"<span style='color: {colour}'>■</span> {words}" for words, colour in _PARTS.values()
            )
        )
        self.add(row(self.reference, self.open, stretch=0), "Against")
        self.add(self.key)
        self.add(self.scores)

        self._removing = single_shot_timer(self, self._remove_layer)
        self._overlay.show_with(self)
        self._overlay.switched.connect(self._refresh)
        self.reference.changed.connect(self._start)
        self.follower.arrived.connect(self._present)
        self.follower.status_changed.connect(self._refresh)
        self.tab.update_asked.connect(self._start)
        for signal in self.tab.cleared, self.output.deleted, self.output.edited, self.output.taken:
            signal.connect(self._stop)
        context.sources.switched.connect(self._stop)
        context.sources.listed.connect(self._on_layers)
        context.subscriptions.listen(context.viewer.dims.events.ndisplay, self._set_opacity)
        self._refresh()

    def _choices(self, _: object) -> list[tuple[str, Layer | Path | None]]:
        context, source = self._context, self._context.source
        layers = [
            each
            for each in reversed(context.viewer.layers)
            if isinstance(each, Labels) and source and each is not source.layer
            if not DerivedLayer.is_regenerated(context, each) and each is not self.output.layer
        ]
        return [("(none)", None), *((each.name, each) for each in filter(None, (self._file, *layers)))]

    def _reference_state(self) -> object:
        chosen = self.reference.value
        return chosen, isinstance(chosen, Layer) and self._context.sources.edit_counts.get(chosen)

    def _ask_file(self) -> None:
        if path := ask_old_file(self, "Choose a reference mask", ""):
            self._file, self._read = path, {}
            renew_choices(self.reference, path)
            self._start()

    def _start(self, *_: object) -> None:
        self._stop() if self.reference.value is None else self.follower.start()

    def _stop(self, *_: object) -> None:
        renew_choices(self.reference, None)
        self._read = {}
        self.follower.forget()
        self.tab.clear()
        self._removing.start()

    def _remove_layer(self) -> None:
        if self.follower.result is None:
            self.output.remove()

    def _on_layers(self) -> None:
        before = self.reference.value
        renew_choices(self.reference, before)
        self.follower.follow() if self.reference.value is before else self._stop()

    def _prepare(self, now: Snapshot) -> Computation | None:
        if (chosen := self.reference.value) is None:
            return None
        key, known, record = (self._reference_state(), now.detached().scan), self._read, record_of(now)
        part = volume = None
        if isinstance(chosen, Layer):
            if on_same_grid(chosen, now.layer):
                part = LayerPart(
                    chosen, shown_index(chosen, self._context.viewer.dims.point), now.scan.image.region
                )
            else:
                volume = volume_maker(chosen)(chosen.data)
        name = chosen.name

        def read(doubts: list[str]) -> np.ndarray:
            if volume is not None:
                return placed_on(volume, name, now, "reference", doubts.append).copy()
            return part.read() if part else read_onto(chosen, now, "reference", doubts.append)[0]

        def work(progress: Progress, cancel: threading.Event) -> _Comparison:
            if key not in known:
                known.clear()
                doubts: list[str] = []
                known[key] = Reference(read(doubts), name, now.pipeline()), doubts
            (reference, doubts), run = known[key], now.run(record)
            report = reference.compare(run, progress, cancel)
            ours, theirs = run.pipeline.mask(run.recipe).binary, reference.mask(run).binary
            labels = ours.view(np.uint8) + 2 * theirs.view(np.uint8)
            return _Comparison(labels, report._replace(warnings=(*report.warnings, *doubts)))

        return work

    def _present(self, was_started: bool) -> None:
        (labels, report), now, before = self.follower.result, self.follower.snapshot, self.output.layer
        colours = {None: "white", 0: "transparent"} | {label: colour for label, (_, colour) in _PARTS.items()}
        style = {"colormap": DirectLabelColormap(color_dict=colours)}
        if (
            self.output.put(Labels, labels, now.layer, "comparison", now.placement.options, **style)
            is not before
        ):
            self._set_opacity()
        self.tab.present(report, f"{now.layer.name}_comparison")
        if was_started:
            Tables.of(self._context).raise_tab(self.tab)

    def _set_opacity(self, *_: object) -> None:
        if self.output.layer is not None:
            self.output.layer.opacity = _OPACITIES[self._context.viewer.dims.ndisplay]
        self._refresh()

    def _refresh(self) -> None:
        follower = self.follower
        is_compared = follower.result is not None and not follower.misplaced
        self.tab.set_stale(follower.stale)
        page, in_slices = self._overlay.page, self._context.viewer.dims.ndisplay == 2
        self.output.hide(follower.misplaced or not (page is self or (page is not None and in_slices)))
        self._overlay.cover(is_compared and self._overlay.page is self)
        self.open.setEnabled(self._context.source is not None)
        self.scores.setText(follower.result.report.line if is_compared and not follower.stale else "")
