"""An Image layer that takes a new volume quickly, by way of napari's private names."""

import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.layers.image.image import _ImageSlicingState

from napari_maxtree.job.frames import Picture

_slicing = threading.local()


class LiveImage(Image):
    """A layer that the panel keeps up to date for a source layer.

    Setting ``Image.data`` scans the volume for a thumbnail, measures the scene anew, and converts every type
    but three to float32, all on the GUI thread. `show` does none of that, and `settle` catches up.
    """

    _data: np.ndarray
    contrast_limits: Sequence[float]
    iso_threshold: float

    def __init__(self, picture: Picture, origin: Image, role: str, **options: Any) -> None:
        self.origin, self.role = weakref.ref(origin), role
        self._picture, self._settled = picture, False
        super().__init__(picture.array, contrast_limits=picture.limits, **options)
        self._fitted = self.contrast_limits

    @property
    def data(self) -> np.ndarray:
        picture = self._picture
        if picture.texture is not None and self._data is picture.array and getattr(_slicing, "in_3d", False):
            return picture.texture
        picture.complete()
        return self._data

    @data.setter
    def data(self, data: np.ndarray) -> None:
        Image.data.fset(self, data)

    def show(self, picture: Picture, refit: bool = False) -> None:
        """Show new voxels. The contrast follows them until the user sets it, and again from a ``refit``."""
        self._picture, self._settled = picture, False
        if (picture.array.shape, picture.array.dtype) == (self._data.shape, self._data.dtype):
            self._data = self._data_raw = picture.array
            self.refresh(thumbnail=False, extent=False, highlight=False)
        else:
            self.data = picture.array
        if (refit or self.contrast_limits == self._fitted) and self.contrast_limits != list(picture.limits):
            self._fit(*picture.limits)

    def settle(self) -> None:
        """Draw the thumbnail, and tell whoever follows this layer's data."""
        if not self._settled:
            self._settled = True
            self._update_thumbnail()
            self.events.data(value=self.data)

    def _fit(self, low: float, high: float) -> None:
        old_low, old_high = self.contrast_limits
        surface = (self.iso_threshold - old_low) / (old_high - old_low)
        self.contrast_limits = low, high
        self.iso_threshold = low + surface * (high - low)
        self._fitted = self.contrast_limits

    @property
    def _type_string(self) -> str:
        return "image"

    def _update_thumbnail(self) -> None:
        if self._settled:
            super()._update_thumbnail()

    def _get_level_shapes(self) -> list[tuple[int, ...]]:
        return [self._data.shape[:-1] if self.rgb else self._data.shape]  # asked at each draw: read no voxel

    def _get_layer_slicing_state(self, data: Any, cache: bool) -> _ImageSlicingState:
        return _TextureSlicing(self, data, cache)


class _TextureSlicing(_ImageSlicingState):
    """Gives the 3-D view the picture's texture, where it has one."""

    def _make_slice_request_internal(self, **request: Any) -> Any:
        _slicing.in_3d = request["slice_input"].ndisplay == 3
        try:
            return super()._make_slice_request_internal(**request)
        finally:
            _slicing.in_3d = False
