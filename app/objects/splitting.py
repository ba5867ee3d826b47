"""Cuts objects that touch at their necks."""

import threading
from typing import Any

import numpy as np

from napari_maxtree.base.labelling import distance_transform
from napari_maxtree.objects.watersheds import watershed
from napari_maxtree.tree.maxtree import MinTree


class Splitter:
    """Cuts the objects of a binary image at their necks, by a watershed of the distance map.

    The map's tree is built once, so that trying another depth costs only a filter and a watershed.
    """

    def __init__(
        self,
        binary: np.ndarray,
        connectivity: int | None = None,
        spacing: Any = None,
        *,
        threads: int | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        # Single precision also makes one level of distances that differ only by rounding.
        landscape = -distance_transform(binary, spacing=spacing, threads=threads, cancel=cancel).astype(
            np.float32
        )
        self._inside, self._threads = landscape < 0, threads
        self._tree = MinTree(landscape, connectivity, threads=threads, cancel=cancel)
        self.deepest = float(np.ptp(self._tree.level)) if self._tree.num_nodes > 1 else 0.0

    def split(self, depth: float, cancel: threading.Event | None = None) -> np.ndarray:
        """Label all the foreground. A part stands alone if its radius exceeds its neck's by ``depth``."""
        if not depth >= 0:
            raise ValueError(f"the depth of a neck must be 0 or more, not {depth}")
        tree = self._tree
        is_object = tree.parent == 0  # however thin, it must keep a minimum
        levelled = tree.filter(tree.select("height", depth) | is_object)
        # Steepest descent on a grid leans towards the axes, and draws streaks across a slanting neck.
        return watershed(
            levelled,
            tree.connectivity,
            "immersion",
            mask=self._inside,
            lines=False,
            threads=self._threads,
            cancel=cancel,
        )
