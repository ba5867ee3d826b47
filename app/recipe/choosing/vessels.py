"""Recipes for vessels. Which comes first depends on what else the scan holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.prepare.anatomy import looks_like_ct
from napari_maxtree.prepare.levels import sample
from napari_maxtree.prepare.preparation import CT_WINDOWS, Preparation, rounded
from napari_maxtree.prepare.region import Region
from napari_maxtree.recipe.choosing.objects import speck_size
from napari_maxtree.recipe.choosing.survey import VESSEL, VISIBLE, Choice, Survey
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.tree.maxtree import MaxTree

NO_VESSELS = "No vessels found"

# Non-compactness, by the number of dimensions, below which a structure is clutter.
_COMPACT = {2: 0.8, 3: 1.0}
_BRANCHED = {2: 0.3, 3: 0.45}  # and above which it is no ball or egg
_ALL_NEIGHBOURS = {2: 8, 3: 26}

# Shares of the foreground's signal, of the image's contrast, and of its whole signal.
_MUCH_CLUTTER, _ALL_CLUTTER, _HARMLESS_LOSS = 1 / 3, 0.9, 0.02
_BRIGHT, _LITTLE_SIGNAL = 0.5, 0.02

_WIDER_THAN_VESSELS, _PICTURE_WIDTH = 121, 21  # the top-hats of a volume and of a picture, in voxels
_LUNG_HU, _LEAST_LUNG = (-950, -600), 0.15  # the least lung for each unit of other tissue in a chest


def vessels(survey: Survey) -> Iterator[Choice]:
    if _is_whole_ct(survey):
        yield from _in_a_ct(survey)
        return
    yield _first(survey)
    yield from _others(survey)


def _first(survey: Survey) -> Choice:
    """Choose the first recipe. The subtractive rule removes tissue and clutter, but ruins a dense network.

    So it comes first only where a trial shows that there is tissue or clutter, and that the vessels stay.
    """
    flat = survey.ndim == 2  # a photograph's shading would pass for its foreground
    trial = survey.trial(
        _tree_only(survey, Preparation(background=survey.length(_PICTURE_WIDTH) if flat else 0))
    )
    vessel = Criterion(threshold=VESSEL[survey.ndim])
    contrast, signal = trial.left_by_subtractive(vessel)
    if contrast < VISIBLE and trial.lost(vessel) > _ALL_CLUTTER:
        recipe = survey.recipe(Preparation(), speck_size(survey), rule="direct")
        if flat and recipe.mask.method == "vessels":  # which would trace the texture inside the objects
            recipe = replace(recipe, mask=replace(recipe.mask, method="objects"))
        return NO_VESSELS, recipe
    among_clutter = (
        contrast > VISIBLE and trial.lost(Criterion(threshold=_COMPACT[survey.ndim])) > _MUCH_CLUTTER
    )
    in_tissue = contrast > _BRIGHT and signal < _LITTLE_SIGNAL
    if among_clutter or in_tissue or _has_two_levels(trial.tree):
        return _subtractive(survey)
    return _fine(survey) if flat else _whole_network(survey)


def _has_two_levels(tree: MaxTree) -> bool:
    return bool(np.isin(tree.level, tree.level[[0, -1]]).all())


def _others(survey: Survey) -> Iterator[Choice]:
    yield _fine(survey)
    smooth = _flattened(survey, max(1.1, _smoothing(survey)), _WIDER_THAN_VESSELS)
    yield "Wide vessels", _max_rule(survey, replace(smooth, tubeness=0.4, scales=_scales(survey, 2, 4, 8)))
    yield _subtractive(survey)
    yield "Smooth", _max_rule(survey, _flattened(survey, 1.8, 81))
    yield (
        "Tubes only",
        _max_rule(
            survey,
            Preparation(survey.length(_smoothing(survey)), tubeness=1, scales=_scales(survey, 1, 2, 4)),
        ),
    )
    yield _whole_network(survey)
    yield "Specks removed", survey.recipe(Preparation(), speck_size(survey), rule="direct")


def _subtractive(survey: Survey) -> Choice:
    """The subtractive recipe. It smooths only heavy noise, as smoothing joins vessels to their neighbours."""
    preparation = Preparation(survey.length(0.5) if survey.noise > 0.15 else 0)
    # Thick vessels in a tight crop are stubby: come down, by half at most, to stay well below the longest.
    usual = VESSEL[survey.ndim]
    tree = survey.window.tree(_tree_only(survey, preparation))
    shapes = tree.attribute("non_compactness")
    threshold = round(float(np.clip(shapes.max() / 2, usual / 2, usual)), 1)
    # A mask has no dimmer, thinner level at which a tree with a thick trunk could pass.
    if _has_two_levels(tree) and (is_long := shapes[1:] > _BRANCHED[survey.ndim]).any():
        largest = np.argmax(tree.attribute("area")[1:] * is_long)
        threshold = min(threshold, rounded(0.9 * shapes[1 + largest]))
    criteria = [Criterion(threshold=threshold)]
    # In thick slices a few voxels of noise are a rod already, so shape alone would keep them.
    if max(survey.pipeline.spacing) > 3 * survey.voxel:
        criteria.append(speck_size(survey))
    return "Set free", survey.recipe(preparation, *criteria, rule="subtractive")


def _whole_network(survey: Survey) -> Choice:
    """The max-rule recipe with the highest λ that loses almost no signal."""
    preparation = _flattened(survey, _smoothing(survey), _WIDER_THAN_VESSELS)
    trial = survey.trial(_max_rule(survey, preparation))
    thresholds = (VESSEL[survey.ndim] * share for share in (1, 0.5, 0.25))
    threshold = next(
        (each for each in thresholds if trial.lost(Criterion(threshold=each)) < _HARMLESS_LOSS), 0.1
    )
    return "Whole network", _max_rule(survey, preparation, threshold)


def _fine(survey: Survey) -> Choice:
    """The recipe for thin vessels. It comes first for a photograph, where they lie on a shaded background."""
    width, tubeness, sigmas = (_PICTURE_WIDTH, 0.7, (1, 2, 4)) if survey.ndim == 2 else (15, 0.3, (1, 2))
    scales = _scales(survey, *sigmas)
    preparation = _flattened(survey, _smoothing(survey), width)
    return "Fine vessels", _max_rule(survey, replace(preparation, tubeness=tubeness, scales=scales))


def _in_a_ct(survey: Survey) -> Iterator[Choice]:
    """Yield recipes for a CT. Bone outshines every vessel, so in a chest the lungs come first."""
    for each in (_in_the_lungs, _in_the_body) if _is_chest(survey) else (_in_the_body, _in_the_lungs):
        yield from each(survey)
    yield _first(survey)


def _is_chest(survey: Survey) -> bool:
    """Whether a CT shows much lung. The histogram is a cheap first test, but a cushion passes it too."""
    values = sample(survey.pipeline.image)
    lung, body = np.histogram(values, [*_LUNG_HU, np.inf])[0] / values.size
    lungs = _within(survey, "lungs") if lung > _LEAST_LUNG * body else None
    return lungs is not None and lungs.inside is not None and bool(np.mean(lungs.inside) > _LEAST_LUNG * body)


def _in_the_lungs(survey: Survey) -> Iterator[Choice]:
    if lungs := _within(survey, "lungs"):
        preparation = Preparation(survey.length(1), *CT_WINDOWS["lung-vessels"])
        yield "Lung vessels", _max_rule(lungs, preparation, VESSEL[survey.ndim] / 2)
        yield (
            "Fine lung vessels",
            _max_rule(lungs, replace(preparation, tubeness=0.6, scales=_scales(survey, 1, 2))),
        )


def _in_the_body(survey: Survey) -> Iterator[Choice]:
    body = _within(survey, "body") or survey
    preparation = Preparation(survey.length(1), *CT_WINDOWS["angiography"])
    yield "Vessels and bone", _max_rule(body, preparation, VESSEL[survey.ndim] / 2)
    soft = replace(preparation, floor=0.0, ceiling=300.0, tubeness=0.8, scales=_scales(survey, 2, 4))
    yield "Tubes in the body", _max_rule(body, soft, VESSEL[survey.ndim] / 2)
    yield "Set free", body.recipe(preparation, Criterion(threshold=VESSEL[survey.ndim]), rule="subtractive")


def _is_whole_ct(survey: Survey) -> bool:
    is_ct = survey.modality in (None, "CT") and looks_like_ct(survey.pipeline.image)
    return is_ct and not survey.dark and survey.base.region.mask is None


def _within(survey: Survey, anatomy: str) -> Survey | None:
    """The survey of one anatomy. None if the scan has no such part, or the user chose another."""
    region = survey.base.region
    if region.anatomy is not None:
        return survey if region.anatomy == anatomy else None
    try:
        return survey.within(Region(anatomy) if region.is_everything else replace(region, anatomy=anatomy))
    except ValueError:
        return None


def _flattened(survey: Survey, smoothing: float, width: int) -> Preparation:
    """A preparation that smooths and removes the background. Both lengths are in voxels."""
    preparation = Preparation(
        survey.length(smoothing),
        background=survey.length(width),
        # Slices this thick are separate exposures, each with its own background.
        slicewise=survey.ndim == 3 and max(survey.pipeline.spacing) > 1.9 * survey.voxel,
    )
    if survey.ndim == 2 or survey.base.region.mask is None:
        return preparation
    # An organ's outline takes in dark neighbours, around which a top-hat would light up the tissue itself.
    return replace(preparation, clip_at_median=True)


def _smoothing(survey: Survey) -> float:
    """The smoothing sigma for the scan's noise, in voxels."""
    return float(np.clip(9 * survey.noise, 0.5, 1.2))


def _max_rule(survey: Survey, preparation: Preparation, threshold: float | None = None) -> Recipe:
    """A recipe with the max rule, which keeps every structure that holds a long part."""
    criterion = Criterion(threshold=threshold or VESSEL[survey.ndim] / (2 if survey.ndim == 2 else 4))
    return survey.recipe(preparation, criterion, rule="max", connectivity=_ALL_NEIGHBOURS[survey.ndim])


def _tree_only(survey: Survey, preparation: Preparation) -> Recipe:
    return survey.recipe(preparation, rule="direct")


def _scales(survey: Survey, *voxels: float) -> tuple[float, ...]:
    return tuple(survey.length(each) for each in voxels)
