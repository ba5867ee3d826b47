"""The row that tunes the mask to a Labels layer."""

import threading

from napari.layers import Labels, Layer
from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_maxtree.base.arrays import foreground
from napari_maxtree.recipe.fitting import Fit, fit_mask
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import on_same_grid
from napari_maxtree.widgets.controls.basic import button, name_menu, renew_choices, without_margins
from napari_maxtree.widgets.mask.overlay import MaskOverlay
from napari_maxtree.widgets.scan.context import Context


class FitRow(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._own, self.worker = context, MaskOverlay.of(context), context.worker(self)
        self.example = name_menu(
            self._examples, "Labels that you drew or corrected, on a few whole slices or on all."
        )
        self.fit = button(
            "Fit to", "Tune the mask to this example. Save a preset to use it on other scans.", self._fit
        )
        layout = without_margins(QHBoxLayout(self), 4)
        layout.addWidget(self.fit)
        layout.addWidget(self.example.native, 1)
        for signal in (
            context.sources.listed,
            self._own.output.edited,
            self._own.output.taken,
            self._own.shown,
        ):
            signal.connect(self.renew)
        self.renew()

    def renew(self) -> None:
        renew_choices(self.example, self.example.value)
        self.fit.setEnabled(self.example.value is not None)

    def _examples(self, _: object) -> list[tuple[str, Layer | None]]:
        layers = [each for each in self._context.sources.fitting_layers() if isinstance(each, Labels)]
        is_corrected = bool(self._context.session.recipe.corrections)  # or else the mask is no example
        named = [
            (each.name, each) for each in reversed(layers) if each is not self._own.layer or is_corrected
        ]
        return named or [("(no labels)", None)]

    def _fit(self) -> None:
        now, layer, session = self._context.snapshot(), self.example.value, self._context.session
        if now is None or layer is None or (source := self._context.source) is None:
            return
        part = source.part_of(layer, self._context.viewer)
        doubt = (
            ""
            if part.placing or on_same_grid(layer, now.layer)
            else f" {layer.name} lies elsewhere, and was matched voxel by voxel."
        )

        def work(progress: Progress, cancel: threading.Event) -> Fit:
            return fit_mask(now.pipeline(), now.recipe, foreground(part.read()), progress, cancel)

        def take(fitted: Fit) -> None:
            if why := self._context.why_stale(now, "mask"):
                return session.say(f"The fit was not taken: {why}.")
            session.change(mask=fitted.masking)
            session.say(fitted.describe() + doubt)

        self.worker.submit(work, take, "Fitting the mask…")
