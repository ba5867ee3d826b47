"""`filter_chunked`: a Dask array in, a Dask array out."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.extras import require_dask_extra
from napari_maxtree.base.volume import Spacing, Volume, unpack
from napari_maxtree.chunked.plan import plan_filter, result_dtype
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.footprint import MOST_VERTICES

if TYPE_CHECKING:
    import dask.array


def filter_chunked(
    image: Volume | ArrayLike,
    attribute: str,
    threshold: float,
    rule: str = "direct",
    connectivity: int | None = None,
    spacing: Spacing = None,
    *,
    upper: float | None = None,
    dark: bool = False,
) -> dask.array.Array:
    """Filter an image of any size in chunks, with exactly the result of `MaxTree.filter`.

    It needs the ``dask`` extra.

    Parameters
    ----------
    image
        A Dask array, or any other image.
    attribute, threshold, rule, upper
        As in `MaxTree.filter`, except that the attribute must be a name and the rule not ``"viterbi"``.
    connectivity, spacing
        As in `MaxTree`.
    dark
        Use the Min-tree.

    Returns
    -------
    dask.array.Array
        With the image's chunks. Nothing is read until it is computed. Every part depends on the whole image,
        so store it once rather than slice it often.

    Examples
    --------
    >>> mt.filter_chunked([[0, 5, 0, 3, 4, 3]], "area", 2).compute()
    array([[0, 0, 0, 3, 3, 3]])
    """
    require_dask_extra("filter_chunked")
    import dask.array

    from napari_maxtree.chunked.graph import filter_graph

    voxels, spacing = unpack(image, spacing)
    array = dask.array.asarray(voxels)
    if np.isnan(array.shape).any():
        raise ValueError("the image's chunk sizes are unknown; call compute_chunk_sizes() on it first")
    settings = FilterSettings(
        TreeSettings(connectivity, dark), (Criterion(attribute, threshold, upper),), rule
    )
    job = plan_filter(settings, array.shape, array.dtype, spacing)
    chunking = tuple(tuple(size for size in sizes if size) for sizes in array.chunks)
    if np.prod([max(sizes) for sizes in chunking], dtype=float) > MOST_VERTICES:
        raise MemoryError(f"a chunk may hold at most {MOST_VERTICES:,} voxels; rechunk the image")
    graph = filter_graph(job, array, chunking, partial(_filter_chunk, array.ndim))
    return dask.array.Array(
        graph.tasks, graph.name, chunking, meta=np.empty((0,) * array.ndim, result_dtype(job))
    )


def _filter_chunk(ndim: int, *arguments: Any) -> np.ndarray:
    result = chunks.filter_chunk(*arguments)
    return result if ndim == 3 else result[0]
