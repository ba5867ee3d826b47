"""What the panel can do. All of this runs on a worker thread."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.checks import check_image
from napari_maxtree.measure import distance_transform, label, topological_watershed, watershed
from napari_maxtree.measure.objects import Splitter, above, otsu_threshold
from napari_maxtree.measure.table import Table, measure


@dataclass
class Request:
    """The controls as they stood at Run. A layer's place is taken by a function that reads its voxels."""

    spacing: tuple[float, ...]
    unit: str | None
    options: dict[str, Any]
    voxels: dict[str, np.ndarray | None] = field(default_factory=dict)
    splitter: Splitter | None = None

    def array(self, name: str) -> Any:
        """The voxels of one of the chosen layers, or None. They are read once."""
        if name not in self.voxels:
            read = self.options[name]
            self.voxels[name] = None if read is None else check_image(read(), name)
        return self.voxels[name]

    def binary(self) -> np.ndarray:
        if self.options["threshold"] is None:
            self.options["threshold"] = otsu_threshold(self.array("image"))
        return above(self.array("image"), self.options["threshold"])


class Outcome(NamedTuple):
    """Labels with their table, or a grey image with its contrast limits."""

    data: np.ndarray
    table: Table | None = None
    limits: tuple[float, float] | None = None


class Operation(NamedTuple):
    title: str
    summary: str
    result: str | None  # what follows the source's name in the new layer's, if there is one
    controls: tuple[str, ...]
    compute: Callable[[Request, threading.Event], Outcome]


def _measured(request: Request, labels: np.ndarray, cancel: threading.Event) -> Outcome:
    intensity = request.array("intensity" if request.options["intensity"] else "image")
    return Outcome(labels, table=measure(labels, intensity, request.spacing, request.unit, cancel=cancel))


def _grey(image: np.ndarray) -> Outcome:
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    return Outcome(image, limits=(low, high if high > low else low + max(1, abs(low))))


def _objects(request: Request, cancel: threading.Event) -> Outcome:
    connectivity = request.options["connectivity"]
    if not request.options["split"]:
        return _measured(request, label(request.binary(), connectivity, cancel=cancel), cancel)
    if request.splitter is None:
        request.splitter = Splitter(request.binary(), connectivity, request.spacing, cancel=cancel)
    return _measured(
        request, request.splitter.split(request.options["depth"] * min(request.spacing), cancel), cancel
    )


def _components(request: Request, cancel: threading.Event) -> Outcome:
    connectivity, background = request.options["connectivity"], request.options["background"]
    labels = label(request.array("image"), connectivity, zero_is_background=background, cancel=cancel)
    return _measured(request, labels, cancel)


def _labels(request: Request, cancel: threading.Event) -> Outcome:
    return _measured(request, request.array("image"), cancel)


def _distance(request: Request, cancel: threading.Event) -> Outcome:
    binary = request.binary()
    if binary.all():
        raise ValueError("every voxel is above the threshold, so there is no background to measure from")
    distances = distance_transform(binary, request.options["metric"], request.spacing, cancel=cancel)
    return _grey(distances.astype(np.float32))


def _watershed(request: Request, cancel: threading.Event) -> Outcome:
    image, markers, mask = map(request.array, ("image", "markers", "mask"))
    connectivity, method, lines = (request.options[name] for name in ("connectivity", "method", "lines"))
    return _measured(
        request, watershed(image, connectivity, method, markers, mask, lines, cancel=cancel), cancel
    )


def _topological(request: Request, cancel: threading.Event) -> Outcome:
    return _grey(
        topological_watershed(request.array("image"), request.options["connectivity"], cancel=cancel)
    )


OPERATIONS = {
    "objects": Operation(
        "Find objects",
        "Label and measure the connected parts that are brighter than a threshold.",
        "objects",
        ("threshold", "connectivity", "intensity", "split", "depth"),
        _objects,
    ),
    "components": Operation(
        "Label equal values",
        "Label and measure the connected parts of one value each, in a binary, label or grey image.",
        "components",
        ("connectivity", "background", "intensity"),
        _components,
    ),
    "labels": Operation(
        "Measure labels",
        "Measure the labels that the layer already has, each as one object.",
        None,
        ("intensity",),
        _labels,
    ),
    "distance": Operation(
        "Distance transform",
        "How far each voxel above the threshold is from the nearest one that is not.",
        "distance",
        ("threshold", "metric"),
        _distance,
    ),
    "watershed": Operation(
        "Watershed",
        "Take the image, often a gradient, as a landscape, and label the basin of each minimum or marker.",
        "watershed",
        ("connectivity", "method", "markers", "mask", "lines", "intensity"),
        _watershed,
    ),
    "topological": Operation(
        "Topological watershed",
        "A grey image in which each basin is flat and each line is as high as the pass that it marks.",
        "topological watershed",
        ("connectivity",),
        _topological,
    ),
}
