"""Statistics of a whole image within a region, which one pass gathers for the next."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.chunked.passes import Passes, Results, Tile
from napari_maxtree.chunked.plan import NO_MARGINS
from napari_maxtree.chunked.regions import Inside
from napari_maxtree.prepare.levels import extremes, finite_values, sample_stride


class Figures(NamedTuple):
    extremes: np.ndarray  # ignoring NaN
    finite_extremes: np.ndarray  # empty if no value is finite
    is_finite: bool
    sample: np.ndarray  # the values that `sample` gives


def survey(passes: Passes, image: Any, inside: Inside) -> Figures:
    return surveyed(passes, _as_it_is, [image], inside, NO_MARGINS, None)[1]


def surveyed(
    passes: Passes,
    step: Callable[..., np.ndarray],
    images: Sequence[Any],
    inside: Inside,
    margins: Sequence[int],
    dtype: Any,
) -> tuple[Any, Figures]:
    """``step(inside, *images)`` as in `Passes.apply`, and its figures."""
    grid = (slice(0, None, sample_stride(inside.voxels, len(passes.shape))),) * len(passes.shape)
    out, parts = passes.write(partial(_on_tile, step, grid), [inside.image, *images], margins, dtype)
    ends, finite_ends, are_finite, values = map(np.concatenate, zip(*parts, strict=True))
    finite = finite_values(values)
    return out, Figures(_extremes(ends), _extremes(finite_ends), bool(are_finite.all()), finite)


def _as_it_is(_: np.ndarray | None, image: np.ndarray) -> np.ndarray:
    return image


def _on_tile(
    step: Callable[..., np.ndarray], grid: Any, tile: Tile, inside: np.ndarray | None, *arrays: np.ndarray
) -> tuple[np.ndarray, Results]:
    result, on_grid = step(inside, *arrays), tile.on_grid(grid)
    own, sampled = result[tile.inner], result[on_grid].ravel()
    values = own
    if inside is not None:
        values, sampled = own[inside[tile.inner]], sampled[inside[on_grid].ravel()]
    is_finite = values.dtype.kind != "f" or bool(np.isfinite(values).all())
    ends = _extremes(values)
    finite_ends = ends if is_finite else _extremes(values[np.isfinite(values)])
    return own, (ends, finite_ends, np.array([is_finite]), sampled)


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.array(extremes(values, None) if values.size else (), values.dtype)
