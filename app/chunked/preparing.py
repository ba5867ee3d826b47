"""Runs a `Preparation` in passes over an image on disk, with exactly the in-memory result.

Each step reads its boxes with a margin. The pass before it gathers any statistics of the whole image.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.chunked.figures import Figures, survey, surveyed
from napari_maxtree.chunked.passes import Passes, Tile
from napari_maxtree.chunked.plan import NO_MARGINS
from napari_maxtree.chunked.regions import Inside
from napari_maxtree.chunked.running import ONE_THREAD
from napari_maxtree.chunked.views import Shifted, cropped, uncropped
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.prepare.box import sweep_box
from napari_maxtree.prepare import filters
from napari_maxtree.prepare.levels import nearest_level, step_for
from napari_maxtree.prepare.preparation import Preparation, Stretch

_MOST_OVERHEAD = 2.5  # with wider margins, one more pass costs less


class _Sweep(NamedTuple):
    """The least or greatest value along one axis. The background takes two for each axis."""

    radii: tuple[int, ...]
    extreme: np.ufunc


class Preparer:
    """Prepares frames of one shape and type. Raises MemoryError if a step's margins would not fit a task."""

    def __init__(
        self, preparation: Preparation, spacing: Sequence[float], dark: bool, passes: Passes
    ) -> None:
        self._preparation, self._spacing, self._dark = preparation, spacing, dark
        self._smoothing_reach, self._tube_reach = filters.smoothing_reach(preparation.smoothing, spacing), []
        self._sweeps: list[list[_Sweep]] = []
        passes.check_fits(self._smoothing_reach, "smoothing")
        if preparation.background:
            self._sweeps = _sweeps_in_passes(preparation.background_radii(spacing), dark, passes)
            for each in self._sweeps:
                passes.check_fits(_reach(each), "removing the background")
        if preparation.tubeness:
            self._tube_reach = filters.tube_reach(preparation.tube_scales(spacing), spacing)
            passes.check_fits(self._tube_reach, "tubeness")

    @property
    def count(self) -> int:
        """About how many passes it takes."""
        return 0 if self._preparation.changes_nothing else 1 + len(self._sweeps) + 2 * bool(self._tube_reach)

    def prepared(self, image: Any, inside: Inside, passes: Passes) -> Any:
        """`Pipeline.prepared`: only the box around the region is worked on."""
        if self._preparation.changes_nothing and inside.image is None:
            return image
        shape, box, within = passes.shape, inside.box, inside.in_box()
        part = cropped(image, box)
        part, figures = self._smooth(part, within, passes.over(part.shape))
        if within.image is not None:
            box = Tile(box, box, shape).with_margins(self._preparation.background_radii(self._spacing)).read
            part, within = cropped(uncropped(part, inside.box, shape), box), inside.in_box(box)
            passes = passes.over(part.shape)
            figures = survey(passes, part, within) if box != inside.box else figures
        part, figures = self._finish(part, figures, within, passes.over(part.shape))
        if inside.image is None:
            return part
        root = figures.extremes[int(self._dark)]
        if within.image is not None:
            part = passes.apply(partial(_or_else, root), [within.image, part], NO_MARGINS, _native(image))
        return Shifted(part, tuple(side.start for side in box), shape, root)

    def _smooth(self, image: Any, inside: Inside, passes: Passes) -> tuple[Any, Figures]:
        preparation = self._preparation
        if replace(preparation, background=0, tubeness=0, clip_at_median=False).changes_nothing:
            return image, survey(passes, image, inside)
        needs_step = preparation.smoothing and image.dtype.kind == "f"
        step = step_for(survey(passes, image, inside).sample) if needs_step else 1.0
        work = partial(_smooth_and_clip, preparation, self._spacing, step)
        return surveyed(passes, work, [image], inside, self._smoothing_reach, _native(image))

    def _finish(self, image: Any, figures: Figures, inside: Inside, passes: Passes) -> tuple[Any, Figures]:
        steps = [self._clipped_at_median] if self._preparation.clip_at_median else []
        steps += [self._without_background] if self._sweeps else []
        steps += [self._with_tubes] if self._tube_reach else []
        for step in steps:
            if figures.finite_extremes.size:
                before, (image, figures) = image, step(image, figures, inside, passes)
                passes.discard(before)
        return image, figures

    def _clipped_at_median(
        self, image: Any, figures: Figures, inside: Inside, passes: Passes
    ) -> tuple[Any, Figures]:
        median = nearest_level(float(np.median(figures.sample)), image.dtype)
        work = partial(_clip, np.minimum if self._dark else np.maximum, median)
        return surveyed(passes, work, [image], inside, NO_MARGINS, _native(image))

    def _without_background(
        self, image: Any, figures: Figures, inside: Inside, passes: Passes
    ) -> tuple[Any, Figures]:
        level = figures.finite_extremes[int(self._dark)]  # an opening keeps the lowest value
        swept: list[Any] = []
        for each in self._sweeps[:-1]:
            work = partial(_sweep_on, each) if swept else partial(_sweep_first, each, self._dark)
            before = swept
            swept = [passes.apply(work, swept or [inside.image, image], _reach(each), _native(image))]
            passes.discard(*before)
        work = partial(_sweep_and_subtract, self._sweeps[-1], self._dark, level)
        result = surveyed(passes, work, [image, *swept], inside, _reach(self._sweeps[-1]), _native(image))
        passes.discard(*swept)
        return result

    def _with_tubes(
        self, image: Any, figures: Figures, inside: Inside, passes: Passes
    ) -> tuple[Any, Figures]:
        work = partial(_mixture, self._preparation, self._spacing, self._dark, figures.is_finite)
        mixture, of_mixture = surveyed(passes, work, [image], inside, self._tube_reach, np.float32)
        step = step_for(figures.sample) if image.dtype.kind == "f" else 1.0
        stretch = partial(_stretch, Stretch(figures.finite_extremes, of_mixture.extremes, step, self._dark))
        result = surveyed(passes, stretch, [mixture, image], inside, NO_MARGINS, _native(image))
        passes.discard(mixture)
        return result


