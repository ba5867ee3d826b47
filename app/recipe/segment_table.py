"""The table with a row for each segment of the mask."""

import math

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.segments import completed
from napari_maxtree.files.tables import SEGMENT, Column, Table
from napari_maxtree.network.totals import totals_by_label
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.tree.catalog import ATTRIBUTES


def segment_table(
    pipeline: Pipeline, recipe: Settings, progress: Progress = None, cancel: Cancel = None
) -> Table:
    """Lengths and counts are those of each segment's branches. With no names, each label has a row."""
    sizes, unit = pipeline.mask(recipe, cancel=cancel).sizes, pipeline.volume.units
    segments = completed(pipeline.segments(recipe, cancel), sizes)
    labels = np.array([each.label for each in segments], np.int64)
    voxels = np.array([sizes.get(label, 0) for label in labels.tolist()], np.int64)
    vessels = totals_by_label(pipeline.network(recipe, progress, cancel), labels)
    is_flat, length = pipeline.image.ndim == 2, unit or "px"
    size = ATTRIBUTES["volume"].unit(unit, pipeline.image.ndim)
    columns = [
        Column(SEGMENT, "Segment", "", np.array([each.name for each in segments], str)),
        Column("volume", "Area" if is_flat else "Volume", size, voxels * math.prod(pipeline.volume.spacing)),
        *(
            Column(
                name, name.replace("_", " ").capitalize(), length if values.dtype.kind == "f" else "", values
            )
            for name, values in vessels.items()
        ),
        Column("voxels", "Pixels" if is_flat else "Voxels", "", voxels),
        Column("label", "Label", "", labels),
        Column("colour", "Colour", "", np.array([each.colour for each in segments], str)),
    ]
    return Table(tuple(columns), length)
