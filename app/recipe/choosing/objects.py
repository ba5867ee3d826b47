"""Recipes for specks, holes and round objects, and the one that filters nothing."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.objects.splitting import typical_diameter
from napari_maxtree.prepare.preparation import Preparation, rounded
from napari_maxtree.recipe.choosing.survey import VESSEL, VISIBLE, Choice, Survey
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.maxtree import MaxTree

# Non-compactness, by the number of dimensions, of an ellipse or an egg twice as long as it is wide.
_ROUND = {2: 0.2, 3: 0.3}
_OVALS = (1, 1.7, 2.5, 3.3)  # times that: a microscope draws a ball out along its axis
_LITTLE_LOSS, _NO_LOSS = 0.05, 0.005  # as shares of the foreground
_FEW_CELLS = 0.01
_CLUTTER = 2  # times what is not round: about half the parts of a noisy tube pass for cells
_MOST_OVAL = 1.7  # length over width; the parts of a tube are longer


def unfiltered(survey: Survey) -> Iterator[Choice]:
    recipe = survey.recipe(Preparation(), rule="direct")
    if recipe.mask.takes_as_is:
        # Someone made this mask on purpose, so none of its pieces is a speck.
        recipe = replace(recipe, measuring=replace(recipe.measuring, smallest=0.0))
    yield "Unfiltered", recipe


def specks(survey: Survey) -> Iterator[Choice]:
    size, smooth = speck_size(survey), Preparation(survey.length(1))
    yield "Specks removed", survey.recipe(Preparation(), size, rule="direct")
    yield "Smoothed too", survey.recipe(smooth, size, rule="direct")
    flat = replace(smooth, background=survey.length(2 * survey.width))
    yield "Background too", survey.recipe(flat, size, rule="direct")
    for title, factor in ("Larger specks", 8), ("Small objects", 64), ("Large objects", 512):
        yield title, survey.recipe(Preparation(), Criterion("area", factor * size.threshold), rule="direct")


def holes(survey: Survey) -> Iterator[Choice]:
    for title, share in (
        ("Holes filled", 1 / 5),
        ("Small holes", 1 / 20),
        ("Pinholes", 1 / 80),
        ("All holes", 0.6),
    ):
        yield (
            title,
            survey.recipe(Preparation(), Criterion("area", max(2.0, _box(survey, share))), rule="direct"),
        )


def round_objects(survey: Survey) -> Iterator[Choice]:
    """Yield recipes for round objects. Touching ones are kept too if nearly all have a round core."""
    # Specks are compact too, and so is the background, which fills the image's box.
    cells, others, diameter = _round_parts(survey)
    size, typical = speck_size(survey), (0.8 * diameter) ** survey.ndim / math.prod(survey.pipeline.spacing)
    size = replace(size, threshold=min(size.threshold, max(2.0**survey.ndim + 1, float(round(typical / 4)))))
    size = replace(size, upper=max(size.threshold, float(math.prod(survey.shape) // 5)))
    shape, smooth = Criterion("non_compactness", 0.0, _ROUND[survey.ndim]), Preparation(survey.length(1))
    flat = Preparation(background=survey.length(2 * survey.width))
    strict = "Round objects only", survey.recipe(Preparation(), size, shape, rule="subtractive")
    trial, ovals = survey.trial(), [replace(shape, upper=rounded(by * _ROUND[survey.ndim])) for by in _OVALS]
    losses = {each: trial.vanished(size, each) for each in ovals}
    least = min(losses.values())
    core = next(each for each in ovals if losses[each] <= least + _NO_LOSS) if least < _LITTLE_LOSS else None
    whole = "Touching ones too", survey.recipe(flat, size, core or shape, rule="max")
    has_vessels = (
        trial.left_by_subtractive(Criterion(threshold=VESSEL[survey.ndim]))[0] > VISIBLE
    )  # these have cores too
    whole = whole[0], _parted(whole[1], diameter)
    first, second = (whole, strict) if core and not has_vessels else (strict, whole)
    # A clump of round cells is not round, so a test of shape may lose more cells than it clears clutter.
    lost = np.count_nonzero(cells & ~survey.window.mask(first[1]))
    if lost > _CLUTTER * others + _FEW_CELLS * np.count_nonzero(cells):
        crowd = survey.recipe(Preparation(), replace(size, upper=None), rule="direct")
        yield "Crowded ones too", _parted(crowd, diameter)
    yield from (first, second)
    yield (
        "Smoothed",
        survey.recipe(replace(flat, smoothing=survey.length(2)), size, core or shape, rule="max"),
    )
    yield "Oval ones too", survey.recipe(smooth, size, ovals[-1], rule="subtractive")
    for title, factor in ("Larger ones", 16), ("Largest ones", 128):
        larger = replace(size, threshold=min(factor * size.threshold, size.upper or 0))
        yield title, survey.recipe(smooth, larger, shape, rule="subtractive")


def _round_parts(survey: Survey) -> tuple[np.ndarray, int, float]:
    """The round parts of the unfiltered mask, the number of its other voxels, and the typical diameter."""
    window, recipe = survey.window, survey.recipe(Preparation(), rule="direct")
    recipe = replace(recipe, measuring=Measuring(smallest=0.0))
    diameter = rounded(typical_diameter(window.mask(recipe), window.spacing, survey.workers))
    objects = window.objects(_parted(recipe, diameter))
    is_round = objects.table["major_length"] < _MOST_OVAL * objects.table["minor_length"]
    others = int(objects.table["voxels"][~is_round].sum())
    return np.insert(is_round, 0, False)[objects.counted.labels], others, diameter


def _parted(recipe: Recipe, diameter: float) -> Recipe:
    return replace(recipe, measuring=replace(recipe.measuring, diameter=diameter or None))


def speck_size(survey: Survey) -> Criterion:
    """Choose the area that removes 99 in 100 peaks, which are mostly noise, capped at a speck's size."""
    sizes, smallest = _side_branch_sizes(survey.trial().tree), 2**survey.ndim + 1
    size = np.quantile(sizes, 0.99, method="lower") + 1 if sizes.size else smallest
    return Criterion("area", float(max(smallest, min(size, _box(survey, 1 / 32)))))


def _box(survey: Survey, share: float) -> float:
    """The voxels in a box whose sides are this share of the image's."""
    return float(round(math.prod(survey.shape) * share**survey.ndim))


def _side_branch_sizes(tree: MaxTree) -> np.ndarray:
    """The area of every node that has a sibling at least as large: the size at which its peak dies out."""
    area, parent = tree.attribute("area")[1:], tree.parent[1:]
    largest_child = np.zeros(tree.num_nodes, area.dtype)
    np.maximum.at(largest_child, parent, area)
    is_largest = area == largest_child[parent]
    ties = np.bincount(parent[is_largest], minlength=tree.num_nodes)
    return area[~is_largest | (ties[parent] > 1)]
