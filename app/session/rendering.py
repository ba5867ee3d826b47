"""Turns the session's state into images to display."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from napari_maxtree.base.contrast import Projection, finite_range
from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.filter.spectra import LogAxis
from napari_maxtree.scene.bricks import Cell
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.built import BuiltTree, Pin
from napari_maxtree.session.colouring import colour_nodes, nearest_kept
from napari_maxtree.session.pictures import Painter, Picture
from napari_maxtree.session.stopwatch import Stopwatch

__all__ = ["Picture", "RenderRequest", "Rendering"]


@dataclass(frozen=True, eq=False)
class Rendering:
    """The pictures for one request, by the role of the layer that shows each."""

    request: "RenderRequest"
    pictures: dict[str, Picture]
    legend: LogAxis | None
    took: str
    seconds: float = 0.0


@dataclass(frozen=True)
class RenderRequest:
    """A snapshot of the session, which a worker may read while the user moves on."""

    built: BuiltTree
    settings: FilterSettings
    pins: tuple[Pin, ...] = ()
    colour_by: str | None = None
    show_removed: bool = False
    volumetric: bool = False
    darkest: bool = False  # in a minimum projection
    cell: Cell | None = None  # for a draft
    gone: np.ndarray | None = field(default=None, compare=False)  # what the marks take away

    def render(self, buffers: Buffers) -> Rendering:
        for criterion in self.settings.criteria:
            self.built.measure(criterion.attribute)  # once for each tree, so not part of the filter's time
        stopwatch, start = Stopwatch(), time.perf_counter()
        tree = self.built.tree
        selection, rule = self.built.select(self.settings, self.pins)
        levels = tree.filtered_levels(selection, rule=rule, residue=self.settings.residue)
        projection: Projection = ("min" if self.darkest else "max") if self.volumetric else None
        painter = Painter(tree, buffers, projection, self.cell, self.gone, self.settings.residue)
        # The direct rule alone can take more from a structure than from one inside it.
        of_residue: Projection = None if rule == "direct" else "max"
        trend = of_residue if self.settings.residue else "min" if self.built.dark else "max"
        pictures, legend = {"filtered": painter.grey(levels, trend)}, None
        if self.show_removed:
            removed = tree.filtered_levels(selection, rule=rule, residue=True)
            overlay = replace(painter, projection=projection and "max", residue=True)
            pictures["removed"] = overlay.grey(removed, of_residue)
        if self.colour_by:
            values = tree.attribute(self.colour_by)
            if not self.settings.residue:
                values = values[nearest_kept(tree.parent, tree.kept(selection, rule=rule))]
            colours, legend = colour_nodes(values, self._brightness(levels))
            pictures["coloured"] = painter.colours(colours)
        return Rendering(self, pictures, legend, stopwatch.read(), time.perf_counter() - start)

    def _brightness(self, levels: np.ndarray) -> np.ndarray:
        low, high = finite_range(levels)
        brightness = np.clip((levels.astype(np.float64) - low) / (high - low), 0, 1)
        return 1 - brightness if self.built.dark and not self.settings.residue else brightness
