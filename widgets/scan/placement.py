"""Where one frame of a scan lies, in the viewer and in its file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_maxtree.base.series import Series
from napari_maxtree.base.volume import Volume
from napari_maxtree.widgets.base.geometry import state_volume


@dataclass(frozen=True, eq=False)
class Placement:
    """A frame's geometry. ``options`` place a layer on it, and ``shown = stored.transpose(order)``."""

    options: dict[str, Any]
    order: tuple[int, ...]
    series: Series
    affine: np.ndarray = field(init=False)  # the file's

    def __post_init__(self) -> None:
        object.__setattr__(self, "affine", self.stored(np.empty((1,) * len(self.order))).affine)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Placement) and np.array_equal(self.affine, other.affine))

    def stored(self, image: np.ndarray) -> Volume:
        """An array in the layer's axis order, as a Volume in the file's order and world."""
        return state_volume(image, self.options)
