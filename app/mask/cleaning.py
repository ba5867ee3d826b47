"""Smoothing a mask, filling its holes and dropping its specks."""

import threading

import numpy as np

from napari_maxtree.base.labelling import label, on_border


def filled(
    binary: np.ndarray,
    inside: np.ndarray | None = None,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """With every piece of background that does not reach the edge of the image or of the region."""
    gaps = label(~binary, threads=threads, cancel=cancel)
    is_open = on_border(gaps, int(gaps.max()) + 1, inside)
    is_open[0] = False
    return ~is_open[gaps]
