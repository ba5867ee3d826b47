"""Filters in one call, and the box filters that make masks for dual-input trees."""

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base import checks
from napari_maxtree.kernels.grid import CONNECTIVITIES, as_volume
from napari_maxtree.kernels.keys import from_keys, to_keys
from napari_maxtree.kernels.prepare.box import sweep_box
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import thread_count
from napari_maxtree.kernels.tree.passes import accumulate, inherit_largest
from napari_maxtree.kernels.tree.source import as_dtype, nan_value, without_nan
from napari_maxtree.tree.maxtree import MaxTree, MinTree


def area_opening(image: ArrayLike, area_threshold: float = 64, connectivity: int = 1) -> np.ndarray:
    """Remove bright structures of fewer than ``area_threshold`` voxels.

    The arguments are scikit-image's: ``connectivity`` is the number of axes along which a neighbour may
    differ, from 1 to ``image.ndim``. A threshold above the voxel count gives the image's minimum.
    """
    return _area_filter(MaxTree, image, area_threshold, connectivity)


def area_closing(image: ArrayLike, area_threshold: float = 64, connectivity: int = 1) -> np.ndarray:
    """Fill dark structures of fewer than ``area_threshold`` voxels. The dual of `area_opening`."""
    return _area_filter(MinTree, image, area_threshold, connectivity)


def opening_by_reconstruction(
    image: ArrayLike, marker: ArrayLike, connectivity: int | None = None
) -> np.ndarray:
    """Grow ``marker`` under ``image`` until nothing changes: only structures that it reaches remain.

    The marker is cut down to the image first. A bool marker stands for the image's values where it is
    true. ``connectivity`` is as for `MaxTree`.
    """
    return _reconstruct(image, marker, connectivity, reverse=False)


def closing_by_reconstruction(
    image: ArrayLike, marker: ArrayLike, connectivity: int | None = None
) -> np.ndarray:
    """Shrink ``marker`` down onto ``image`` until it is stable: the dual of `opening_by_reconstruction`."""
    return _reconstruct(image, marker, connectivity, reverse=True)


def box_opening(image: ArrayLike, radius: int) -> np.ndarray:
    """The opening by a box of ``2 * radius + 1`` voxels a side, cut off at the image's border."""
    return _sweep_boxes(image, radius, np.fmin, np.fmax)


def box_closing(image: ArrayLike, radius: int) -> np.ndarray:
    """The dual of `box_opening`."""
    return _sweep_boxes(image, radius, np.fmax, np.fmin)


def _area_filter(tree_class: type[MaxTree], image: ArrayLike, threshold: float, axes: int) -> np.ndarray:
    array = np.asarray(image)
    if array.ndim == 1:
        return _area_filter(tree_class, array[np.newaxis], threshold, axes)[0]
    checks.check_layout(array.shape, array.dtype)
    if not hasattr(axes, "__index__") or axes < 1:
        raise ValueError(f"connectivity must be a whole number from 1 to {array.ndim} here, not {axes!r}")
    return tree_class(array, CONNECTIVITIES[array.ndim][min(axes, array.ndim) - 1]).filter("area", threshold)


def _reconstruct(image: ArrayLike, marker: ArrayLike, connectivity: int | None, reverse: bool) -> np.ndarray:
    """A node rises to the highest marker value in it, at most to its level; its descendants follow."""
    array = checks.check_image(image)
    seeds = checks.check_same_shape(marker, array.shape, "marker")
    tree = (MinTree if reverse else MaxTree)(array, connectivity)
    levels, parent = to_keys(tree.level, reverse), tree.parent.copy()
    reached = np.zeros_like(levels)
    if seeds.dtype == bool and array.dtype != bool:
        nodes = tree.node_map[seeds]
        reached[nodes], reached[0] = levels[nodes], levels[0]
    else:
        keys = to_keys(as_dtype(without_nan(seeds, nan_value(seeds)), tree.dtype, reverse), reverse)
        np.maximum.at(reached, tree.node_map.ravel(), keys.ravel())
    reached = np.minimum(accumulate(np.minimum(reached, levels), parent, largest=True), levels)
    inherit_largest(parent, reached, 1, parent.size)
    return tree.paint(from_keys(reached, tree.dtype, reverse))


def _sweep_boxes(image: ArrayLike, radius: int, *extremes: np.ufunc) -> np.ndarray:
    """Exact for every dtype, which SciPy's filters, working in float64, are not."""
    if not hasattr(radius, "__index__") or radius < 1:
        raise ValueError(f"the radius must be a whole number of voxels from 1 up, not {radius!r}")
    result = np.array(checks.check_image(image), order="C")
    for extreme in extremes:
        sweep_box(as_volume(result), (radius,) * 3, extreme, Workers(thread_count(None)))
    return result
