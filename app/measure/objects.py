"""From grey values to objects: a threshold, the filling of holes, and the splitting of objects that touch."""

import math
import threading
from typing import Any

import numpy as np

from napari_maxtree.measure.basins import watershed
from napari_maxtree.measure.regions import distance_transform, label
from napari_maxtree.measure.sieve import on_border
from napari_maxtree.tree.maxtree import MinTree

_BINS = 256


def above(image: np.ndarray, threshold: float) -> np.ndarray:
    """``image > threshold``, with the threshold not rounded to the image's type."""
    if math.isnan(threshold):
        raise ValueError("the threshold must be a number, not NaN")
    if image.dtype.kind in "iu" and math.isfinite(threshold):
        return image > math.floor(threshold)
    return image > np.float64(threshold)


def below(image: np.ndarray, threshold: float) -> np.ndarray:
    """``image < threshold``, as exactly as `above`."""
    if math.isnan(threshold):
        raise ValueError("the threshold must be a number, not NaN")
    if image.dtype.kind in "iu" and math.isfinite(threshold):
        return image < math.ceil(threshold)
    return image < np.float64(threshold)


def chosen_threshold(image: np.ndarray, dark: bool = False, inside: np.ndarray | None = None) -> float:
    """Otsu's threshold within a region: the background's last value, seen from the objects' side."""
    values = image if inside is None else image[inside]
    threshold = otsu_threshold(values)
    if dark and (brighter := values[above(values, threshold)]).size:
        return float(brighter.min())
    return threshold


def filled(
    binary: np.ndarray,
    inside: np.ndarray | None = None,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """With every piece of background that does not reach the edge of the image or of the region."""
    gaps = label(~binary, threads=threads, cancel=cancel)
    is_open = on_border(gaps, int(gaps.max()) + 1, inside)
    is_open[0] = False
    return ~is_open[gaps]


def otsu_threshold(image: np.ndarray) -> float:
    """The value of the image that parts its histogram into the two most distinct classes (Otsu's method)."""
    values = image[np.isfinite(image)] if image.dtype.kind == "f" else image
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if low == high:
        return low
    counts = np.zeros(_BINS)
    for part in np.array_split(values.ravel(), 1 + values.size // 2**20):
        counts += np.histogram((part.astype(float) - low) / (high - low), _BINS, (0, 1))[0]
    below, mass = counts.cumsum()[:-1], (counts * np.arange(_BINS)).cumsum()
    spread = (mass[-1] * below - mass[:-1] * values.size) ** 2 / (below * (values.size - below))
    edge = np.float64(low + (high - low) * (spread.argmax() + 1) / _BINS)
    return float(values.max(where=values < edge, initial=values.min()))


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
        hollows = -distance_transform(binary, spacing=spacing, threads=threads, cancel=cancel).astype(
            np.float32
        )
        self._inside, self._threads = hollows < 0, threads
        self._tree = MinTree(hollows, connectivity, threads=threads, cancel=cancel)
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
