"""Drops from a score image whatever noise could have made, at every level at once."""

import numpy as np

from napari_maxtree.kernels.mask import UNIT, ZERO
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.tree.catalog import CONNECTIVITIES
from napari_maxtree.tree.maxtree import MaxTree


def significant(scores: np.ndarray, least_sum: float, least_peak: float, workers: Workers) -> np.ndarray:
    """Keep each connected piece whose scores above its level reach this sum and this peak, in units."""
    in_reach = np.maximum(scores, np.uint8(ZERO - UNIT))  # no mask is cut lower
    tree = MaxTree(in_reach, CONNECTIVITIES[scores.ndim][-1], threads=workers.threads, cancel=workers.cancel)
    return tree.filter(
        tree.select("grey_volume", least_sum * UNIT) & tree.select("height", least_peak * UNIT)
    )
