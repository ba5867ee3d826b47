"""The watersheds: by topographical distance, by immersion, and topological."""

from __future__ import annotations

import threading

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import check_size, foreground, renumber, workers_for
from napari_maxtree.base.checks import check_connectivity, check_image, check_same_shape, choose
from napari_maxtree.base.labelling import label
from napari_maxtree.base.volume import Volume
from napari_maxtree.kernels.segment.descent import descend
from napari_maxtree.kernels.segment.forks import find_forks
from napari_maxtree.kernels.segment.immersion import immerse
from napari_maxtree.kernels.segment.relief import MARKED, Grid, outside_level, padded_levels
from napari_maxtree.kernels.segment.topological_watershed import thin
from napari_maxtree.kernels.tree.source import nan_value, without_nan
from napari_maxtree.tree.maxtree import MinTree

METHODS = {"topographic": descend, "immersion": immerse}


def watershed(
    image: Volume | ArrayLike,
    connectivity: int | None = None,
    method: str = "topographic",
    markers: Volume | ArrayLike | None = None,
    mask: Volume | ArrayLike | None = None,
    lines: bool = True,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Label the catchment basins of an image's minima, or of markers. A plateau is shared by distance.

    Parameters
    ----------
    image
        The landscape, 2-D or 3-D, such as a gradient. Only the order of its values matters. NaN is left
        out, as if masked.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    method
        ``"topographic"``: a voxel belongs to the minimum that all its paths of steepest descent end in.
        ``"immersion"``: level by level, it joins the basin that is strictly nearest through the water.
    markers
        Whole numbers, 0 where unmarked; or bool, whose connected components are the markers. They become
        the only minima and keep their ids.
    mask
        Only its non-zero voxels are labelled, and no basin reaches across the others.
    lines
        If true, a voxel that no one basin can claim is 0. If false, it joins a neighbouring basin, and all
        other voxels stay as they are.
    threads, cancel
        As in `MaxTree`.

    Returns
    -------
    numpy.ndarray
        int32 labels, or 64-bit ones if the markers' ids need them. Without markers they are 1..n, in the scan
        order of the minima.

    Examples
    --------
    >>> mt.watershed([[0, 5, 5, 5, 5, 5, 1]])
    array([[1, 1, 1, 0, 2, 2, 2]], dtype=int32)
    """
    image = check_image(image)
    flood = choose(METHODS, method, "method")
    grid = _grid(image, connectivity, threads, cancel)
    inside = None if mask is None else foreground(check_same_shape(mask, image.shape, "mask"))
    levels = padded_levels(grid, image, inside)
    if markers is None:
        return grid.crop(flood(grid, levels, None, bool(lines)))

    markers = check_same_shape(markers, image.shape, "markers")
    if markers.dtype.kind == "b":
        markers = label(markers, connectivity, threads=threads, cancel=cancel)
    ids, numbers = renumber(markers, "markers")
    seeds = grid.pad(numbers)
    seeds[levels == outside_level(levels)] = 0
    levels = _impose_minima(grid, levels, seeds != 0)
    return grid.look_up(ids, flood(grid, levels, seeds, bool(lines)))


def topological_watershed(
    image: Volume | ArrayLike,
    connectivity: int | None = None,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """Lower the image as far as it goes while every lower cross-section keeps its components apart.

    Each basin comes out flat at its minimum's value, and each line at the value of the pass between the
    basins that it parts. Many images meet that definition; this one is the same at any thread count.

    Parameters
    ----------
    image
        2-D or 3-D. NaN counts as the lowest value that the image has, and stays NaN.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    threads, cancel
        As in `MaxTree`.

    Returns
    -------
    numpy.ndarray
        A grey image of the input's dtype.

    Examples
    --------
    >>> mt.topological_watershed([[0, 3, 7, 4, 2]])
    array([[0, 0, 7, 2, 2]])
    """
    image = check_image(image)
    grid = _grid(image, connectivity, threads, cancel)
    if (lowest := nan_value(image)) is not None:
        result = topological_watershed(
            without_nan(image, lowest), connectivity, threads=threads, cancel=cancel
        )
        result[np.isnan(image)] = np.nan
        return result
    tree = MinTree(image, grid.connectivity, threads=threads, cancel=cancel)
    forks = find_forks(tree.parent)
    numbers = grid.pad(tree.paint(forks.leaf_numbers))
    values = tree.level[forks.nodes]
    del tree
    thin(grid, padded_levels(grid, image), forks.paths, numbers)
    return grid.look_up(values, numbers)


def _grid(
    image: np.ndarray, connectivity: int | None, threads: int | None, cancel: threading.Event | None
) -> Grid:
    grid = Grid(image.shape, check_connectivity(connectivity, image.ndim), workers_for(threads, cancel))
    check_size(grid.shape, 40, "the watershed")
    return grid


def _impose_minima(grid: Grid, levels: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Make the markers the only minima: lower them, and fill every other basin until it overflows.

    A part of the mask with no marker fills up to the level of the outside.
    """
    levels[marked] = MARKED
    workers = grid.workers
    tree = MinTree(
        levels.reshape(grid.shape), grid.connectivity, threads=workers.threads, cancel=workers.cancel
    )
    tree.filter(tree.level == MARKED, rule="max", out=levels.reshape(grid.shape))
    return levels
