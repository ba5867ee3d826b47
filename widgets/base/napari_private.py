"""Every private name of napari's that we use. Without one, we do without the feature or take a slower way."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.utils.transforms import Affine

from napari_maxtree.scene.bricks import reduce_cells

try:
    from napari.layers.image.image import _ImageSlicingState
except ImportError:
    _ImageSlicingState = object

# What `QuickImage` and `WatchedLabels` need: of these classes, and of each image layer.
CLASS_NAMES = {
    Image: (
        "_data_view",
        "_get_layer_slicing_state",
        "_get_level_shapes",
        "_slice_input",
        "_type_string",
        "_update_thumbnail",
    ),
    Labels: ("_apply_mask_to_data", "_type_string"),
    _ImageSlicingState: ("_make_slice_request_internal", "_update_slice_response"),
}
LAYER_NAMES = ("_data", "_data_raw", "_transforms")

_slicing = threading.local()


def hide_pyqt5_warning() -> None:
    """napari warns that a later release will drop PyQt5. Our extra rules that release out."""
    with suppress(ImportError):
        from napari._qt import qt_main_window

        qt_main_window.SHOW_QT_WARNING = False


def unproxied(viewer: Any) -> Any:
    """The viewer behind the proxy that napari gives plugins, whose layers are not those in its events."""
    return getattr(viewer, "__wrapped__", viewer)


def is_quitting(window: Any) -> bool:
    """Whether the main window is closing because of File > Exit."""
    return getattr(window, "_quit_app", False)


def cancel_quitting(window: Any) -> None:
    window._quit_app = False


def guard_layer_removal(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current whenever a layer goes.

    napari frees a removed layer's buffers in whichever context is current, which is often the one that Qt
    draws the window with. Mesa then crashes when the canvas is next resized.
    """
    if scene := scene_canvas(viewer):
        make_current = scene.set_current
        viewer.layers.events.removing.connect(make_current, position="last")
        viewer.layers.events.removed.connect(make_current, position="last")  # for the end of a batch


def guard_closing(viewer: Viewer) -> None:
    """Slice synchronously during closing: napari stops its slicing thread before it removes layers."""
    with suppress(AttributeError):
        slicer = viewer._layer_slicer
        shut_down = slicer.shutdown

        def shutdown() -> None:
            shut_down()
            slicer._force_sync = True

        if "shutdown" not in vars(slicer):
            slicer.shutdown = shutdown


@cache
def respect_texture_limit() -> None:
    """Reduce a volume that is too long for the graphics card by the maximum, in every viewer from now on.

    napari skips voxels, which loses thin structures, and raises an error for a multiscale layer. It does so
    while it makes a layer's visual, so there is no moment at which a single visual could be changed.
    """
    with suppress(ImportError, AttributeError):
        from napari._vispy.layers.scalar_field import VispyScalarFieldBaseLayer

        skip_voxels = VispyScalarFieldBaseLayer.downsample_texture

        def downsample_texture(visual: Any, data: np.ndarray, limit: int) -> np.ndarray:
            if visual.layer._slice_input.ndisplay == 3 and max(data.shape[:3]) > limit:
                return _reduced(visual, data, limit)
            return skip_voxels(visual, data, limit)

        VispyScalarFieldBaseLayer.downsample_texture = downsample_texture


