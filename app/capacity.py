"""The refusal of a tree that cannot be built in memory."""

from math import prod

import numpy as np

from napari_maxtree.kernels.tree.footprint import MOST_VERTICES, least_memory
from napari_maxtree.memory import require_memory

_ADVICE = "filter it in chunks, with filter_chunked or with `napari-maxtree filter IN.zarr OUT.zarr`"


def check_fits(shape: tuple[int, ...], dtype: np.dtype, dual: bool = False) -> None:
    """Refuse a volume that cannot fit whatever it holds. Reads no voxel."""
    voxels, most = prod(shape), MOST_VERTICES // (2 if dual else 1)
    if voxels > most:
        raise MemoryError(f"the image has {voxels:,} voxels, and a tree holds at most {most:,}; {_ADVICE}")
    require_memory(least_memory(voxels, np.dtype(dtype)), f"the tree of {voxels:,} voxels", _ADVICE)
