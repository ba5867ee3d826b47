"""Filters in one call, and the box filters that make masks for dual-input trees."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base import checks
from napari_maxtree.base.volume import Volume
from napari_maxtree.kernels.grid import CONNECTIVITIES, as_volume
from napari_maxtree.kernels.keys import from_keys, to_keys
from napari_maxtree.kernels.prepare.box import sweep_box
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import thread_count
from napari_maxtree.kernels.tree.passes import accumulate, inherit_largest
from napari_maxtree.kernels.tree.source import as_dtype, nan_value, without_nan
from napari_maxtree.tree.maxtree import MaxTree, MinTree


def area_opening(image: Volume | ArrayLike, area_threshold: float = 64, connectivity: int = 1) -> np.ndarray:
    """Remove small bright structures, as scikit-image's function of this name does.

    It differs on purpose in two ways. A threshold above the voxel count leaves the image's minimum, not 0.
    There is no ``parent`` or ``tree_traverser``: keep a `MaxTree` to filter again.

    Parameters
    ----------
    image
        1-D, 2-D or 3-D.
    area_threshold
        The fewest voxels that a structure needs to stay. The spacing plays no part.
    connectivity
        The number of axes along which a neighbour may differ: in 3-D, 1, 2 and 3 give 6, 18 and 26
        neighbours. A value above ``image.ndim``, such as 6, gives all neighbours and a warning.

    Returns
    -------
    numpy.ndarray
        The result, with the image's shape and dtype.

    Examples
    --------
    >>> mt.area_opening([0, 5, 0, 3, 4, 3], 2)
    array([0, 0, 0, 3, 3, 3])
    """
    return _area_filter(MaxTree, image, area_threshold, connectivity)


def area_closing(image: Volume | ArrayLike, area_threshold: float = 64, connectivity: int = 1) -> np.ndarray:
    """Fill small dark structures: the dual of `area_opening`.

    Unlike scikit-image's, it keeps the values of a float image exactly.

    Parameters
    ----------
    image, area_threshold, connectivity
        As in `area_opening`.

    Returns
    -------
    numpy.ndarray
        The result, with the image's shape and dtype.

    Examples
    --------
    >>> mt.area_closing([9, 2, 9, 4, 4], 2)
    array([9, 9, 9, 4, 4])
    """
    return _area_filter(MinTree, image, area_threshold, connectivity)


def opening_by_reconstruction(
    image: Volume | ArrayLike, marker: Volume | ArrayLike, connectivity: int | None = None
) -> np.ndarray:
    """Grow a marker under an image until it is stable, so that only the structures it reaches remain.

    Parameters
    ----------
    image
        2-D or 3-D.
    marker
        An image of the same shape. It is converted to the image's dtype and clipped to the image. A bool
        marker on a grey image stands for the image's values where it is true.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.

    Returns
    -------
    numpy.ndarray
        The result, with the image's shape and dtype.

    Examples
    --------
    >>> mt.opening_by_reconstruction([[0, 5, 0, 3, 4]], [[0, 0, 0, 3, 0]])
    array([[0, 0, 0, 3, 3]])
    """
    return _reconstruct(image, marker, connectivity, reverse=False)


def closing_by_reconstruction(
    image: Volume | ArrayLike, marker: Volume | ArrayLike, connectivity: int | None = None
) -> np.ndarray:
    """Shrink a marker down onto an image until it is stable: the dual of `opening_by_reconstruction`.

    Parameters
    ----------
    image, marker, connectivity
        As in `opening_by_reconstruction`.

    Returns
    -------
    numpy.ndarray
        The result, with the image's shape and dtype.

    Examples
    --------
    >>> mt.closing_by_reconstruction([[9, 2, 9, 4, 5]], [[9, 9, 9, 9, 5]])
    array([[9, 9, 9, 5, 5]])
    """
    return _reconstruct(image, marker, connectivity, reverse=True)


def box_opening(image: ArrayLike, radius: int) -> np.ndarray:
    """The opening by a box of ``2 * radius + 1`` voxels a side, cut off at the image's border."""
    return _sweep_boxes(image, radius, np.fmin, np.fmax)


def box_closing(image: ArrayLike, radius: int) -> np.ndarray:
    """The dual of `box_opening`."""
    return _sweep_boxes(image, radius, np.fmax, np.fmin)


def _area_filter(tree_class: type[MaxTree], image: ArrayLike, threshold: float, axes: int) -> np.ndarray:
    array = np.asarray(image)
    grid = array[np.newaxis] if array.ndim == 1 else array
    checks.check_layout(grid.shape, grid.dtype)
    if not hasattr(axes, "__index__") or axes < 1:
        raise ValueError(f"connectivity must be a whole number from 1 to {array.ndim} here, not {axes!r}")
    if axes > array.ndim:
        warnings.warn(
            f"connectivity={axes} means all {3**array.ndim - 1} neighbours here: as in scikit-image, it "
            f"counts axes, from 1 to {array.ndim}. For the {2 * array.ndim} nearest, give connectivity=1",
            stacklevel=3,
        )
    tree = tree_class(grid, CONNECTIVITIES[grid.ndim][min(axes, grid.ndim) - 1])
    return tree.filter("area", threshold).reshape(array.shape)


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
    """Apply box minima or maxima in turn. Unlike SciPy's float64 filters, this is exact for every dtype."""
    if not hasattr(radius, "__index__") or radius < 1:
        raise ValueError(f"the radius must be a whole number of voxels from 1 up, not {radius!r}")
    result = np.array(checks.check_image(image), order="C")
    for extreme in extremes:
        sweep_box(as_volume(result), (radius,) * 3, extreme, Workers(thread_count(None)))
    return result
