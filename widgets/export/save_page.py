"""The page that saves volumes and presets, and copies the command line."""

import os
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from qtpy.QtWidgets import QApplication, QPushButton

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.recipe.carrying import for_other_scans, on_this_scan
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.widgets.base.geometry import layer_order, layer_series
from napari_maxtree.widgets.controls.basic import Form, button, row
from napari_maxtree.widgets.controls.dialogs import ask_file_of_kind, ask_old_file, ask_volume_file, start_in
from napari_maxtree.widgets.export.volumes import files_of, suggested_suffix, writer
from napari_maxtree.widgets.opening.layers import layer_command
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.tables.scope import ScopeMenu


class SavePage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.worker = context.worker(self)
        self.scope = ScopeMenu("all", "Which time points and channels go into the file.")
        self.result = self._button(
            "Result…", "Save the filtered image, in its source's place.", partial(self._save, "filtered")
        )
        self.residue = self._button(
            "Residue…", "Save what the filter removes.", partial(self._save, "residue")
        )
        self.mask = self._button(
            "Mask…", "Save the mask, as 0 and 1 or as its labels.", partial(self._save, "mask")
        )
        self.labels = self._button(
            "Objects…",
            "Save the labels that Find objects gives. For labels that you painted on, use the File menu.",
            partial(self._save, "objects"),
        )
        self.save_preset = self._button(
            "Save…",
            "Save the settings of every step for other scans, without what you drew and marked.",
            self._save_preset,
        )
        self.load_preset = self._button(
            "Load…", "Take the settings from a preset. What you drew and marked stays.", self._load_preset
        )
        self.copy = self._button(
            "Copy as a command line",
            "The command that gives the same result with no display.",
            self._copy_command,
        )
        self.add(row(self.result, self.residue), "Image")
        self.add(row(self.mask, self.labels), "Labels")
        self.add(self.scope.menu, "")
        self.add(row(self.save_preset, self.load_preset), "Preset")
        self.add(self.copy)
        context.builder.scan_changed.connect(self._refresh)
        context.session.events.pending.connect(self._refresh)
        context.sources.moved.connect(self._refresh)
        context.sources.switched.connect(self._go_to_scan)
        self.worker.changed.connect(self._refresh)
        self._refresh()

    def _button(self, text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
        def explained() -> None:
            try:
                action()
            except USER_ERRORS as error:
                self._session.say(str(error))

        return button(text, tooltip, explained)

    def _refresh(self) -> None:
        now = self._context.snapshot()
        for each in self.result, self.residue, self.mask, self.labels:
            each.setEnabled(now is not None and not self.worker.busy)
        self.copy.setEnabled(now is not None)
        if now is None or now.scan.image.region:  # for a layer loaded in part, Apply to all… does the rest
            self.scope.offer(Series(), ())
        else:
            self.scope.offer(layer_series(now.layer), now.frame)

    def _go_to_scan(self) -> None:
        if (source := self._context.source) and (files := files_of(source.layer)):
            start_in(files[0].parent)

    def _save(self, kind: str) -> None:
        now, source = self._context.snapshot(), self._context.source
        if now is None or source is None:
            return
        series, frames = layer_series(now.layer), self.scope.frames
        frames = frames if len(frames) > 1 else [now.frame]
        only = series.name(now.frame) if len(frames) == 1 else ""
        name = "_".join([now.layer.name, kind, *only.replace("=", "").split()])
        path = ask_volume_file(self, "Save an image", name, suggested_suffix(now.layer))
        if path is None:
            return
        said = f"Saved {path.name}"
        if only or len(frames) > 1:
            said += f": {only} only" if only else f": {len(frames)} frames"
        said += ", just the part that is loaded." if now.scan.image.region else "."
        make = partial(_image_of, now, kind)
        are_segments = kind == "mask" or (kind == "objects" and now.recipe.labels_are_objects)
        named = partial(_segments_of, now) if are_segments else tuple
        self.worker.enqueue(
            writer(source, frames, make, path, named),
            lambda _: self._session.say(said),
            f"Saving {path.name}…",
        )

    def _save_preset(self) -> None:
        source, now = self._context.source, self._context.snapshot()
        recipe, left_out = for_other_scans(now.whole if now else self._session.recipe)
        if source and source.links is not None:
            left_out.append("the second image")
        if path := ask_file_of_kind(
            self, "Save a preset", source.layer.name if source else "preset", ".toml"
        ):
            recipe.save(path)
            self._session.say(f"Saved {path.name}.{_without(left_out, 'Save work… keeps everything.')}")

    def _load_preset(self) -> None:
        if path := ask_old_file(self, "Load a preset", ".toml"):
            preset, source = Recipe.load(path), self._context.source
            if source is None or source.region is not None:
                recipe, left_out = for_other_scans(preset)
            else:
                recipe, left_out = on_this_scan(
                    preset, self._session.recipe, source.shape, layer_order(source.layer)
                )
            self._session.take(recipe)
            self._context.builder.wake()
            self._session.say(f"Loaded {path.name}.{_without(left_out, 'It is from another scan.')}")

    def _copy_command(self) -> None:
        if (now := self._context.snapshot()) is None:
            return
        recipe, links = now.stored_recipe(), now.scan.links
        QApplication.clipboard().setText(layer_command(now.layer, recipe, links and links.layer))
        mask = recipe.region.mask
        lacking = ["the marks"] if recipe.marks else []
        said = f"Copied the command.{_without(lacking, 'For those, give it a saved workspace as IN.')}"
        if mask is not None and not os.path.exists(mask.name):  # noqa: PTH110 (a layer's name may be any text)
            said += " Put the file of the region in place of REGION."
        if not files_of(now.layer):
            said += " Put the scan's file in place of IN."
        self._session.say(said)


def _image_of(now: Snapshot, kind: str, frame: FrameIndex, cancel: threading.Event) -> np.ndarray:
    pipeline, recipe = now.at(frame).pipeline(), now.whole.for_frame(frame)
    if kind == "objects":
        return pipeline.counted(recipe, cancel=cancel).labels
    if kind == "mask":
        return pipeline.mask(recipe, cancel=cancel).as_numbers()
    settings = replace(recipe.settings, residue=kind == "residue")
    return pipeline.result(replace(recipe, settings=settings), cancel=cancel)


def _segments_of(now: Snapshot) -> tuple[Segment, ...]:
    return now.pipeline().segments(now.recipe)


def _without(parts: list[str], advice: str) -> str:
    return f" It leaves out {' and '.join(parts)}. {advice}" if parts else ""
