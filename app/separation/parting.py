"""A recipe's marks carried out on its prepared image, bright or dark."""

import threading
from collections.abc import Callable

import numpy as np

from napari_maxtree.separation.basins import Basins, Shares
from napari_maxtree.separation.floor import first_floor
from napari_maxtree.separation.marks import Separation


class Parting:
    """The costly work on one image. Floors are in its own grey values, so for dark structures, ceilings."""

    def __init__(
        self,
        image: np.ndarray,
        dark: bool,
        threads: int | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self._sign = -1 if dark else 1
        self._bright = np.negative(image, dtype=np.result_type(image, np.float32)) if dark else image
        self._basins = Basins(self._bright, threads=threads, progress=progress, cancel=cancel)

    def floor(self, separation: Separation) -> float:
        if separation.floor is not None:
            return separation.floor
        return self._sign * first_floor(self._bright, separation.marks)

    def shares(self, separation: Separation) -> Shares:
        return self._basins.share(separation.marks, self._sign * self.floor(separation))

    def removed(self, separation: Separation) -> np.ndarray:
        """The voxels that leave the picture."""
        return self.shares(separation).removed()
