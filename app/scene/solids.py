"""Labels and the picked structure, merged to be drawn as smooth, coloured bodies."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import thread_count
from napari_maxtree.prepare.filters import smoothed
from napari_maxtree.scene.bricks import Boxes, Bricks

ColourMap = Callable[[np.ndarray], np.ndarray]  # from labels to RGBA, from 0 to 1

WALL_COVER = 0.4  # where their surface lies

_SIGMA = 0.8  # in voxels
_LEAST_COVER = np.uint8(140)  # of a labelled voxel, so that smoothing erases nothing
_MOST_LISTED = 1 << 20


class Solids(NamedTuple):
    cover: np.ndarray  # uint8: how much of each voxel's surroundings is labelled
    entries: np.ndarray  # uint8: into the palette; 0 where there is nothing
    palette: np.ndarray  # 256 rows of RGB
    boxes: Boxes


def solids_of(layers: Sequence[tuple[np.ndarray, ColourMap]]) -> Solids:
    """Later layers lie over earlier ones. Past 255 colours, the first are used again."""
    index, palette = np.zeros(layers[0][0].shape, np.uint8), np.zeros((256, 3), np.uint8)
    used = 0
    for labels, colour_map in layers:
        if 0 <= labels.min() <= (highest := int(labels.max())) < _MOST_LISTED:
            names = np.arange(highest + 1).astype(labels.dtype)
        else:
            names, labels = np.unique(labels, return_inverse=True)
        colours = np.rint(255 * np.asarray(colour_map(names))).astype(np.uint8)
        is_seen = colours[:, 3] > 0
        distinct, numbers = np.unique(colours[is_seen, :3], axis=0, return_inverse=True)
        entries = np.zeros(len(names), np.uint8)
        entries[is_seen] = (used + numbers.ravel()) % 255 + 1
        palette[used + 1 : used + 1 + len(distinct)] = distinct[: max(255 - used, 0)]
        used += len(distinct)
        for out, plane in zip(index, labels.view(np.uint8) if labels.dtype == bool else labels, strict=True):
            if plane.any() or entries[0]:
                found = entries.take(plane)
                np.copyto(out, found, where=found > 0)
    palette[0] = palette[1]
    is_labelled = (index > 0).view(np.uint8)
    cover = smoothed(
        is_labelled * np.uint8(255), _SIGMA, None, None, Workers(thread_count(None)), np.uint8, 1
    )
    np.maximum(cover, is_labelled * _LEAST_COVER, out=cover)
    return Solids(cover, index, palette, Bricks.of(cover).beyond(255 * WALL_COVER - 1))
