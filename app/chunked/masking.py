"""The steps of a mask in passes over images on disk, with exactly the in-memory result."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.labelling import label
from napari_maxtree.base.thresholds import threshold_over_parts
from napari_maxtree.chunked.components import Components
from napari_maxtree.chunked.passes import Passes, Results, Tile, on_lattice
from napari_maxtree.chunked.plan import NO_MARGINS
from napari_maxtree.chunked.regions import Inside, extent
from napari_maxtree.chunked.running import ONE_THREAD
from napari_maxtree.chunked.views import cropped, uncropped
from napari_maxtree.kernels.grid import CONNECTIVITIES
from napari_maxtree.mask import survival
from napari_maxtree.mask.cleaning import size_limits
from napari_maxtree.mask.heights import Estimates, Scorer
from napari_maxtree.mask.local_means import LocalMeans
from napari_maxtree.mask.settings import Masking
from napari_maxtree.prepare.filters import smoothed, smoothing_reach


def otsu_level(passes: Passes, image: Any, inside: Any, dark: bool) -> float:
    def each_part(summary: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        return [part[0] for part in passes.gather(partial(_summarise, summary), [image, inside])]

    return threshold_over_parts(each_part, dark)


def _summarise(
    summary: Callable[[np.ndarray], np.ndarray], _: Tile, image: np.ndarray, inside: np.ndarray | None
) -> Results:
    return (summary(image.ravel() if inside is None else image[foreground(inside)]),)


def score_voxels(
    passes: Passes, image: Any, clip: Callable[[np.ndarray], np.ndarray], inside: Inside, scorer: Scorer
) -> Any:
    """`automatic.score_voxels` of ``clip(image)``."""
    shape = passes.shape
    if image.dtype.kind == "f":
        inside = Inside.found(*passes.write(partial(_usable, clip), [image, inside.image], NO_MARGINS, bool))
    if not inside.voxels:
        return inside.image
    part, usable = cropped(image, inside.box), inside.in_box().image
    passes, means = passes.over(part.shape), LocalMeans(part.shape, scorer.spacing)
    passes.check_fits(scorer.margins, "the automatic mask")
    margins = scorer.smoothing_margins
    parts = passes.gather(partial(_sample, scorer, clip, means.grid), [part, usable], margins)
    samples = [on_lattice(passes.tiles(margins), each, means.grid) for each in zip(*parts, strict=True)]
    work = partial(_score, scorer, clip, scorer.estimate(means, *samples))
    return uncropped(passes.write(work, [part, usable], scorer.margins, np.uint8)[0], inside.box, shape)


def _usable(
    clip: Callable[[np.ndarray], np.ndarray], tile: Tile, image: np.ndarray, inside: np.ndarray | None
) -> tuple[np.ndarray, Results]:
    usable = np.isfinite(clip(image)) & (True if inside is None else inside)
    return usable, extent(tile, usable)


def _sample(
    scorer: Scorer, clip: Any, grid: Any, tile: Tile, image: np.ndarray, usable: np.ndarray | None
) -> Results:
    image = clip(image)
    return tuple(each[tile.on_grid(grid)] for each in (image, *scorer.smoothed(image, usable, ONE_THREAD)))


def _score(
    scorer: Scorer, clip: Any, estimates: Estimates | None, tile: Tile, image: np.ndarray, usable: Any
) -> tuple[np.ndarray, Results]:
    if estimates is None or (usable is not None and not usable.any()):
        return np.zeros(image.shape, np.uint8)[tile.inner], ()
    smooth = scorer.smoothed(clip(image), usable, ONE_THREAD)
    return scorer.score(smooth, usable, estimates, tile.read, ONE_THREAD)[tile.inner], ()


def least_kept_values(
    passes: Passes, prepared: Any, inside: Any, spacing: Sequence[float], dark: bool
) -> Callable[[np.ndarray, Any], np.ndarray]:
    """`survival.least_kept_values`, as a function of a part of the image and its box."""
    means, tiles = LocalMeans(passes.shape, spacing), passes.tiles(NO_MARGINS)
    parts = passes.gather(partial(_on_grid, means.grid), [prepared, inside])
    samples, *used = (on_lattice(tiles, each, means.grid) for each in zip(*parts, strict=True))
    background = survival.background_of(samples, used[0] if used else None, means, dark)
    return partial(survival.lowered, means, background, dark)


def _on_grid(grid: Any, tile: Tile, *arrays: np.ndarray | None) -> Results:
    return tuple(each[tile.on_grid(grid)] for each in arrays if each is not None)


def cleaned(passes: Passes, binary: Any, masking: Masking, spacing: Sequence[float], inside: Any) -> Any:
    """`cleaning.cleaned`, of a mask with no labels."""
    largest_hole, smallest_piece = size_limits(masking, spacing)
    if masking.smoothing:
        reach = smoothing_reach(masking.smoothing, spacing)
        passes.check_fits(reach, "smoothing the mask")
        binary = passes.apply(partial(_smooth, masking.smoothing, spacing), [binary, inside], reach, bool)
    if masking.largest_hole:
        binary = filled(passes, binary, inside, largest_hole)
    if masking.smallest_piece:
        corners = CONNECTIVITIES[len(spacing)][-1]
        found = Components(passes, partial(label, connectivity=corners, threads=1), [binary], None)
        binary = found.painted(found.counts >= max(smallest_piece, 1))
    return binary


def filled(passes: Passes, binary: Any, inside: Any, most_voxels: float = math.inf) -> Any:
    gaps = Components(passes, _gaps, [binary], inside)
    return gaps.painted(~gaps.on_border & (gaps.counts <= most_voxels))


def _gaps(binary: np.ndarray) -> np.ndarray:
    return label(~binary, threads=1)


def _smooth(sigma: float, spacing: Sequence[float], binary: np.ndarray, inside: Any) -> np.ndarray:
    return smoothed(binary.view(np.uint8), sigma, spacing, inside, ONE_THREAD) > 0.5
