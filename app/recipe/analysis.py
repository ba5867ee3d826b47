"""`analyse`: a recipe carried out on a scan, through to the numbers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.files import read
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.files.tables import Table
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.mesh.mesh import Mesh, in_world
from napari_maxtree.network.network import Network
from napari_maxtree.network.routes import Route
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe, volume_of
from napari_maxtree.recipe.segment_table import segment_table
from napari_maxtree.recipe.suggestions import first_recipe
from napari_maxtree.recipe.tasks import first_task
from napari_maxtree.recipe.workspace import load_workspace


class Analysis:
    """The results of one recipe on one frame. Get one from `analyse`.

    Each result is computed when it is first asked for. Lengths and sizes are in the scan's unit.

    Examples
    --------
    >>> bar = np.zeros((9, 40), bool)
    >>> bar[3:6] = True
    >>> analysis = mt.analyse(mt.Volume(bar, spacing=0.5, units="mm"))
    >>> analysis.network.totals()["length"], analysis.warnings
    (19.5, [])
    """

    def __init__(self, pipeline: Pipeline, recipe: Recipe) -> None:
        self._pipeline, self._recipe = pipeline, recipe

    def __repr__(self) -> str:
        return f"Analysis({self._pipeline.volume!r}: {self._recipe})"

    @cached_property
    def recipe(self) -> Recipe:
        """The recipe that is carried out."""
        return self._recipe.transposed(np.argsort(self._pipeline.order).tolist())

    @cached_property
    def filtered(self) -> Volume:
        """The filtered image, as `Recipe.apply` gives it."""
        return self._pipeline.stored(self._pipeline.result(self._recipe))

    @cached_property
    def mask(self) -> Volume:
        """Non-zero in the structures, bright or dark: uint8 0 and 1, or the labels of segments.

        `write` gives a .seg.nrrd the segments' names and colours.
        """
        return self._pipeline.stored_mask(self._recipe)

    @cached_property
    def segments(self) -> Table:
        """A row for each segment or label, with the columns of ``napari-maxtree network --segments``."""
        return segment_table(self._pipeline, self._recipe)

    @cached_property
    def objects(self) -> Table:
        """A row for each object of the mask, with the columns of ``napari-maxtree measure``."""
        return self._pipeline.objects(self._recipe).table

    @cached_property
    def network(self) -> Network:
        """The mask's centrelines, as `centrelines` gives them."""
        return self._pipeline.network(self._recipe)

    @cached_property
    def distances(self) -> Volume:
        """Each voxel's distance to the mask, as float32. It is NaN outside the region."""
        return self._pipeline.stored(self._pipeline.distances(self._recipe).copy())

    @cached_property
    def paths(self) -> dict[str, Route]:
        """The recipe's paths by name, as `Network.path` gives them. One that is broken raises ValueError."""
        routes = {}
        for name, found in self._pipeline.paths(self._recipe).items():
            if isinstance(found, str):
                raise ValueError(f"{name}: {found}")
            routes[name] = found
        return routes

    @cached_property
    def mesh(self) -> Mesh:
        """The mask's surface. It needs a 3-D scan."""
        return in_world(self._pipeline.mesh(self._recipe), self._pipeline.volume)

    @cached_property
    def warnings(self) -> list[str]:
        """A sentence for each reason to doubt the mask. Empty if all looks well."""
        return self._pipeline.warnings(self._recipe)


def analyse(
    volume: Volume | ArrayLike | str | os.PathLike[str],
    recipe: Recipe | None = None,
    *,
    frame: int | str | Sequence[int | str] | None = None,
    threads: int | None = None,
) -> Analysis:
    """Carry a recipe out on a scan, as the viewer and the commands do.

    Parameters
    ----------
    volume
        A `Volume`, a 2-D or 3-D array with unit spacing, or the path of a scan or of a workspace.
    recipe
        By default a workspace's own. A mask or a label image is taken as it is, and any other scan gets the
        first suggestion for vessels.
    frame
        Needed for a scan with several time points or channels: an index for each of those axes, from 0.
        A channel may be given by its name.
    threads
        By default, every core. No result depends on it.

    Returns
    -------
    Analysis
        The filtered image, mask, objects, network and mesh, each computed when first asked for.

    Examples
    --------
    >>> cells = np.zeros((8, 8), np.uint8)
    >>> cells[1:3, 1:3], cells[4:7, 4:7] = 1, 2
    >>> mt.analyse(mt.Volume(cells, spacing=0.5, units="µm")).objects["volume"]
    array([1.  , 2.25])
    """
    links = None
    if not isinstance(recipe, Recipe | None):
        raise TypeError(f"recipe must be a Recipe or None, not {recipe!r}; see suggest and Recipe.load")
    if not isinstance(volume, str | os.PathLike):
        scan = volume_of(volume)
    elif is_workspace(Path(volume)):
        workspace = load_workspace(volume)
        (scan, links), recipe = workspace.volumes(), recipe or workspace.recipe
    else:
        scan = read(volume)
    index = _chosen_frame(Series.of(scan), frame)
    pipeline = Pipeline.of_frame(scan, index, links, threads)
    if recipe is None:
        task = first_task(mask_method(pipeline.image, scan) is not None)
        return Analysis(pipeline, first_recipe(pipeline, task, Recipe(), scan.modality))
    recipe.check()
    recipe.check_fits(frame_shape(scan))
    return Analysis(pipeline, recipe.for_frame(index).transposed(pipeline.order))


def _chosen_frame(series: Series, frame: int | str | Sequence[int | str] | None) -> FrameIndex:
    """Check ``frame`` and return its index. One number is enough if only one axis is longer than 1."""
    frames, axes = series.frames(), f"the axes {series.axes} of lengths {series.sizes}"
    if frame is None and len(frames) > 1:
        raise ValueError(f"the scan has {len(frames)} frames, along {axes}; choose one with frame=")
    if frame is None:
        return frames[0]
    if isinstance(frame, Sequence):
        given = [frame] if isinstance(frame, str) else frame
        numbers = [series.channel(each) or 0 for each in given]
        frame = numbers[0] if isinstance(frame, str) and len(series) == series.count("C") else numbers
    if isinstance(frame, Integral) and len(frames) == max(series.sizes, default=1) > int(frame) >= 0:
        return frames[int(frame)]
    if (index := tuple(np.atleast_1d(frame).tolist())) not in frames:
        wanted = f"an index from 0 for each of {axes}" if series.axes else "None, as the scan has only one"
        raise ValueError(f"frame must be {wanted}, not {frame!r}")
    return frames[frames.index(index)]
