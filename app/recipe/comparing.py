"""How well the mask agrees with a reference, such as a colleague's or another tool's."""

import math
from dataclasses import replace

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.files.tables import Column, Rows, Table
from napari_maxtree.filter.settings import NO_FILTER
from napari_maxtree.mask.mask import Mask
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.mask.settings import Masking
from napari_maxtree.network.report import unit_of
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.reports import Report, Run
from napari_maxtree.tree.catalog import ATTRIBUTES

_COUNTS = ("branches", "junctions", "ends", "loops", "components")


class Reference:
    """A mask on the grid of a ``scan``, in its axis order. It keeps its centrelines."""

    def __init__(self, voxels: np.ndarray, name: str, scan: Pipeline) -> None:
        self.name = name
        self._pipeline = Pipeline(scan.stored(voxels), threads=scan.threads, order=scan.order)
        self._masking = Masking(mask_method(voxels) or "nonzero")

    def mask(self, run: Run, cancel: Cancel = None) -> Mask:
        """Within the run's region."""
        return self._pipeline.mask(self._recipe_like(run, cancel), cancel=cancel)

    def compare(self, run: Run, progress: Progress = None, cancel: Cancel = None) -> Report:
        """A row for each mask, within the run's region and with its pruning."""
        sides = (run.pipeline, run.recipe), (self._pipeline, self._recipe_like(run, cancel))
        masks = [pipeline.mask(recipe, cancel=cancel) for pipeline, recipe in sides]
        networks = [pipeline.network(recipe, progress, cancel) for pipeline, recipe in sides]
        shared = np.count_nonzero(masks[0].binary & masks[1].binary)
        covered = [
            _share(run.pipeline.stored(other.binary).data[network.skeleton])
            for network, other in zip(networks, masks[::-1], strict=True)
        ]
        dice = 2 * shared / (masks[0].voxels + masks[1].voxels or math.nan)
        centreline_dice = 2 * math.prod(covered) / sum(covered) if any(covered) else 0.0
        totals = [network.totals(run.stored_region()) for network in networks]
        voxel, length = math.prod(run.pipeline.spacing), unit_of("length", networks[0])
        size = ATTRIBUTES["volume"].unit(networks[0].units, len(networks[0].shape))
        values = [
            ("mask", "Mask", "", ["ours", self.name]),
            (
                "volume",
                "Volume" if run.pipeline.image.ndim == 3 else "Area",
                size,
                [it.voxels * voxel for it in masks],
            ),
            ("volume_alone", "Not in the other", size, [(it.voxels - shared) * voxel for it in masks]),
            ("length", "Length", length, [it["length"] for it in totals]),
            ("mean_diameter", "Mean diameter", length, [2 * it["mean_radius"] for it in totals]),
            *((name, name.capitalize(), "", [it[name] for it in totals]) for name in _COUNTS),
            ("centreline_covered", "Centreline in the other", "", covered),
            ("dice", "Dice", "", [dice] * 2),
            ("centreline_dice", "Centreline Dice", "", [centreline_dice] * 2),
        ]
        table = Table(
            tuple(Column(name, title, unit, np.array(pair)) for name, title, unit, pair in values), length
        )
        origin = run.record.of("network", run.frame, masks[0].level, prune=networks[0].prune)
        rows = Rows(dict(table), length, origin)
        line = f"Dice {dice:.3f}, centreline Dice {centreline_dice:.3f}, against {self.name}."
        empty = () if masks[1].voxels else ("The reference is empty within the image and the region.",)
        return Report(table, rows, line, rows, empty)

    def _recipe_like(self, run: Run, cancel: Cancel) -> Recipe:
        inside = run.pipeline.inside(run.recipe, cancel=cancel)
        region = Region() if inside is None else Region(mask=Bitmap.of(inside))
        return replace(Recipe(NO_FILTER, region), mask=self._masking, measuring=run.recipe.measuring)


def _share(chosen: np.ndarray) -> float:
    return float(chosen.mean()) if chosen.size else 0.0
