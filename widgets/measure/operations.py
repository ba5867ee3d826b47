"""The operators of the Tools page. Each makes an image or labels, on a worker thread."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.labelling import distance_transform, label
from napari_maxtree.base.thresholds import above, otsu_threshold
from napari_maxtree.objects.watersheds import topological_watershed, watershed


class Operation(NamedTuple):
    """``compute`` takes the image, its spacing and ``cancel``, and the values of ``controls`` by name."""

    title: str
    summary: str
    purpose: str  # what follows the source's name in the new layer's
    controls: tuple[str, ...]
    compute: Callable[..., np.ndarray]
    gives_labels: bool


def _components(
    image: np.ndarray, _: object, cancel: threading.Event, connectivity: int, background: bool
) -> np.ndarray:
    return label(image, connectivity, zero_is_background=background, cancel=cancel)


def _distance(
    image: np.ndarray,
    spacing: tuple[float, ...],
    cancel: threading.Event,
    threshold: float | None,
    metric: str,
) -> np.ndarray:
    binary = above(image, otsu_threshold(image) if threshold is None else threshold)
    if binary.all():
        raise ValueError("the whole image is above the threshold, so there is no background to measure from")
    return distance_transform(binary, metric, spacing, cancel=cancel).astype(np.float32)


def _watershed(image: np.ndarray, _: object, cancel: threading.Event, **options: Any) -> np.ndarray:
    return watershed(image, **options, cancel=cancel)


def _topological(image: np.ndarray, _: object, cancel: threading.Event, connectivity: int) -> np.ndarray:
    return topological_watershed(image, connectivity, cancel=cancel)


OPERATIONS = {
    "components": Operation(
        "Label equal values",
        "Label the connected parts of one value each, in a binary, label or grey image.",
        "components",
        ("connectivity", "background"),
        _components,
        gives_labels=True,
    ),
    "distance": Operation(
        "Distance transform",
        "How far each point above the threshold is from the nearest one that is not.",
        "distance",
        ("threshold", "metric"),
        _distance,
        gives_labels=False,
    ),
    "watershed": Operation(
        "Watershed",
        "Take the image, often a gradient, as a landscape, and label the basin of each minimum or marker.",
        "watershed",
        ("connectivity", "method", "markers", "mask", "lines"),
        _watershed,
        gives_labels=True,
    ),
    "topological": Operation(
        "Topological watershed",
        "A grey image in which each basin is flat and each line is as high as the pass that it marks.",
        "topological watershed",
        ("connectivity",),
        _topological,
        gives_labels=False,
    ),
}
