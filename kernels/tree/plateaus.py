"""A quick test for runs of equal values, which sparse volumes are mostly made of."""

import numpy as np

from napari_maxtree.kernels.jit import step

RUN = 64


@step
def is_even_run(values: np.ndarray, start: int) -> bool:
    """Whether `RUN` equal values start here. The fixed length makes it a few vector instructions."""
    first, differs = np.uint64(start), values.dtype.type(0)
    if start + RUN > values.size:
        return False
    for index in range(RUN):
        differs = values.dtype.type(differs | values[first + np.uint64(index)] ^ values[first])
    return differs == 0