def _reduced(visual: Any, data: np.ndarray, limit: int) -> np.ndarray:
    layer = visual.layer
    cell = [-(-size // limit) for size in data.shape[:3]]
    stretch_texture(layer, cell)
    layer.events.rendering.connect(layer.events.set_data)  # the minimum projection needs the minimum
    return reduce_cells(data, cell, darkest=layer.rendering == "minip")


def _canvas(viewer: Viewer) -> Any:
    """napari's wrapper of the vispy canvas; None in a napari that keeps it elsewhere."""
    canvas = getattr(getattr(viewer.window, "_qt_viewer", None), "canvas", None)
    return canvas if all(hasattr(canvas, name) for name in ("_scene_canvas", "view", "grid_views")) else None


def scene_canvas(viewer: Viewer) -> Any:
    """The vispy canvas, or None. The functions below that read `_canvas` need one."""
    return (canvas := _canvas(viewer)) and canvas._scene_canvas


def canvas_widget(viewer: Viewer) -> Any:
    """The canvas's QWidget, or None."""
    return (scene := scene_canvas(viewer)) and scene.native


def view_boxes(viewer: Viewer) -> list[Any]:
    """vispy's ViewBoxes: the main one, then the grid's."""
    canvas = _canvas(viewer)
    return [canvas.view, *canvas.grid_views]


def grid_shape(viewer: Viewer) -> tuple[int, int]:
    """The rows and columns that are drawn in grid mode."""
    canvas = _canvas(viewer)
    return canvas.grid.grid_size if canvas.grid_views else (1, 1)


def layer_nodes(viewer: Viewer) -> dict[Layer, Any]:
    """Each layer's vispy node."""
    canvas = _canvas(viewer)
    return {layer: visual.node for layer, visual in canvas.layer_to_visual.items()}


def update_camera(viewer: Viewer) -> None:
    """Bring napari's camera and units up to date, which it otherwise does only as it draws."""
    canvas = _canvas(viewer)
    canvas.on_draw(None)


def stretch_texture(layer: Layer, cell: Sequence[int]) -> None:
    """Draw each texel of the 3-D view over a cell of voxels, whose sides are in the order of display.

    It lasts until the layer is sliced again.
    """
    displayed = list(layer._slice_input.displayed)
    voxel = np.array(layer.downsample_factors[layer.data_level], float)
    scale, translate = np.ones(layer.ndim), np.zeros(layer.ndim)
    scale[displayed] = voxel[displayed] * cell[-len(displayed) :]
    translate[displayed] = (scale - voxel)[displayed] / 2
    layer._transforms[0] = Affine(scale, translate, name="tile2data")


def texture_grid(layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Along each of a layer's axes, the voxels that a texel of its 3-D view spans, and the first's middle."""
    transform = layer._transforms[0]
    return np.asarray(transform.scale), np.asarray(transform.translate)


class QuickImage(Image):
    """An Image layer that can take a new volume without the work that setting ``data`` does.

    That setter scans the volume for a thumbnail, measures the scene anew, and converts every type but three
    to float32, all on the GUI thread. ``quick`` is false in a napari that lacks a name that this needs.
    """

    _data: np.ndarray

    def __init__(self, data: np.ndarray, **options: Any) -> None:
        self.quick = self.is_settled = False
        self._draft: np.ndarray | None = None
        self._cell: list[int] = []
        super().__init__(data, **options)
        self.quick = _has_private_names(self)
        self.is_settled = not self.quick

    @property
    def is_draft(self) -> bool:
        """Whether the 3-D view has a coarse picture. ``data`` is exact all the same."""
        return self._draft is not None

    @property
    def is_3d(self) -> bool:
        return self._slice_input.ndisplay == 3

    def holds(self, array: np.ndarray) -> bool:
        return self.quick and self._data is array

    def slicing_ndisplay(self, array: np.ndarray) -> int | None:
        """2 or 3 while this thread slices the layer's present ``array`` for the view, and else None."""
        return getattr(_slicing, "ndisplay", None) if self.holds(array) else None

    def swap_data(self, array: np.ndarray) -> bool:
        """Swap in an array of the same shape and type, with no event. Returns whether that worked."""
        if not self.quick or (array.shape, array.dtype) != (self._data.shape, self._data.dtype):
            return False
        self._data = self._data_raw = array
        self.is_settled = False
        return True

    def show_draft(self, texture: np.ndarray, cell: Sequence[int]) -> None:
        """Hand a coarse texture to the canvas with no slicing. The next slicing ends the draft."""
        order = list(self._slice_input.displayed)
        cell = [cell[axis] for axis in order]
        if self._draft is None or cell != self._cell:
            stretch_texture(self, cell)
        self._draft, self._cell = texture.transpose([*order, 3] if self.rgb else order), cell
        with self.events.blocker():  # or the layer list would be painted again for each frame
            self.events.set_data()

    def catch_up(self) -> None:
        """Update the thumbnail, and emit the ``data`` event that `swap_data` skipped."""
        if not self.is_settled:
            self.is_settled = True
            self._update_thumbnail()
            self.events.data(value=self.data)

    @property
    def _type_string(self) -> str:
        return "image"

    @property
    def _data_view(self) -> np.ndarray:
        return super()._data_view if self._draft is None else self._draft

    def _update_thumbnail(self) -> None:
        if self.is_settled:
            super()._update_thumbnail()

    def _get_level_shapes(self) -> Any:
        if not self.quick:
            return super()._get_level_shapes()
        return [self._data.shape[:-1] if self.rgb else self._data.shape]  # asked at each draw: read no voxel

    def _get_layer_slicing_state(self, data: Any, cache: bool) -> Any:
        if not _has_private_names():
            return super()._get_layer_slicing_state(data, cache)
        return _TextureSlicing(self, data, cache)


class WatchedLabels(Labels):
    """A Labels layer that asks before it is painted on. napari's events have only the voxels that changed.

    ``on_dab`` gets a box, where in it a tool acts, and the label; and returns where it may. While there is
    one, ``on_history`` gets each undo (True) and redo (False) in napari's place.
    """

    on_dab: Callable[[tuple[slice, ...], np.ndarray, int], np.ndarray] | None = None
    on_history: Callable[[bool], object] | None = None

    def undo(self) -> None:
        self.on_history(True) if self.on_history else super().undo()

    def redo(self) -> None:
        self.on_history(False) if self.on_history else super().redo()

    def data_setitem(self, indices: Any, value: Any, refresh: bool = True) -> None:
        if self.on_dab is None:
            return super().data_setitem(indices, value, refresh)
        voxels = np.stack(np.broadcast_arrays(*indices)).reshape(self.ndim, -1) % np.reshape(
            self.data.shape, (-1, 1)
        )
        values = np.broadcast_to(np.ravel(value), voxels.shape[1])
        for label in np.unique(values).tolist():
            own = voxels[:, values == label]
            corner = own.min(axis=1, keepdims=True)
            where = np.zeros(own.max(axis=1) + 1 - corner[:, 0], bool)
            where[tuple(own - corner)] = True
            box = tuple(slice(at, at + size) for at, size in zip(corner[:, 0], where.shape, strict=True))
            super().data_setitem(tuple(np.nonzero(self.on_dab(box, where, label)) + corner), label, refresh)

    def get_ray_intersections(self, position: Any, view_direction: Any, *others: Any, **options: Any) -> Any:
        """napari's tools fail in 3-D if the viewer has more axes than the layer, as over a time series."""
        own = np.s_[-self.ndim :]
        return super().get_ray_intersections(position[own], view_direction[own], *others, **options)

    @property
    def _type_string(self) -> str:
        return "labels"

    def _apply_mask_to_data(self, data: Any, mask: Any, new_label: int, volume_slice: Any) -> Any:
        if self.on_dab is not None:
            if self.preserve_labels:
                mask = mask & (data == (0 if new_label else self.selected_label))
            mask = self.on_dab(volume_slice, mask, new_label)
        return super()._apply_mask_to_data(data, mask, new_label, volume_slice)


def guard_saving(viewer: Viewer, suffixes: tuple[str, ...], plugin: str) -> None:
    """Save a layer with our writer if its file's name asks for it, whichever type the dialog had on offer.

    napari's dialog opens with its own writer, and gives it any name.
    """
    layers, save_plainly = viewer.layers, viewer.layers.save

    def save(path: str, *, selected: bool = False, **options: Any) -> list[str]:
        name, chosen = str(path).lower(), list(layers.selection if selected else layers)
        offered = tuple(getattr(options.get("_writer"), "filename_extensions", [""]))
        is_volume = len(chosen) == 1 and isinstance(chosen[0], Image | Labels)
        if is_volume and name.endswith(suffixes) and not name.endswith(offered):
            options = {"plugin": plugin}
        return save_plainly(path, selected=selected, **options)

    layers.save = save


def _has_private_names(layer: Image | None = None) -> bool:
    needed = {owner: names for owner, names in CLASS_NAMES.items() if owner is not Labels}
    of_classes = all(hasattr(owner, name) for owner, names in needed.items() for name in names)
    return of_classes and (layer is None or all(hasattr(layer, name) for name in LAYER_NAMES))


class _TextureSlicing(_ImageSlicingState):
    """Gives the view the picture's texture, where it has one."""

    def _make_slice_request_internal(self, **request: Any) -> Any:
        _slicing.ndisplay = request["slice_input"].ndisplay
        try:
            return super()._make_slice_request_internal(**request)
        finally:
            _slicing.ndisplay = None

    def _update_slice_response(self, response: Any) -> None:
        self.layer._draft = None
        super()._update_slice_response(response)
