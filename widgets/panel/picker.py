"""Clicks on the canvas, and the layer that lights up what they hit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_maxtree.job.frames import Picture
from napari_maxtree.job.picking import Pick, brightest, voxels_along
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.outputs import RESULT
from napari_maxtree.widgets.panel.source import Source
from napari_maxtree.widgets.view.compat import grid, grid_cell

_CLICK_PIXELS = 3  # a press that moves further is a drag, which turns or pans the view
_FAINTEST = 0.06


class Picker(QObject):
    lit = Signal(object)  # the picked structure's measures, or None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._builder, self._outputs = context.builder, context.outputs
        self._viewer, self._job = viewer, job = context.viewer, context.job
        subscriptions = context.subscriptions
        self.worker = context.worker(self)
        job.events.pick.connect(self._light_up)
        job.events.built.connect(self._light_up)
        subscriptions.on_press(viewer, self._on_press)
        subscriptions.bind_key(viewer, "Escape", lambda _: setattr(job, "pick", None))

    def extract(self) -> None:
        """Add the picked structure as a Labels layer."""
        source, picked = self._builder.source, self._outputs.layers().get("picked")
        if source and picked is not None:
            selected = self._viewer.layers.selection.active
            self._viewer.add_labels(
                picked.data.copy(), name=f"{source.layer.name} structure", **source.geometry()
            )
            self._viewer.layers.selection.active = selected
            self._job.pick = None

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        if event.button != 1 or event.modifiers:
            return
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK_PIXELS:
                return
            yield
        self._on_click(event)

    def _on_click(self, event: Any) -> None:
        source, built, ours = self._builder.source, self._job.built, self._outputs.layers()
        if source is None or built is None:
            return
        active = self._viewer.layers.selection.active
        if active is not None and (active not in (source.layer, *ours.values()) or active.mode != "pan_zoom"):
            return  # the click is that layer's
        voxels = _voxels_under(event, source, self._viewer, built.tree.shape)
        result = ours.get(RESULT)
        if result is None or not self._under(event, result) or result.data.shape != built.tree.shape:
            seen, shown = source.layer, None
        else:
            seen, shown = result, None if self._job.show_removed else result.data
        darkest = seen.rendering == "minip"
        if not len(voxels) or (len(voxels) > 1 and shown is not None and _is_blank(seen, voxels, darkest)):
            self._job.pick = None
            return
        settings, pins = self._job.settings, self._job.pins

        def kept() -> np.ndarray | None:
            if shown is None or settings.residue:
                return None
            selection, rule = built.select(settings, pins)
            return built.tree.kept(selection, rule=rule)

        self.worker.submit(
            lambda *_: Pick.at(built, brightest(built, voxels, shown, darkest), kept()),
            lambda pick: setattr(self._job, "pick", pick),
        )

    def _under(self, event: Any, layer: Image) -> bool:
        """Whether a layer is to be seen where the click was."""
        viewer = self._viewer
        return layer.visible and (
            not grid(viewer).enabled or grid_cell(viewer, layer) == tuple(event.viewbox)
        )

    def _light_up(self) -> None:
        pick = self._job.pick
        # Through the worker even for no pick: a layer must not go while napari is removing others.
        self.worker.submit(lambda *_: _examine(pick), lambda found: self._show(*found))

    def _show(self, picture: Picture | None, measures: dict[str, float] | None) -> None:
        self._outputs.show("picked", picture)
        self.lit.emit(measures)


def _examine(pick: Pick | None) -> tuple[Picture | None, dict[str, float] | None]:
    return (Picture(pick.mask(), (0, 1)), pick.measures()) if pick else (None, None)


def _voxels_under(event: Any, source: Source, viewer: Viewer, shape: tuple[int, ...]) -> np.ndarray:
    """The voxel in the slice, or all along the ray; none beside the image."""
    direction = event.view_direction if len(event.dims_displayed) == len(shape) == 3 else 0
    here, ahead = (source.voxel_at(np.add(event.position, by).tolist(), viewer) for by in (0, direction))
    if (ahead != here).any():
        return voxels_along(here, ahead - here, shape)
    voxels = np.rint([here]).astype(int)
    return voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)]


def _is_blank(layer: Image, ray: np.ndarray, darkest: bool) -> bool:
    """Whether a projection shows next to nothing here. Such a click is a miss."""
    low, high = layer.contrast_limits
    shades = (layer.data[tuple(ray.T)].astype(float) - low) / (high - low)
    return not ((1 - shades if darkest else shades) > _FAINTEST).any()
