"""Runs a `Preparation` in passes over an image on disk, with exactly the in-memory result.

Each step reads its boxes with a margin. The pass before it gathers any statistics of the whole image.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.chunked.passes import Boxes, Figures, Passes
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.prepare.box import sweep_box
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.prepare import filters
from napari_maxtree.prepare.levels import step_for
from napari_maxtree.prepare.preparation import Preparation, Stretch

_ONE_THREAD = Workers(1)  # the runner works on boxes side by side
_MOST_OVERHEAD = 2.5  # with wider margins, one more pass costs less


class _Sweep(NamedTuple):
    """The least or greatest value along one axis. The background takes two for each axis."""

    radii: tuple[int, ...]
    extreme: np.ufunc


class Preparer:
    """Prepares frames of one shape and type. Raises MemoryError if a step's margins would not fit a task."""

    def __init__(self, preparation: Preparation, spacing: Sequence[float], dark: bool, boxes: Boxes) -> None:
        self._preparation, self._spacing, self._dark, self._boxes = preparation, spacing, dark, boxes
        self._smoothing_reach, self._tube_reach = filters.smoothing_reach(preparation.smoothing, spacing), []
        self._sweeps: list[list[_Sweep]] = []
        boxes.check_fits(self._smoothing_reach, "smoothing")
        if preparation.background:
            self._sweeps = _sweeps_in_passes(preparation.background_radii(spacing), dark, boxes)
            for each in self._sweeps:
                boxes.check_fits(_reach(each), "removing the background")
        if preparation.tubeness:
            self._tube_reach = filters.tube_reach(preparation.tube_scales(spacing), spacing)
            boxes.check_fits(self._tube_reach, "tubeness")

    @contextmanager
    def prepared(
        self, image: Any, folder: Path, progress: Callable[[float], object], cancel: threading.Event | None
    ) -> Iterator[Any]:
        """The prepared 2-D or 3-D image. It lies in ``folder``, which is deleted afterwards."""
        if self._preparation.changes_nothing:
            yield image
            return
        needs_step = bool(self._preparation.smoothing) and image.dtype.kind == "f"
        count = needs_step + 1 + len(self._sweeps) + 2 * bool(self._tube_reach)
        with Passes(self._boxes, folder, lambda done: progress(done / count), cancel) as passes:
            step = step_for(passes.survey(image).grid) if needs_step else 1.0
            image, figures = self._smooth(image, step, passes)
            if self._sweeps and figures.finite_extremes.size:
                image, figures = self._without_background(image, figures, passes)
            if self._tube_reach and figures.finite_extremes.size:
                image = self._with_tubes(image, figures, passes)
            yield image

    def _smooth(self, image: Any, step: float, passes: Passes) -> tuple[Any, Figures]:
        if replace(self._preparation, background=0, tubeness=0).changes_nothing:
            return image, passes.survey(image)
        work = partial(_smooth_and_clip, self._preparation, self._spacing, step)
        return passes.apply(work, [image], self._smoothing_reach, _native(image))

    def _without_background(self, image: Any, figures: Figures, passes: Passes) -> tuple[Any, Figures]:
        level = figures.finite_extremes[int(self._dark)]  # an opening keeps the lowest value
        swept: list[Any] = []
        for each in self._sweeps[:-1]:
            work = partial(_sweep_on, each) if swept else partial(_sweep_first, each, self._dark)
            swept = [passes.apply(work, swept or [image], _reach(each), _native(image))[0]]
            passes.keep_only(image, *swept)
        work = partial(_sweep_and_subtract, self._sweeps[-1], self._dark, level)
        result, figures = passes.apply(work, [image, *swept], _reach(self._sweeps[-1]), _native(image))
        passes.keep_only(result)
        return result, figures

    def _with_tubes(self, image: Any, figures: Figures, passes: Passes) -> Any:
        work = partial(_mixture, self._preparation, self._spacing, self._dark, figures.is_finite)
        mixture, of_mixture = passes.apply(work, [image], self._tube_reach, np.float32)
        step = step_for(figures.grid) if image.dtype.kind == "f" else 1.0
        stretch = Stretch(figures.finite_extremes, of_mixture.extremes, step, self._dark)
        result, _ = passes.apply(stretch.apply, [mixture, image], [0] * len(image.shape), _native(image))
        passes.keep_only(result)
        return result


def _sweeps_in_passes(radii: Sequence[int], dark: bool, boxes: Boxes) -> list[list[_Sweep]]:
    """Group the box's sweeps into passes: one for a narrow box, and up to six for a wide one."""
    lines = [tuple(row) for row in np.diag(radii).tolist() if any(row)] or [tuple(radii)]
    extreme, opposite = filters.background_extremes(dark)
    groups: list[list[_Sweep]] = []
    for sweep in [_Sweep(line, extreme) for line in lines] + [_Sweep(line, opposite) for line in lines[::-1]]:
        if groups and boxes.overhead(_reach([*groups[-1], sweep])) <= _MOST_OVERHEAD:
            groups[-1].append(sweep)
        else:
            groups.append([sweep])
    return groups


def _reach(sweeps: Sequence[_Sweep]) -> list[int]:
    return np.sum([each.radii for each in sweeps], axis=0).tolist()


def _native(image: Any) -> np.dtype:
    return np.dtype(image.dtype).newbyteorder("=")


def _smooth_and_clip(
    preparation: Preparation, spacing: Sequence[float], step: float, box: np.ndarray
) -> np.ndarray:
    if preparation.smoothing:
        box = filters.smoothed(box, preparation.smoothing, spacing, None, _ONE_THREAD, _native(box), step)
    return preparation.clipped(box)


def _sweep_first(sweeps: Sequence[_Sweep], dark: bool, box: np.ndarray) -> np.ndarray:
    return _sweep_on(sweeps, filters.before_sweeping(box, dark, None))


def _sweep_on(sweeps: Sequence[_Sweep], background: np.ndarray) -> np.ndarray:
    for radii, extreme in sweeps:
        sweep_box(as_volume(background), [0, *radii][-3:], extreme, _ONE_THREAD)
    return background


def _sweep_and_subtract(
    sweeps: Sequence[_Sweep], dark: bool, level: Any, box: np.ndarray, swept: np.ndarray | None = None
) -> np.ndarray:
    background = _sweep_first(sweeps, dark, box) if swept is None else _sweep_on(sweeps, swept)
    return filters.less_background(box, background, level, None)


def _mixture(
    preparation: Preparation, spacing: Sequence[float], dark: bool, is_finite: bool, box: np.ndarray
) -> np.ndarray:
    """Blend in the tube measure. If the image has any non-finite voxel, every box is treated as a region."""
    if is_finite:
        return preparation.mixture(box, spacing, dark, None, _ONE_THREAD)
    finite = np.isfinite(box)
    return np.where(finite, preparation.mixture(box, spacing, dark, finite, _ONE_THREAD), np.float32("nan"))
