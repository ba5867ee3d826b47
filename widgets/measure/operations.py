"""What the Tools page can do. All of this runs on a worker thread."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.checks import check_image, check_same_shape
from napari_maxtree.base.labelling import distance_transform, label
from napari_maxtree.objects.counting import EVERY_OBJECT, Counter, Objects
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.splitting import Splitter
from napari_maxtree.objects.watersheds import topological_watershed, watershed
from napari_maxtree.recipe.provenance import measure_flags


@dataclass
class Request:
    """The controls as they stood at Run, and for each chosen layer a function that reads its voxels."""

    spacing: tuple[float, ...]
    unit: str | None
    options: dict[str, Any]
    readers: dict[str, Callable[[], np.ndarray | None]]
    _voxels: dict[str, np.ndarray | None] = field(default_factory=dict)
    _counter: Counter | None = None

    def array(self, name: str) -> Any:
        """The voxels of one of the chosen layers, or None. They are read once."""
        if read := self.readers.get(name):
            self._voxels[name] = check_image(read(), name)
            del self.readers[name]  # which may hold a tree
        return self._voxels.get(name)

    @property
    def counter(self) -> Counter:
        if self._counter is None:
            self._counter = Counter(self.array("image"), self.spacing, self.unit, self.array("region"))
        return self._counter

    @property
    def splitter(self) -> Splitter | None:
        return self._counter.splitter if self._counter else None

    @property
    def intensity(self) -> np.ndarray:
        image, other = self.array("image"), self.array("intensity")
        return image if other is None else check_same_shape(other, image.shape, "intensity image")


class Outcome(NamedTuple):
    """Labels with their objects, or a grey image with its contrast limits. ``flags`` are the command's."""

    data: np.ndarray
    flags: dict[str, Any]
    objects: Objects | None = None
    limits: tuple[float, float] | None = None


class Operation(NamedTuple):
    title: str
    summary: str
    result: str | None  # what follows the source's name in the new layer's, if there is one
    command: str  # that does the same
    controls: tuple[str, ...]
    compute: Callable[[Request, threading.Event], Outcome]


def _measured(
    request: Request, labels: np.ndarray, flags: dict[str, Any], cancel: threading.Event
) -> Outcome:
    limits = request.options["limits"] or EVERY_OBJECT
    objects = request.counter.tally(labels, limits, request.intensity, cancel, keep_ids=True)
    return Outcome(objects.labels, measure_flags(objects.measuring) | flags, objects)


def _grey(image: np.ndarray, flags: dict[str, Any]) -> Outcome:
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    return Outcome(image, flags, limits=(low, high if high > low else low + max(1, abs(low))))


def _objects(request: Request, cancel: threading.Event) -> Outcome:
    options = request.options
    depth = options["depth"] * min(request.spacing) if options["split"] else None
    measuring = Measuring(options["threshold"], False, options["connectivity"], split=depth, smallest=0.0)
    objects = request.counter.count(measuring, request.intensity, cancel)
    return Outcome(objects.labels, measure_flags(objects.measuring), objects)


def _components(request: Request, cancel: threading.Event) -> Outcome:
    connectivity, background = request.options["connectivity"], request.options["background"]
    labels = label(request.array("image"), connectivity, zero_is_background=background, cancel=cancel)
    return _measured(request, labels, {"connectivity": connectivity, "no-background": not background}, cancel)


def _labels(request: Request, cancel: threading.Event) -> Outcome:
    return _measured(request, request.array("image"), {}, cancel)


def _distance(request: Request, cancel: threading.Event) -> Outcome:
    measuring = Measuring(request.options["threshold"])
    binary = request.counter.binary(measuring)
    if binary.all():
        raise ValueError("the whole image is above the threshold, so there is no background to measure from")
    distances = distance_transform(binary, request.options["metric"], request.spacing, cancel=cancel)
    return _grey(distances.astype(np.float32), {"threshold": request.counter.threshold(measuring)})


def _watershed(request: Request, cancel: threading.Event) -> Outcome:
    image, markers, mask = map(request.array, ("image", "markers", "mask"))
    connectivity, method, lines = (request.options[name] for name in ("connectivity", "method", "lines"))
    labels = watershed(image, connectivity, method, markers, mask, lines, cancel=cancel)
    return _measured(
        request, labels, {"connectivity": connectivity, "method": method, "no-lines": not lines}, cancel
    )


def _topological(request: Request, cancel: threading.Event) -> Outcome:
    return _grey(
        topological_watershed(request.array("image"), request.options["connectivity"], cancel=cancel), {}
    )


OPERATIONS = {
    "objects": Operation(
        "Find objects",
        "Label and measure the connected parts that are brighter than a threshold.",
        "objects",
        "measure",
        ("threshold", "connectivity", "intensity", "split", "depth"),
        _objects,
    ),
    "components": Operation(
        "Label equal values",
        "Label and measure the connected parts of one value each, in a binary, label or grey image.",
        "components",
        "label",
        ("connectivity", "background", "intensity"),
        _components,
    ),
    "labels": Operation(
        "Measure labels",
        "Measure the labels that the layer already has, each as one object.",
        None,
        "measure",
        ("intensity", "limited"),
        _labels,
    ),
    "distance": Operation(
        "Distance transform",
        "How far each point above the threshold is from the nearest one that is not.",
        "distance",
        "distance",
        ("threshold", "metric"),
        _distance,
    ),
    "watershed": Operation(
        "Watershed",
        "Take the image, often a gradient, as a landscape, and label the basin of each minimum or marker.",
        "watershed",
        "watershed",
        ("connectivity", "method", "markers", "mask", "lines", "intensity"),
        _watershed,
    ),
    "topological": Operation(
        "Topological watershed",
        "A grey image in which each basin is flat and each line is as high as the pass that it marks.",
        "topological watershed",
        "watershed",
        ("connectivity",),
        _topological,
    ),
}
