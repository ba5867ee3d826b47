"""From a job's state to arrays that are ready to show."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.job.buffers import Buffers
from napari_maxtree.job.built import Built, Pin
from napari_maxtree.job.colouring import colour_nodes, nearest_kept
from napari_maxtree.job.stopwatch import Stopwatch
from napari_maxtree.recipe.settings import Settings

_GPU_DTYPES = (np.bool_, np.uint8, np.uint16, np.float32)


@dataclass(eq=False)
class Picture:
    """Voxels and their range.

    For a type that a GPU cannot take, the 3-D view needs only ``texture``, the same voxels in float32.
    Then ``array`` is blank until `complete` is called, which most frames of a drag are spared.
    """

    array: np.ndarray
    limits: tuple[float, float]
    texture: np.ndarray | None = None
    fill: Callable[[], object] | None = None

    def complete(self) -> None:
        if fill := self.fill:
            fill()
            self.fill = None


@dataclass(frozen=True, eq=False)
class Frame:
    """The pictures for one request, by the role of the layer that shows each."""

    request: "Request"
    pictures: dict[str, Picture]
    legend: LogAxis | None
    took: str


@dataclass(frozen=True)
class Request:
    """A snapshot of the job, which a worker may read while the user moves on."""

    built: Built
    settings: Settings
    pins: tuple[Pin, ...] = ()
    colour_by: str | None = None
    show_removed: bool = False
    volumetric: bool = False

    def render(self, buffers: Buffers) -> Frame:
        for criterion in self.settings.criteria:
            self.built.measure(criterion.attribute)  # once for each tree, so not part of the filter's time
        stopwatch = Stopwatch()
        tree = self.built.tree
        selection, rule = self.built.select(self.settings, self.pins)
        levels = tree.filtered_levels(selection, rule=rule, residue=self.settings.residue)
        pictures, legend = {"filtered": self._paint(levels, buffers)}, None
        if self.show_removed:
            pictures["removed"] = self._paint(
                tree.filtered_levels(selection, rule=rule, residue=True), buffers
            )
        if self.colour_by:
            values = tree.attribute(self.colour_by)
            if not self.settings.residue:
                values = values[nearest_kept(tree.parent, tree.kept(selection, rule=rule))]
            colours, legend = colour_nodes(values, self._brightness(levels))
            packed = tree.paint(colours.view(np.uint32)[:, 0], buffers.take(tree.shape, np.dtype(np.uint32)))
            pictures["coloured"] = Picture(packed[..., None].view(np.uint8), (0, 255))
        return Frame(self, pictures, legend, stopwatch.read())

    def _paint(self, values: np.ndarray, buffers: Buffers) -> Picture:
        tree, limits = self.built.tree, finite_range(values)
        array = buffers.take(tree.shape, values.dtype)
        if not self.volumetric or values.dtype in _GPU_DTYPES or not _suits_float32(*limits):
            return Picture(tree.paint(values, array), limits)
        texture = tree.paint(values.astype(np.float32), buffers.take(tree.shape, np.dtype(np.float32)))
        return Picture(array, limits, texture, partial(tree.paint, values, array))

    def _brightness(self, levels: np.ndarray) -> np.ndarray:
        low, high = finite_range(levels)
        brightness = np.clip((levels.astype(np.float64) - low) / (high - low), 0, 1)
        return 1 - brightness if self.built.dark and not self.settings.residue else brightness


def _suits_float32(low: float, high: float) -> bool:
    """Whether it has enough shades in this range."""
    return 1e-30 < max(-low, high) < min(1e30, 1e4 * (high - low))
