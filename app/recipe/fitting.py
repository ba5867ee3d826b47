"""`fit`: tunes a recipe's mask to one example that someone drew or corrected."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base.arrays import Cancel, Progress, foreground
from napari_maxtree.base.volume import Volume, frame_shape, unpack
from napari_maxtree.files.placing import on_grid_of
from napari_maxtree.mask.settings import AUTOMATIC, Masking
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.levels import sample
from napari_maxtree.recipe.recipe import Recipe, volume_of
from napari_maxtree.recipe.suggestions import suggest

_WALLS = (0.5, 0.35, 0.2, 0.05, 0.65)
_GENEROSITIES = tuple(step / 8 for step in range(-8, 9))
# In Dice. One example is little to go by, so a setting must earn its distance from the default.
_CAUTION, _OTHER_METHOD = 0.015, 0.05


class Fit(NamedTuple):
    masking: Masking
    dice_before: float
    dice: float
    slices: int | None  # how many the example is drawn on, if only on some

    def describe(self) -> str:
        where = (
            ""
            if self.slices is None
            else f" on its {self.slices} drawn slice{'s' if self.slices > 1 else ''}"
        )
        return f"Dice with the example{where}: {self.dice_before:.2f} before, {self.dice:.2f} now."


def fit(volume: Volume | ArrayLike, mask: Volume | ArrayLike, recipe: Recipe | None = None) -> Recipe:
    """Tune a recipe's automatic mask to an example, for use on other scans of its kind.

    It chooses the generosity and the wall's height with the best Dice overlap. The filter stays as it is.

    Parameters
    ----------
    volume
        One frame of a scan.
    mask
        Of the same shape, non-zero in the structures. Slices in which nothing is drawn do not count, so a
        few slices that are drawn in full are enough.
    recipe
        To start from, with its region. By default the first suggestion for vessels, bright or dark as the
        example's are.

    Returns
    -------
    Recipe
        With other mask settings, none of which is a grey value.

    Examples
    --------
    >>> distance = np.abs(np.indices((40, 90))[0] - 20)
    >>> image, drawn = np.exp(-((distance / 3) ** 2)), distance <= 3
    >>> recipe = mt.fit(image, drawn)
    >>> int(mt.analyse(image).mask.data[:, 45].sum()), int(mt.analyse(image, recipe).mask.data[:, 45].sum())
    (5, 7)
    """
    if not isinstance(recipe, Recipe | None):
        raise TypeError(f"recipe must be a Recipe or None, not {recipe!r}; see suggest and Recipe.load")
    scan = volume_of(volume)
    image = unpack(scan)[0]
    example = foreground(on_grid_of(mask, scan, "example mask"))
    if recipe is None:
        recipe = suggest(
            scan, dark=bool(np.median(sample(image, example)) < np.median(sample(image, ~example)))
        )
    recipe.check()
    recipe.check_fits(frame_shape(scan))
    pipeline = Pipeline(scan)
    fitted = fit_mask(pipeline, recipe.transposed(pipeline.order), example.transpose(pipeline.order))
    return replace(recipe, mask=fitted.masking)


def fit_mask(
    pipeline: Pipeline, recipe: Recipe, example: np.ndarray, progress: Progress = None, cancel: Cancel = None
) -> Fit:
    """The recipe and the bool ``example`` are in the pipeline's axis order."""
    recipe = replace(recipe, corrections=())  # the example may be the corrected mask itself
    inside, (drawn, slices) = pipeline.inside(recipe, cancel=cancel), _drawn_slices(example)
    counts = True if inside is None else inside[drawn]
    truth = example[drawn] & counts
    if not (true_voxels := np.count_nonzero(truth)):
        raise ValueError(f"the example mask is empty{'' if inside is None else ' inside the region'}")
    pipeline.filtered(recipe, cancel=cancel)
    trial = pipeline.for_trials()
    scores: dict[Masking, float] = {}

    def dice_of(masking: Masking) -> float:
        ours = trial.mask(replace(recipe, mask=masking), cancel=cancel).binary[drawn]
        return 2 * np.count_nonzero(ours & truth) / (np.count_nonzero(ours) + true_voxels)

    def merit(masking: Masking) -> float:
        distance = masking.generosity**2 + ((masking.wall - Masking.wall) / 0.3) ** 2
        return scores[masking] - _CAUTION * distance - (0 if masking.method == own else _OTHER_METHOD)

    def try_all(method: str, wall: float) -> None:
        for generosity in _GENEROSITIES:
            masking = replace(recipe.mask, method=method, level=None, wall=wall, generosity=generosity)
            scores[masking] = dice_of(masking)
        if progress is not None:
            progress(len(scores) / len(_GENEROSITIES) / (len(_WALLS) + 1))

    before, own = (
        dice_of(recipe.mask),
        recipe.mask.method if recipe.mask.method in AUTOMATIC else AUTOMATIC[0],
    )
    for method in AUTOMATIC:
        try_all(method, _WALLS[0])
    for wall in _WALLS[1:]:
        try_all(max(scores, key=merit).method, wall)
    best = max(scores, key=merit)
    return Fit(best, before, scores[best], slices)


def _drawn_slices(example: np.ndarray) -> tuple[tuple[slice | np.ndarray, ...], int | None]:
    """An index of the slices that count, along the axis with the fewest drawn; and their number, if few."""
    if example.ndim == 2:
        return (), None
    drawn = [np.asarray(example.any(axis=tuple({0, 1, 2} - {axis}))) for axis in range(3)]
    axis = int(np.argmin([each.mean() for each in drawn]))
    if drawn[axis].mean() > 0.5 and drawn[axis][drawn[axis].argmax() :].cumprod().sum() == drawn[axis].sum():
        return (), None  # one long run of slices: the vessels end there, not the drawing
    return (*[slice(None)] * axis, drawn[axis]), int(drawn[axis].sum())
