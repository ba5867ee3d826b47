"""One frame and its recipe at one moment, which a worker may read while the user moves on."""

from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Image, Labels

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.reports import Run
from napari_maxtree.widgets.scan.placement import Placement
from napari_maxtree.widgets.scan.scan_layer import Scan


@dataclass(frozen=True)
class Snapshot:
    """A scan and its recipe. Recipes and the pipeline's arrays are in the layer's axis order."""

    scan: Scan
    whole: Recipe  # with the pins and marks of every frame
    placement: Placement

    @property
    def layer(self) -> Image | Labels:
        return self.scan.image.layer

    @property
    def frame(self) -> FrameIndex:
        """Its time point and channel; ``()`` if the layer has only space."""
        return self.scan.image.index

    @property
    def recipe(self) -> Recipe:
        return self.whole.for_frame(self.frame)

    def stored_recipe(self) -> Recipe:
        """The recipe for all frames in the file's axis order, to save or to put in a command line."""
        return self.whole.transposed(np.argsort(self.placement.order).tolist())

    def at(self, frame: FrameIndex) -> "Snapshot":
        return replace(self, scan=self.scan.at(frame))

    def detached(self) -> "Snapshot":
        """An equal snapshot that holds no voxels and no tree, to keep for later."""
        return replace(self, scan=replace(self.scan))

    def pipeline(self) -> Pipeline:
        """The scan's pipeline. Call this on a worker: the first call reads the voxels."""
        pipeline = self.scan.pipeline()
        if self.placement == self.scan.placement:
            return pipeline
        return pipeline.moved(self.placement.stored(pipeline.image))

    def run(self, record: Record) -> Run:
        """A Run that makes this frame's reports. Call this on a worker."""
        return Run(self.pipeline(), self.recipe, record, self.frame)
