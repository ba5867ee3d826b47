"""The Image layer that shows a result while it changes."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_maxtree.scene.bricks import Bricks
from napari_maxtree.scene.looks import Look
from napari_maxtree.session.pictures import Picture
from napari_maxtree.widgets.base.napari_private import QuickImage
from napari_maxtree.widgets.view.contrast import fit_contrast


class LiveImage(QuickImage):
    """A layer that the panel keeps up to date for a source layer. `show` is quick; `settle` catches up."""

    contrast_limits_range: tuple[float, float]

    def __init__(self, picture: Picture, origin: Layer, role: str, **options: Any) -> None:
        self.origin, self.role, self._picture = weakref.ref(origin), role, picture
        super().__init__(picture.array, contrast_limits=picture.limits, **options)
        self._fit(anew=True)

    @property
    def data(self) -> np.ndarray:
        picture = self._picture
        ndisplay = self.slicing_ndisplay(picture.array)
        if ndisplay and (texture := picture.to_slice(ndisplay == 3)) is not None:
            return texture
        picture.complete()
        return Image.data.fget(self)

    @data.setter
    def data(self, data: np.ndarray) -> None:
        Image.data.fset(self, data)

    def show(self, picture: Picture, refit: bool = False) -> None:
        """Show new voxels. The contrast follows them until the user sets it, and again from a ``refit``."""
        self._picture = picture
        if not self.swap_data(picture.array):
            picture.complete()
            self.is_settled = not self.quick
            self.data = picture.array
        elif picture.cell and self.is_3d:
            assert picture.texture is not None
            self.show_draft(picture.texture, picture.cell)
        elif self.visible and self.loaded:  # async slicing would only make a frame late
            self._slice_now()
        else:  # after the slice that is under way, or that one would replace this
            self.refresh(thumbnail=False, extent=False, highlight=False)
        self._fit(refit)

    def bricks(self, darkest: bool) -> Bricks | None:
        """What lets rays skip empty space. None if the user has put other data in the layer."""
        picture = self._picture
        return picture.find_bricks(darkest) if self.holds(picture.array) and not self.rgb else None

    def haze(self) -> float:
        """The shade of what is left of the tissue in a volume: 0 at the contrast's limit for nothing."""
        darkest = self.rendering == "minip"
        black, white = self.contrast_limits[:: -1 if darkest else 1]
        return (self._picture.haze(darkest) - black) / (white - black) if self.ndim == 3 else 0.0

    def sharpen(self) -> None:
        """Replace a draft by the whole picture, at once and on this thread."""
        if self.is_draft:
            self._slice_now()

    def settle(self) -> None:
        """Draw the full picture and the thumbnail, and emit the ``data`` event."""
        self.sharpen()
        self.catch_up()

    def _slice_now(self) -> None:
        self.set_view_slice()
        self.events.set_data()

    def _fit(self, anew: bool) -> None:
        if self.rgb:
            return
        picture, (lowest, highest) = self._picture, self.contrast_limits_range
        if picture.limits[0] < lowest or picture.limits[1] > highest:  # let the slider reach every value
            self.contrast_limits_range = min(lowest, picture.limits[0]), max(highest, picture.limits[1])
        fit_contrast(self, picture.window, picture.projection, anew, roughly=self.is_draft)


def curve_floor(look: Look, layer: Layer | None) -> float:
    """The shade of a layer at which a look's curve starts."""
    return look.floor(layer.haze()) if isinstance(layer, LiveImage) else 0.0
