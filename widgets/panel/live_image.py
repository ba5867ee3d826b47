"""An Image layer that takes a new volume quickly where napari has the private names for that."""

import threading
import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from napari_maxtree.job.pictures import Picture
from napari_maxtree.widgets.view.compat import stretch_texture
from napari_maxtree.widgets.view.contrast import fit_contrast

try:
    from napari.layers.image.image import _ImageSlicingState
except ImportError:
    _ImageSlicingState = object

_CLASS_NAMES = {
    Image: (
        "_data_view",
        "_get_layer_slicing_state",
        "_get_level_shapes",
        "_slice_input",
        "_update_thumbnail",
    ),
    _ImageSlicingState: ("_make_slice_request_internal", "_update_slice_response"),
}
_LAYER_NAMES = ("_data", "_data_raw", "_transforms")

_slicing = threading.local()


class LiveImage(Image):
    """A layer that the panel keeps up to date for a source layer.

    Setting ``Image.data`` scans the volume for a thumbnail, measures the scene anew, and converts every type
    but three to float32, all on the GUI thread. A ``quick`` layer's `show` does none of that, and `settle`
    catches up. In a napari that lacks one of the names it needs, `show` sets ``data``.
    """

    _data: np.ndarray
    contrast_limits_range: tuple[float, float]

    def __init__(self, picture: Picture, origin: Image, role: str, **options: Any) -> None:
        self.origin, self.role = weakref.ref(origin), role
        self.quick = False
        self._picture, self._settled = picture, False
        self._draft: np.ndarray | None = None
        self._cell: list[int] = []
        super().__init__(picture.array, contrast_limits=picture.limits, **options)
        self.quick = _has_private_names(self)
        self._settled = not self.quick
        self._fit(anew=True)

    @property
    def data(self) -> np.ndarray:
        picture, ndisplay = self._picture, getattr(_slicing, "ndisplay", None)
        is_sliced = ndisplay and self.quick and self._data is picture.array
        if is_sliced and (texture := picture.to_slice(ndisplay == 3)) is not None:
            return texture
        picture.complete()
        return Image.data.fget(self)

    @data.setter
    def data(self, data: np.ndarray) -> None:
        Image.data.fset(self, data)

    @property
    def is_draft(self) -> bool:
        """Whether the 3-D view has a coarse picture. ``data`` is exact all the same."""
        return self._draft is not None

    def show(self, picture: Picture, refit: bool = False) -> None:
        """Show new voxels. The contrast follows them until the user sets it, and again from a ``refit``."""
        self._picture, self._settled = picture, not self.quick
        if not self.quick or (picture.array.shape, picture.array.dtype) != (
            self._data.shape,
            self._data.dtype,
        ):
            picture.complete()
            self.data = picture.array
        else:
            self._data = self._data_raw = picture.array
            if picture.cell and self._slice_input.ndisplay == 3:
                self._show_draft(picture)
            elif self.visible and self.loaded:  # async slicing would only make a frame late
                self._slice_now()
            else:  # after the slice that is under way, or that one would replace this
                self.refresh(thumbnail=False, extent=False, highlight=False)
        self._fit(refit)

    def sharpen(self) -> None:
        """Replace a draft by the whole picture, at once and on this thread."""
        if self.is_draft:
            self._slice_now()

    def settle(self) -> None:
        """Draw the whole picture and the thumbnail, and tell whoever follows this layer's data."""
        self.sharpen()
        if not self._settled:
            self._settled = True
            self._update_thumbnail()
            self.events.data(value=self.data)

    def _slice_now(self) -> None:
        self.set_view_slice()
        self.events.set_data()

    def _show_draft(self, picture: Picture) -> None:
        """Hand the texture to the canvas with no slicing. The next slicing ends the draft."""
        assert picture.cell and picture.texture is not None
        order = list(self._slice_input.displayed)
        cell = [picture.cell[axis] for axis in order]
        if self._draft is None or cell != self._cell:
            stretch_texture(self, cell)
        self._draft, self._cell = picture.texture.transpose(order + [3] * self.rgb), cell
        with self.events.blocker():  # or the layer list would be painted again for each frame
            self.events.set_data()

    def _fit(self, anew: bool) -> None:
        if self.rgb:
            return
        picture, (lowest, highest) = self._picture, self.contrast_limits_range
        if picture.limits[0] < lowest or picture.limits[1] > highest:  # let the slider reach every value
            self.contrast_limits_range = min(lowest, picture.limits[0]), max(highest, picture.limits[1])
        fit_contrast(self, picture.window, picture.projection, anew, roughly=self.is_draft)

    @property
    def _type_string(self) -> str:
        return "image"

    @property
    def _data_view(self) -> np.ndarray:
        return super()._data_view if self._draft is None else self._draft

    def _update_thumbnail(self) -> None:
        if self._settled:
            super()._update_thumbnail()

    def _get_level_shapes(self) -> Any:
        if not self.quick:
            return super()._get_level_shapes()
        return [self._data.shape[:-1] if self.rgb else self._data.shape]  # asked at each draw: read no voxel

    def _get_layer_slicing_state(self, data: Any, cache: bool) -> Any:
        if not _has_private_names():
            return super()._get_layer_slicing_state(data, cache)
        return _TextureSlicing(self, data, cache)


def _has_private_names(layer: Image | None = None) -> bool:
    of_classes = all(hasattr(owner, name) for owner, names in _CLASS_NAMES.items() for name in names)
    return of_classes and (layer is None or all(hasattr(layer, name) for name in _LAYER_NAMES))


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
