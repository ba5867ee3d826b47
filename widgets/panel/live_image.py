"""An Image layer that takes a new volume in a millisecond. All use of napari's private names is here."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from napari_maxtree.job.frames import Picture


class LiveImage(Image):
    """A layer that the panel keeps up to date for a source layer.

    Setting ``Image.data`` scans the volume for a thumbnail, measures the scene anew, and converts every type
    but three to float32, all on the GUI thread. `show` does none of that, and `settle` catches up.
    """

    def __init__(self, picture: Picture, origin: Image, role: str, **options: Any) -> None:
        self.origin, self.role = weakref.ref(origin), role
        self._picture, self._settled = picture, False
        super().__init__(picture.data, contrast_limits=picture.limits, **options)
        self._fitted: list[float] | None = self.contrast_limits

    def show(self, picture: Picture, refit: bool = False) -> None:
        """Show new voxels. The contrast follows them until the user sets it, and again from a ``refit``."""
        self._picture, self._settled = picture, False
        if (picture.data.shape, picture.data.dtype) == (self.data.shape, self.data.dtype):
            self._data = self._data_raw = picture.data
            self.refresh(thumbnail=False, extent=False, highlight=False)
        else:
            self.data = picture.data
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

    def _raw_to_displayed(self, raw: np.ndarray) -> np.ndarray:
        displayed = super()._raw_to_displayed(raw)
        data, texture = self._picture.data, self._picture.texture
        if texture is None or displayed.base is not data.base or displayed.size != data.size:
            return displayed
        strides = [stride // data.itemsize * texture.itemsize for stride in displayed.strides]
        return np.ndarray(displayed.shape, texture.dtype, texture, strides=strides)
