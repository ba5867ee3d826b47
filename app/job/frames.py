"""From a job's state to arrays that are ready to show."""

import time
from dataclasses import dataclass

import numpy as np

from napari_maxtree.job.buffers import Buffers
from napari_maxtree.job.built import Built, Pin
from napari_maxtree.job.colouring import colour_nodes, nearest_kept
from napari_maxtree.settings import Settings
from napari_maxtree.spectra import LogAxis

_GPU_DTYPES = (np.bool_, np.uint8, np.uint16, np.float32)


@dataclass(frozen=True, eq=False)
class Picture:
    """Voxels and their range. ``texture`` is the same in float32, if a GPU cannot take their type."""

    data: np.ndarray
    limits: tuple[float, float]
    texture: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """The pictures for one request, by the role of the layer that shows each."""

    request: "Request"
    pictures: dict[str, Picture]
    legend: LogAxis | None
    seconds: float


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
        start = time.perf_counter()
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
                values = values[nearest_kept(tree.parent, tree.kept(selection, rule))]
            colours, legend = colour_nodes(values, self._brightness(levels))
            packed = self._paint(colours.view(np.uint32)[:, 0], buffers, texture=False).data
            pictures["coloured"] = Picture(packed[..., None].view(np.uint8), (0, 255))
        return Frame(self, pictures, legend, time.perf_counter() - start)

    def _paint(self, values: np.ndarray, buffers: Buffers, texture: bool = True) -> Picture:
        tree = self.built.tree
        data = tree.paint(values, buffers.take(tree.shape, values.dtype))
        if not (texture and self.volumetric) or values.dtype in _GPU_DTYPES:
            return Picture(data, _limits(values))
        with np.errstate(over="ignore"):
            values32 = values.astype(np.float32)
        return Picture(data, _limits(values), tree.paint(values32, buffers.take(tree.shape, values32.dtype)))

    def _brightness(self, levels: np.ndarray) -> np.ndarray:
        low, high = _limits(levels)
        brightness = np.clip((levels.astype(np.float64) - low) / (high - low), 0, 1)
        return 1 - brightness if self.built.dark and not self.settings.residue else brightness


def _limits(values: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, never empty."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        finite = values[np.isfinite(values)]
        return _limits(finite) if finite.size else (0.0, 1.0)
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))
