"""One frame and its recipe at one moment, which a worker may read while the user moves on."""

from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Image, Labels

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.reports import Run
from napari_maxtree.widgets.scan.placing import Placing
from napari_maxtree.widgets.scan.scan_layer import Scan


@dataclass(frozen=True)
class Snapshot:
    """Its recipes and its pipeline's arrays are in the layer's axis order."""

    scan: Scan
    whole: Recipe  # with the pins and marks of every frame
    placing: Placing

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
        """For a file or a command line: every frame's, in the axis order of the layer's file."""
        return self.whole.transposed(np.argsort(self.placing.order).tolist())

    def at(self, frame: FrameIndex) -> "Snapshot":
        return replace(self, scan=self.scan.at(frame))

    def detached(self) -> "Snapshot":
        """An equal snapshot that holds no voxels and no tree, to keep for later."""
        return replace(self, scan=replace(self.scan))

    def pipeline(self) -> Pipeline:
        """For a worker: the first call reads the voxels."""
        pipeline = self.scan.pipeline()
        return (
            pipeline
            if self.placing == self.scan.placing
            else pipeline.moved(self.placing.stored(pipeline.image))
        )

    def run(self, record: Record) -> Run:
        """For a worker."""
        return Run(self.pipeline(), self.recipe, record, self.frame)
