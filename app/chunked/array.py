"""`filter_chunked`: a Dask array in, a Dask array out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_maxtree.base.extras import require_dask_extra
from napari_maxtree.chunked.plan import plan_filter, result_dtype
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.footprint import MOST_VERTICES


def filter_chunked(
    image: Any,
    attribute: str,
    threshold: float,
    rule: str = "direct",
    connectivity: int | None = None,
    spacing: Sequence[float] | float | None = None,
    *,
    upper: float | None = None,
    dark: bool = False,
) -> Any:
    """``MaxTree(image, ...).filter(...)``, voxel for voxel, for a Dask array of any size.

    The result is a Dask array with the same chunks, and nothing is read until it is computed. Any part of
    it depends on the whole image, so store it once rather than slice it often. ``dark`` uses the Min-tree.

    The rule is direct, min, max or subtractive. The attribute is any that has a name.
    """
    require_dask_extra("filter_chunked")
    import dask.array

    from napari_maxtree.chunked.graph import filter_graph

    image = dask.array.asarray(image)
    if np.isnan(image.shape).any():
        raise ValueError("the image's chunk sizes are unknown; call compute_chunk_sizes() on it first")
    settings = FilterSettings(
        TreeSettings(connectivity, dark), (Criterion(attribute, threshold, upper),), rule
    )
    job = plan_filter(settings, image.shape, image.dtype, spacing)
    chunking = tuple(tuple(size for size in sizes if size) for sizes in image.chunks)
    if np.prod([max(sizes) for sizes in chunking], dtype=float) > MOST_VERTICES:
        raise MemoryError(f"a chunk may hold at most {MOST_VERTICES:,} voxels; rechunk the image")
    graph = filter_graph(job, image, chunking, partial(_filter_chunk, image.ndim))
    return dask.array.Array(
        graph.tasks, graph.name, chunking, meta=np.empty((0,) * image.ndim, result_dtype(job))
    )


def _filter_chunk(ndim: int, *arguments: Any) -> np.ndarray:
    result = chunks.filter_chunk(*arguments)
    return result if ndim == 3 else result[0]
