"""The page that says which part of the scan is worked on."""

import threading
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox

from napari_maxtree.prepare.region import ANATOMIES
from napari_maxtree.session.histogram import is_ct
from napari_maxtree.widgets.base.geometry import layer_modality
from napari_maxtree.widgets.controls.basic import Form, bind, name_menu, renew_choices, tip
from napari_maxtree.widgets.controls.dialogs import ask_old_file
from napari_maxtree.widgets.prepare.crop import Crop
from napari_maxtree.widgets.prepare.region_masks import RegionMasks
from napari_maxtree.widgets.scan.amount import AmountSlider
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import PageFollower
from napari_maxtree.widgets.scan.snapshot import Snapshot

WHOLE, PRESENT, PICK, PAINT, FILE = "whole", "present", "pick", "paint", "file"


class RegionPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        session, self._is_ct = context.session, False
        self.masks = RegionMasks(self, context)
        self.inside = name_menu(
            self._choices,
            "What lies outside the region joins nothing, is not measured and does not bleed into smoothing. "
            "A layer or a file counts where it is not 0.",
        )
        self.grow = AmountSlider(
            context,
            "Widen the region by this distance on every side, or with a negative one shrink it.",
            lambda: session.recipe.region.grow,
            lambda it: session.edit_region(grow=it),
            voxels=30,
            signed=True,
        )
        self.invert = CheckBox(text="Use what is outside instead", tooltip=tip("Work on all but the region."))
        self.crop = Crop(context)
        self.add(self.inside, "Inside")
        self.add(self.crop, "Crop")
        self.add(self.grow, "Grow")
        self.add(self.invert, "")

        bind(
            self.invert,
            session.events.recipe,
            lambda: session.recipe.region.invert,
            lambda it: session.edit_region(invert=it),
        )
        self.inside.changed.connect(self._choose)
        context.region_asked.connect(self.masks.use_layer)
        for signal in context.changed, context.sources.listed, self.masks.worker.changed:
            signal.connect(self._show)
        self._shown: object = None
        PageFollower(self, context, "scan", _is_ct, self._set_is_ct)
        self._show()

    def _choices(self, *_: object) -> list[tuple[str, Any]]:
        region = self._session.recipe.region
        choices: list[tuple[str, Any]] = [("The whole image", WHOLE)]
        choices += [
            (each.label, name) for name, each in ANATOMIES.items() if self._is_ct or name == region.anatomy
        ]
        if region.mask is not None and self.masks.layer is None:
            choices.append((Path(region.mask.name).name or "A drawn region", PRESENT))
        choices += [(f"Layer: {layer.name}", layer) for layer in self._context.sources.fitting_layers()]
        return [*choices, ("The picked structure", PICK), ("Paint a region…", PAINT), ("A file…", FILE)]

    def _current(self) -> Any:
        region, layer = self._session.recipe.region, self.masks.layer
        if layer is not None:
            return layer
        return PRESENT if region.mask is not None else region.anatomy or WHOLE

    def _show(self) -> None:
        shown = self._choices(), self._current()
        if not self.masks.worker.busy and (shown != self._shown or self.inside.value != shown[1]):
            self._shown = shown
            renew_choices(self.inside, shown[1])
        self.inside.enabled = self._context.source is not None
        self.invert.enabled = not self._session.recipe.region.is_everything
        self.grow.setEnabled(self.invert.enabled)

    def _set_is_ct(self, is_ct_scan: bool | None) -> None:
        self._is_ct = bool(is_ct_scan)
        self._show()

    def _choose(self, choice: Any) -> None:
        if not isinstance(choice, str):
            self.masks.use_layer(choice)
        elif choice == PICK:
            self.masks.use_pick()
        elif choice == PAINT:
            self.masks.paint()
        elif choice == FILE:
            if path := ask_old_file(self, "An image that is not 0 in the region", ""):
                self.masks.use_file(path)
        elif choice != PRESENT:
            self.masks.stop_following()
            self._session.choose_anatomy(None if choice == WHOLE else choice)
        self._show()


def _is_ct(now: Snapshot, _: threading.Event) -> bool:
    return is_ct(now.scan.pipeline().image, layer_modality(now.layer))