def _sweeps_in_passes(radii: Sequence[int], dark: bool, passes: Passes) -> list[list[_Sweep]]:
    """Group the box's sweeps into passes: one for a narrow box, and up to six for a wide one."""
    lines = [tuple(row) for row in np.diag(radii).tolist() if any(row)] or [tuple(radii)]
    extreme, opposite = filters.background_extremes(dark)
    groups: list[list[_Sweep]] = []
    for sweep in [_Sweep(line, extreme) for line in lines] + [_Sweep(line, opposite) for line in lines[::-1]]:
        if groups and passes.overhead(_reach([*groups[-1], sweep])) <= _MOST_OVERHEAD:
            groups[-1].append(sweep)
        else:
            groups.append([sweep])
    return groups


def _reach(sweeps: Sequence[_Sweep]) -> list[int]:
    return np.sum([each.radii for each in sweeps], axis=0).tolist()


def _native(image: Any) -> np.dtype:
    return np.dtype(image.dtype).newbyteorder("=")


def _or_else(level: Any, inside: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.where(inside, box, level)


def _clip(extreme: np.ufunc, level: Any, _: np.ndarray | None, box: np.ndarray) -> np.ndarray:
    return extreme(box, level)


def _stretch(stretch: Stretch, _: np.ndarray | None, mixture: np.ndarray, box: np.ndarray) -> np.ndarray:
    return stretch.apply(mixture, box)


def _smooth_and_clip(
    preparation: Preparation,
    spacing: Sequence[float],
    step: float,
    inside: np.ndarray | None,
    box: np.ndarray,
) -> np.ndarray:
    if preparation.smoothing:
        box = filters.smoothed(box, preparation.smoothing, spacing, inside, ONE_THREAD, _native(box), step)
    return preparation.clipped(box)


def _sweep_first(
    sweeps: Sequence[_Sweep], dark: bool, inside: np.ndarray | None, box: np.ndarray
) -> np.ndarray:
    return _sweep_on(sweeps, filters.before_sweeping(box, dark, inside))


def _sweep_on(sweeps: Sequence[_Sweep], background: np.ndarray) -> np.ndarray:
    for radii, extreme in sweeps:
        sweep_box(as_volume(background), [0, *radii][-3:], extreme, ONE_THREAD)
    return background


def _sweep_and_subtract(
    sweeps: Sequence[_Sweep],
    dark: bool,
    level: Any,
    inside: np.ndarray | None,
    box: np.ndarray,
    swept: np.ndarray | None = None,
) -> np.ndarray:
    background = _sweep_first(sweeps, dark, inside, box) if swept is None else _sweep_on(sweeps, swept)
    return filters.less_background(box, background, level, inside)


def _mixture(
    preparation: Preparation,
    spacing: Sequence[float],
    dark: bool,
    is_finite: bool,
    inside: np.ndarray | None,
    box: np.ndarray,
) -> np.ndarray:
    """Blend in the tube measure. If the image has any non-finite voxel, every box is treated as a region."""
    if is_finite:
        return preparation.mixture(box, spacing, dark, inside, ONE_THREAD)
    usable = np.isfinite(box) if inside is None else np.isfinite(box) & inside
    return np.where(usable, preparation.mixture(box, spacing, dark, usable, ONE_THREAD), np.float32("nan"))
