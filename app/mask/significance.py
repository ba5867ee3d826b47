"""Drops from a score image whatever noise could have made, at every level at once."""

import numpy as np

from napari_maxtree.kernels.mask import UNIT, ZERO
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.tree.catalog import CONNECTIVITIES
from napari_maxtree.tree.maxtree import MaxTree


def significant(scores: np.ndarray, least_sum: float, least_peak: float, workers: Workers) -> np.ndarray:
    """Keep each connected piece whose scores above its level reach this sum and this peak, in units."""
    corners = CONNECTIVITIES[scores.ndim][-1]
    tree = MaxTree(within_reach(scores), corners, threads=workers.threads, cancel=workers.cancel)
    by_sum, by_peak = (tree.select(*each) for each in criteria(least_sum, least_peak))
    return tree.filter(by_sum & by_peak)


def within_reach(scores: np.ndarray) -> np.ndarray:
    return np.maximum(scores, np.uint8(ZERO - UNIT))  # no mask is cut lower


def criteria(least_sum: float, least_peak: float) -> list[tuple[str, float]]:
    return [("grey_volume", least_sum * UNIT), ("height", least_peak * UNIT)]
