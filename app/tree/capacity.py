"""Refuses a tree that would not fit in memory."""

from math import prod

import numpy as np

from napari_maxtree.base.memory import available_memory, require_memory
from napari_maxtree.kernels.tree import footprint
from napari_maxtree.kernels.tree.source import KeyReader
from napari_maxtree.kernels.tree.structure import Tree

_SMALLEST_CHECKED = 64 << 20  # bytes
_ADVICE = "filter it in chunks, with filter_chunked or with `napari-maxtree filter IN OUT.zarr`"


def check_fits(shape: tuple[int, ...], dtype: np.dtype, dual: bool = False, loaded: bool = False) -> None:
    """Refuse a volume that is too large whatever it holds. Once ``loaded``, its content decides."""
    voxels, most = prod(shape), footprint.MOST_VERTICES // (2 if dual else 1)
    if voxels > most:
        raise MemoryError(f"the image has {voxels:,} voxels, and a tree holds at most {most:,}; {_ADVICE}")
    if not loaded:
        _require(voxels * (footprint.LEAST_BYTES_A_VOXEL + np.dtype(dtype).itemsize), voxels)


def check_content_fits(source: KeyReader, connectivity: int, threads: int) -> None:
    """Refuse a volume whose tree will not fit. The tree's size is sampled only when in doubt."""
    vertices = source.image.size * source.vertices_a_voxel
    if vertices * footprint.MOST_BYTES_A_VERTEX > available_memory():
        _require(footprint.estimate_memory(source, connectivity, threads), source.image.size)


def check_measure_fits(tree: Tree, columns: int, name: str) -> None:
    """Refuse an attribute that would not fit. The build's estimate allows for only one column of sums."""
    needed = 8 * (tree.num_shared * columns + tree.parent.size)
    if needed > _SMALLEST_CHECKED:
        require_memory(needed, f"the {name} of {tree.parent.size:,} nodes", "round the image to 16 bits")


def _require(needed: int, voxels: int) -> None:
    require_memory(needed, f"the tree of {voxels:,} voxels", _ADVICE)
