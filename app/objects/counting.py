"""From a mask to the objects that count, and their table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_maxtree.base import labelling
from napari_maxtree.base.arrays import renumber
from napari_maxtree.files.tables import Table
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.sieve import sieve


class Counted(NamedTuple):
    """The labels of the objects that count, and how many others were left out for each reason."""

    labels: np.ndarray
    smallest: float  # the size limits that were applied
    largest: float | None
    too_small: int
    too_large: int
    on_border: int
    searched: float  # the size of the region, or of the image
    in_region: bool


@dataclass(frozen=True, eq=False)
class Objects:
    counted: Counted
    table: Table


def count(
    labels: np.ndarray,
    measuring: Measuring,
    spacing: Sequence[float],
    inside: np.ndarray | None = None,
    *,
    keep_ids: bool = False,
) -> Counted:
    """Leave labels out by size and border. Without ``keep_ids`` they run from 1, before and after."""
    ids, numbers = renumber(labels, "labels") if keep_ids else (None, labels)
    counts = np.bincount(numbers[numbers > 0], minlength=1)
    touching = partial(labelling.on_border, numbers, len(counts), inside)
    keeps, smallest, too_small, too_large, on_border = sieve(counts, touching, measuring, spacing)
    if too_small or too_large or on_border:
        labels = ((keeps.cumsum(dtype=np.int32) if ids is None else ids) * keeps)[numbers]
    searched = (labels.size if inside is None else int(np.count_nonzero(inside))) * math.prod(spacing)
    left_out = too_small, too_large, on_border
    return Counted(labels, smallest, measuring.largest, *left_out, searched, inside is not None)
