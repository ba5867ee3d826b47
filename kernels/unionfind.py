"""Disjoint sets in one array, in which each element points towards its set's root."""

import numpy as np

from napari_maxtree.kernels.jit import step


@step
def find(towards: np.ndarray, element: np.unsignedinteger) -> np.uint32:
    """The root of an element's set. Halves the path on its way."""
    above = towards[element]
    while towards[above] != above:
        above = towards[above]
        towards[element] = above
        element, above = above, towards[above]
    return np.uint32(above)
