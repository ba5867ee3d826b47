"""Turns settings into a plan for the chunked filter, and refuses those that chunks do not support."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_maxtree.base import checks
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES, ImageInfo
from napari_maxtree.kernels.tree.chunks import CHUNKED_RULES, Filter, Test
from napari_maxtree.kernels.tree.contrast import distance_dtype
from napari_maxtree.mask.automatic import finds_lines
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.criteria import within

NO_MARGINS = (0, 0, 0)

_MOST_VOXELS_A_TASK = 256**3


def check_recipe(recipe: Recipe) -> None:
    if recipe.region.anatomy is not None:
        raise ValueError(
            f"finding the {recipe.region.anatomy} is not supported in chunks; give it as --region FILE. If a "
            "task chose it, give the flags of its recipe without it"
        )
    if recipe.pins or recipe.separation.marks:
        raise ValueError("marks are not supported in chunks")
    recipe.preparation.check()
    check_supported(recipe.settings)


def check_mask(recipe: Recipe, shape: tuple[int, ...]) -> None:
    """`check_recipe`, for a run that goes on to the mask."""
    check_recipe(recipe)
    mask = recipe.mask
    cleans = mask.smoothing or mask.largest_hole or mask.smallest_piece or recipe.measuring.fill_holes
    unsupported = {
        "a corrected mask": recipe.corrections or recipe.segments,
        "filling lumens": mask.fill_lumens,
        "smoothing, filling or sieving a mask of labels": mask.keeps_labels and cleans,
        "the automatic mask of vessels in one slice": mask.is_automatic and finds_lines(mask, shape),
    }
    for what, is_asked in unsupported.items():
        if is_asked:
            raise ValueError(f"{what} is not supported in chunks")


def check_supported(settings: FilterSettings) -> None:
    for criterion in settings.criteria:
        if not isinstance(criterion.attribute, str):
            raise ValueError("an array of values a node is not supported in chunks; name an attribute")
    settings.check()
    if settings.rule not in CHUNKED_RULES:
        raise ValueError(
            f"the rule {settings.rule} is not supported in chunks; choose {checks.either(CHUNKED_RULES)}"
        )
    if settings.tree.links != "none":
        raise ValueError(f"a dual-input tree ({settings.tree.links}) is not supported in chunks")
    if settings.peaks is not None:
        raise ValueError("keeping the largest peaks is not supported in chunks")


def plan_filter(settings: FilterSettings, shape: tuple[int, ...], dtype: np.dtype, spacing: Any) -> Filter:
    check_supported(settings)
    checks.check_layout(shape, dtype)
    subject = ImageInfo(
        (1,) * (3 - len(shape)) + shape,
        checks.check_spacing(spacing, len(shape)),
        settings.tree.dark,
        np.zeros(1, dtype.newbyteorder("=")),
    )
    connectivity = checks.check_connectivity(settings.tree.connectivity, len(shape))
    job = Filter(subject, connectivity, tuple(map(_test, settings.criteria)), settings.rule, settings.residue)
    job.verdicts()  # raises if the image is too large for an attribute's sums
    return job


def _test(criterion: Criterion) -> Test:
    attribute = ATTRIBUTES[criterion.attribute]
    passes = partial(within, threshold=criterion.threshold, upper=criterion.upper)
    return Test(attribute.measure, passes, attribute.increasing and criterion.upper is None)


def result_dtype(job: Filter) -> np.dtype:
    return distance_dtype(job.dtype) if job.residue else job.dtype


def filter_chunking(job: Filter, shape: tuple[int, ...], stored: Sequence[int], task_memory: int) -> Any:
    """The sizes along each axis of the chunks whose trees fit a task."""
    from dask.array.core import normalize_chunks

    most = task_memory // (40 if job.dtype.itemsize <= 2 else 300)
    return normalize_chunks(task_shape(shape, stored, most), shape)


def task_shape(
    shape: Sequence[int], stored: Sequence[int], most_read: int, margins: Sequence[int] = NO_MARGINS
) -> tuple[int, ...]:
    """A box of whole ``stored`` chunks, so that no two tasks write one file. It is at least one chunk.

    With its margins it has at most ``most_read`` voxels. It is longest where they are widest.
    """
    box = list(stored)
    while growing := [axis for axis in reversed(range(len(shape))) if box[axis] < shape[axis]]:
        axis = min(growing, key=lambda axis: box[axis] / (margins[axis] + 1))
        larger = [*box[:axis], min(2 * box[axis], shape[axis]), *box[axis + 1 :]]
        if math.prod(larger) > _MOST_VOXELS_A_TASK or with_margins(larger, margins, shape) > most_read:
            break
        box = larger
    return tuple(box)


def with_margins(box: Sequence[int], margins: Sequence[int], shape: Sequence[int]) -> int:
    """The most voxels that a task reads."""
    return math.prod(
        min(side + 2 * margin, size) for side, margin, size in zip(box, margins, shape, strict=False)
    )
