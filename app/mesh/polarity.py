"""Dark structures as bright ones, for whatever takes the voxels above a threshold."""

import numpy as np


def as_bright(image: np.ndarray, threshold: float) -> tuple[np.ndarray, float]:
    """An image and a threshold above which lies just what lay below. Whole numbers stay whole."""
    if image.dtype.kind == "f":
        return -image, -threshold
    return ~image, int(~np.zeros((), image.dtype)) - threshold
