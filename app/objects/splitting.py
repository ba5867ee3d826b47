"""Cuts objects that touch at their necks, or into objects of one size."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from napari_maxtree.base.labelling import distance_transform
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.objects.watersheds import watershed
from napari_maxtree.prepare.filters import smoothed
from napari_maxtree.prepare.levels import sample
from napari_maxtree.tree.maxtree import MinTree

# As shares of the typical radius: the smoothing of the image and of the distances, and the least dip.
_BLOB_SIGMA, _DISTANCE_SIGMA, _LEAST_DIP = 0.42, 0.2, 0.02
_GAP = -0.1  # as a share of the strong blobs: below it lies a gap between objects, though the mask fills it
_DEEPEST_GAP = 8  # in the same unit: lower values are level, so that all the mask lies below its background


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
        return _basins(self._tree, self._inside, depth, self._threads, cancel)


def split_by_size(
    binary: np.ndarray,
    image: np.ndarray,
    dark: bool,
    diameter: float,
    spacing: Sequence[float],
    workers: Workers,
) -> np.ndarray:
    """Label the peaks of the distance map plus the image's blobs at this size, a difference of Gaussians.

    In a crowd the mask has hardly any necks, but the image still dips between neighbours.
    """
    blobs = blobs_of(image, dark, diameter, spacing, workers)
    return split_at_blobs(sample(blobs, binary), diameter, spacing, workers, binary, blobs)


def blob_sigmas(diameter: float) -> tuple[float, float]:
    return _BLOB_SIGMA * diameter / 2, 1.6 * _BLOB_SIGMA * diameter / 2


def blobs_of(
    image: np.ndarray, dark: bool, diameter: float, spacing: Sequence[float], workers: Workers
) -> np.ndarray:
    blobs, wider = (smoothed(image, sigma, spacing, None, workers) for sigma in blob_sigmas(diameter))
    blobs -= wider
    return np.negative(blobs, out=blobs) if dark else blobs


def split_at_blobs(
    sampled: np.ndarray,
    diameter: float,
    spacing: Sequence[float],
    workers: Workers,
    binary: np.ndarray,
    blobs: np.ndarray,
) -> np.ndarray:
    """``sampled`` are the blobs' values in the whole mask, of which ``binary`` may be a part."""
    if not binary.any():
        return np.zeros(binary.shape, np.int32)
    radius, blobs = diameter / 2, np.nan_to_num(blobs[binary], posinf=0, neginf=0)
    blobs /= np.float32(max(np.percentile(sampled, 90), 0) or np.inf)
    cores = binary.copy()
    cores[binary] = blobs > _GAP
    sigma = max(_DISTANCE_SIGMA * radius, 0.8 * min(spacing))
    distances = smoothed(_distances(cores, spacing, workers), sigma, spacing, None, workers)
    heights = blobs + distances[binary] / np.float32(radius)
    landscape = np.zeros(binary.shape, np.float32)
    landscape[binary] = -np.maximum(heights + _DEEPEST_GAP, 1)
    tree = MinTree(landscape, 3**binary.ndim - 1, threads=workers.threads, cancel=workers.cancel)
    return _basins(tree, binary, _LEAST_DIP, workers.threads, workers.cancel)


def typical_diameter(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> float:
    """Twice the median peak of a mask's distance map, weighted by height so that specks count little."""
    distances = _distances(binary, spacing, workers)
    smooth = smoothed(distances, min(spacing), spacing, None, workers)
    peaks = np.sort(distances[binary & (smooth == maximum_filter(smooth, 3))])
    return 2 * float(peaks[np.searchsorted(peaks.cumsum(), peaks.sum() / 2)]) if len(peaks) else 0.0


def _distances(binary: np.ndarray, spacing: Sequence[float], workers: Workers) -> np.ndarray:
    found = distance_transform(binary, spacing=spacing, threads=workers.threads, cancel=workers.cancel)
    return np.nan_to_num(found.astype(np.float32), posinf=0)


def _basins(
    tree: MinTree, inside: np.ndarray, depth: float, threads: int | None, cancel: threading.Event | None
) -> np.ndarray:
    is_object = tree.parent == 0  # however thin, it must keep a minimum
    levelled = tree.filter(tree.select("height", depth) | is_object)
    # Steepest descent on a grid leans towards the axes, and draws streaks across a slanting neck.
    return watershed(
        levelled, tree.connectivity, "immersion", mask=inside, lines=False, threads=threads, cancel=cancel
    )
