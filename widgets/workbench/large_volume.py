"""What the panel offers for a large layer: to tune on a part, and to go on to the whole."""

import threading
from functools import partial

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_maxtree.base.extras import require_dask_extra
from napari_maxtree.files.source import Source
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.session.tuning_box import describe_region, is_larger_than_a_region, region_around
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import shown_data, spatial_shape, volume_maker
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.controls.basic import Form, button, row
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.opening.layers import LayerData, measuring_command, read_layers
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT

_OFFER = "Tune on a region around the middle of the view, then apply that to the whole volume."
_CAVEAT = "Structures cut by its edge may come out differently in the whole volume."


class LargeVolume(Form):
    """Hidden for a layer that is no larger than a region would be."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._builder, self._outputs = context.builder, context.outputs
        self._viewer, self._session = context.viewer, context.session
        self.worker = context.worker(self)
        self.note = plain_label()
        self.tune = button("Tune on a region", "Load the part at the middle of the view.", self._tune)
        self.apply = button(
            "Apply to all…",
            "Prepare and filter the whole volume exactly, in chunks, into an OME-Zarr folder, and open that.",
            self._apply,
        )
        self.load = button("Load it all", "Read the whole volume into memory, and work on that.", self._load)
        self.copy = button(
            "Copy the command",
            "It takes the whole volume to its tables with these settings, in chunks if need be.",
            self._copy_command,
        )
        self.add(self.note)
        self.add(row(self.tune, self.load))
        self.add(row(self.apply, self.copy))
        context.builder.scan_changed.connect(self._show)
        context.builder.worker.changed.connect(self._show)
        self.worker.changed.connect(self._show)
        self.hide()

    def _show(self) -> None:
        scan = self._builder.scan
        region = scan.image.region if scan else None
        self.note.setText(f"Tuning on the region {describe_region(region)}. {_CAVEAT}" if region else _OFFER)
        is_pressing = region is not None or self._builder.too_large
        for each in self.note, self.apply, self.copy:
            each.setVisible(is_pressing)
        self.apply.setEnabled(not self.worker.busy)
        self.load.setVisible(region is not None or bool(scan and scan.asks_first))
        self.tune.setText("Move the region" if region else "Tune on a region")
        self.setVisible(is_pressing or bool(scan and is_larger_than_a_region(scan.image.shape)))

    def _load(self) -> None:
        source = self._builder.source
        assert source
        if source.region is not None:
            self._session.drop_drawn_edits(source.work)
        source.region, source.may_load = None, True
        self._builder.retry()

    def _copy_command(self) -> None:
        source = self._builder.source
        assert source and source.scan
        command = measuring_command(source.layer, self._session.recipe.portable(), source.scan.image.index)
        QApplication.clipboard().setText(command)
        self._session.say(f"Copied: {command}")

    def _tune(self) -> None:
        source, dims = self._builder.source, self._viewer.dims
        assert source
        middle = np.array(dims.point)
        middle[list(dims.displayed)] = camera(self._viewer).center[-len(dims.displayed) :]
        centre = source.voxel_at(middle.tolist(), self._viewer) + source.corner
        source.region = region_around(
            centre.tolist(), spatial_shape(source.layer), np.dtype(source.layer.dtype)
        )
        self._session.drop_drawn_edits(source.work)
        self._builder.retry()

    def _apply(self) -> None:
        scan, recipe = self._builder.scan, self._session.recipe
        assert scan
        if refusal := _refusal(recipe, bool(scan.links)):
            self._session.say(refusal)
            return
        source = scan.image.layer
        name = f"{source.name} {RESULT}"
        path = try_ask_file(self._session.say, self, "Filter the whole volume into", name, ".zarr")
        if path is None:
            return
        if path.exists():
            self._session.say(f"{path.name} exists: choose a new name.")
            return
        data, make_volume, multiscale = shown_data(source), volume_maker(source), source.multiscale

        def work(progress: Progress, cancel: threading.Event) -> list[LayerData]:
            import dask.array

            from napari_maxtree.chunked.store import filter_to_zarr

            lazy = data if isinstance(data, np.ndarray) else dask.array.asarray(data)
            volume = make_volume([lazy] if multiscale else lazy)
            filter_to_zarr(volume, path, recipe, progress=progress, cancel=cancel)
            return read_layers(Source([path]))

        self._session.say("")
        self.worker.submit(work, partial(self._open, source), f"Filtering into {path.name}…")

    def _open(self, source: Image, layers: list[LayerData]) -> None:
        ((data, options, _),) = layers
        options["metadata"]["derived_from"] = source.name
        options["name"] = f"{source.name} {RESULT} (whole)"
        if isinstance(source, Image):
            options["colormap"] = source.colormap
        if (tuned := self._outputs.layers().get(RESULT)) is not None:
            options["contrast_limits"] = tuned.contrast_limits
        self._viewer.add_image(data, **options)


def _refusal(recipe: Recipe, has_links: bool) -> str:
    """Why the recipe cannot run in chunks, or "". It is checked before a file name is asked for."""
    if has_links:
        return "A layer to connect by is not supported in chunks."
    if not recipe.region.is_everything:
        return f"A region ({recipe.region.describe()}) is not supported in chunks here; use --region."
    try:
        require_dask_extra("Filtering in chunks")
        from napari_maxtree.chunked.plan import check_recipe

        check_recipe(recipe)
    except (ImportError, ValueError) as error:
        return str(error)
    return ""
