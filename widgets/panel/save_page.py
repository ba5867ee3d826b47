"""The page that gives things back: volumes, presets and pictures."""

from functools import partial

import numpy as np
from qtpy.QtWidgets import QApplication

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.export.sweep import export_sweep
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.widgets.opening.layers import layer_command
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.controls import Form, button, row
from napari_maxtree.widgets.panel.dialogs import ask_new_file, ask_old_file
from napari_maxtree.widgets.panel.outputs import RESULT
from napari_maxtree.widgets.view.compat import camera


class SavePage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, job = context, context.job
        self._builder, self._outputs, self._opener = context.builder, context.outputs, context.opener
        self._viewer, self._job = context.viewer, job
        self.worker = context.worker(self)
        self.result = button(
            "Result…", "Save the filtered volume, in its source's place.", partial(self._save_volume, False)
        )
        self.residue = button("Residue…", "Save what the filter removes.", partial(self._save_volume, True))
        self.sheet = button(
            "Contact sheet…", "Projections at several λ, in one picture.", partial(self._export, ".png")
        )
        self.animation = button("GIF…", "An animation in which λ sweeps.", partial(self._export, ".gif"))
        self.save_preset = button("Save…", "Save the settings as a small TOML file.", self._save_preset)
        self.load_preset = button("Load…", "Take the settings from a preset.", self._load_preset)
        self.copy = button(
            "Copy as a command line", "The command that does the same with no display.", self._copy_command
        )
        self.add(row(self.result, self.residue), "Volume")
        self.add(row(self.sheet, self.animation), "λ sweep")
        self.add(row(self.save_preset, self.load_preset), "Preset")
        self.add(self.copy)
        job.events.built.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        for each in self.result, self.residue, self.sheet, self.animation, self.copy:
            each.setEnabled(self._job.built is not None)

    def _name(self) -> str:
        return self._builder.source.layer.name if self._builder.source else "filter"

    def _save_volume(self, residue: bool) -> None:
        built, settings, pins = self._job.built, self._job.settings, self._job.pins
        layer = self._outputs.layers().get(RESULT)
        if built is None or layer is None:
            self._job.say("There is no result layer to save: move the slider to make one.")
            return
        name = f"{self._name()} {'residue' if residue else RESULT}"
        self._opener.ask_save(layer, lambda: built.tree.paint(built.levels(settings, pins, residue)), name)

    def _export(self, suffix: str) -> None:
        built, settings, axis = self._job.built, self._job.settings, self._viewing_axis()
        path = ask_new_file(self, "Export a λ sweep", f"{self._name()} sweep", suffix)
        if built and path:
            unit = built.unit(settings.criteria[0].attribute)
            self.worker.submit(
                lambda progress, cancel: export_sweep(
                    path, built.tree, settings, axis=axis, unit=unit, progress=progress, cancel=cancel
                ),
                lambda _: self._job.say(f"Saved {path.name}.{self._left_out(mask=False)}"),
                f"Drawing {path.name}…",
                interrupt=False,
            )

    def _viewing_axis(self) -> int:
        """The axis of the volume that lies nearest to the line of sight."""
        dims = self._viewer.dims
        space = [axis - (dims.ndim - 3) for axis in dims.order[-3:]]
        nearest = np.argmax(np.abs(camera(self._viewer).view_direction)) if dims.ndisplay == 3 else 0
        return max(space[nearest], 0) if self._job.ndim == 3 else 0

    def _save_preset(self) -> None:
        if path := ask_new_file(self, "Save a preset", self._name(), ".toml"):
            try:
                self._job.recipe.portable().save(path)
                self._job.say(f"Saved {path.name}.{self._left_out(mask=True)}")
            except USER_ERRORS as error:
                self._job.say(str(error))

    def _load_preset(self) -> None:
        if path := ask_old_file(self, "Load a preset", ".toml"):
            try:
                self._job.take(Recipe.load(path).portable())
            except USER_ERRORS as error:
                self._job.say(str(error))

    def _copy_command(self) -> None:
        if (now := self._context.snapshot()) is None:
            return
        command = layer_command(now.layer, now.stored_recipe(), self._builder.mask.value)
        QApplication.clipboard().setText(command)
        self._job.say(f"Copied the command.{self._left_out(mask=False)}")

    def _left_out(self, mask: bool) -> str:
        """A warning about what shapes the result on screen but is no setting."""
        parts = ["the pins"] * bool(self._job.pins)
        parts += ["the mask layer"] * (mask and self._builder.mask.value is not None)
        return f" It leaves out {' and '.join(parts)}." if parts else ""
