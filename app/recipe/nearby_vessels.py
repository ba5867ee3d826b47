"""The vessels that objects' distances are measured to: a mask, or a grey image that is segmented."""

import numpy as np

from napari_maxtree.base.arrays import Cancel, foreground
from napari_maxtree.mask.distances import distances_to
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.suggestions import first_recipe


def on_same_grid(pipeline: Pipeline, image: np.ndarray) -> Pipeline:
    """A pipeline for another image that is in this one's axis order."""
    return Pipeline(pipeline.stored(image), threads=pipeline.threads, order=pipeline.order)


def is_mask(image: np.ndarray) -> bool:
    return mask_method(image) is not None or not image.any()


def vessel_distances(
    pipeline: Pipeline, vessels: np.ndarray, recipe: Recipe | None = None, cancel: Cancel = None
) -> np.ndarray:
    """Each voxel's distance to a vessel. A grey image gets ``recipe``, or else the first suggestion."""
    if is_mask(vessels):
        binary = foreground(vessels)
    else:
        own = on_same_grid(pipeline, vessels)
        binary = own.mask(
            recipe or first_recipe(own, "vessels", Recipe(), cancel=cancel), cancel=cancel
        ).binary
    return distances_to(binary, pipeline.spacing, pipeline.threads, cancel)
