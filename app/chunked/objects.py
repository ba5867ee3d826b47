"""Counts and measures the objects of a mask on disk."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.arrays import renumber
from napari_maxtree.base.labelling import label
from napari_maxtree.chunked import masking
from napari_maxtree.chunked.components import Components
from napari_maxtree.chunked.figures import surveyed
from napari_maxtree.chunked.passes import Results, Tile
from napari_maxtree.chunked.pipeline import ChunkedPipeline
from napari_maxtree.chunked.plan import NO_MARGINS
from napari_maxtree.chunked.regions import Inside, extent
from napari_maxtree.chunked.running import ONE_THREAD
from napari_maxtree.chunked.views import read, shape_of
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.objects import Totals, gather_totals
from napari_maxtree.kernels.tree.shapes import check_moments_fit
from napari_maxtree.objects import splitting
from napari_maxtree.objects.counting import Counted, Objects
from napari_maxtree.objects.sieve import sieve
from napari_maxtree.objects.table import tabulate
from napari_maxtree.prepare.filters import smoothing_reach

_NECK_REACH, _CROWD_REACH = 32, 3  # how far parting looks: in voxels, and in typical diameters
_FIRST_MARGIN = 8  # voxels, in which most objects find their wall


class Measured(NamedTuple):
    """``objects.counted.labels`` is on disk, and holds each object's row in the table plus one."""

    objects: Objects
    overlaps: np.ndarray  # rows of an object's row, a label of the atlas, and their common voxels


def measure_objects(pipeline: ChunkedPipeline, intensity: Any, atlas: Any, units: str | None) -> Measured:
    passes, spacing, inside = pipeline.passes, pipeline.spacing, pipeline.inside
    check_moments_fit(passes.shape)
    measuring, found = pipeline.recipe.for_objects(len(spacing)), _components(pipeline)
    keeps, smallest, small, large, cut = sieve(
        found.counts, lambda ends: found.on_border if ends else found.on_sides, measuring, spacing
    )
    numbers = found.painted(keeps.cumsum(dtype=np.int32) * keeps)
    ids = (
        found.labels[keeps]
        if pipeline.recipe.labels_are_objects
        else np.arange(1, keeps.sum() + 1, dtype="i4")
    )
    work, margins = partial(_measure_tile, numbers, spacing, passes.most_read), [_FIRST_MARGIN] * len(spacing)
    parts = passes.gather(work, [numbers, intensity, atlas], margins)
    rows, overlaps, *columns = map(np.concatenate, zip(*parts, strict=True))
    searched = inside.voxels * math.prod(spacing)
    counted = Counted(
        numbers, smallest, measuring.largest, small, large, cut, searched, inside.image is not None
    )
    table = tabulate(ids, Totals(*columns).merged(rows, len(ids)), spacing, units)
    return Measured(Objects(counted, table), overlaps)


def _components(pipeline: ChunkedPipeline) -> Components:
    recipe, passes, spacing, inside = (
        pipeline.recipe,
        pipeline.passes,
        pipeline.spacing,
        pipeline.inside.image,
    )
    measuring, solid = recipe.for_objects(len(spacing)), pipeline.mask
    if measuring.fill_holes:
        solid = masking.filled(passes, solid, inside)
    if measuring.split is not None:
        margins = [math.ceil(_NECK_REACH * min(spacing) / step) for step in spacing]
        passes.check_fits(margins, "cutting necks")
        find = partial(_cut_necks, measuring.connectivity, spacing, measuring.split)
        return Components(passes, find, [solid], inside, margins)
    if (diameter := measuring.diameter) is not None:
        margins = [math.ceil(_CROWD_REACH * diameter / step) for step in spacing]
        passes.check_fits(margins, "parting crowds")
        cells = Inside.found(*passes.write(_foreground, [solid], NO_MARGINS, bool))
        work = partial(_blobs, recipe.is_dark_in_scan, diameter, spacing)
        reach = smoothing_reach(splitting.blob_sigmas(diameter)[1], spacing)
        blobs, figures = surveyed(passes, work, [pipeline.image], cells, reach, np.float32)
        part = partial(splitting.split_at_blobs, figures.sample, diameter, spacing, ONE_THREAD)
        return Components(passes, part, [cells.image, blobs], inside, margins)
    if recipe.labels_are_objects:
        return Components(passes, np.asarray, [solid], inside, by_label=True)
    return Components(passes, partial(label, connectivity=measuring.connectivity, threads=1), [solid], inside)


def _cut_necks(connectivity: int | None, spacing: Sequence[float], depth: float, solid: Any) -> np.ndarray:
    return splitting.Splitter(solid, connectivity, spacing, threads=1).split(depth)


def _foreground(tile: Tile, solid: np.ndarray) -> tuple[np.ndarray, Results]:
    return (binary := solid != 0), extent(tile, binary)


def _blobs(dark: bool, diameter: float, spacing: Sequence[float], _: Any, image: np.ndarray) -> np.ndarray:
    return splitting.blobs_of(image, dark, diameter, spacing, ONE_THREAD)


def _measure_tile(
    whole: Any,
    spacing: tuple[float, ...],
    most_read: int,
    tile: Tile,
    labels: np.ndarray,
    intensity: np.ndarray,
    atlas: np.ndarray | None,
) -> Results:
    ids, numbers = renumber(labels, "labels")
    distances = _wall_distances(whole, labels, tile, spacing, most_read)
    corner = [side.start for side in tile.own]
    totals = gather_totals(
        numbers, len(ids) - 1, intensity[tile.inner], distances, ONE_THREAD, tile.inner, corner
    )
    overlaps = np.zeros((0, 3), np.int64)
    if atlas is not None:
        inside = (own := labels[tile.inner]) != 0
        regions, at = np.unique(atlas[tile.inner][inside].astype(np.int64), return_inverse=True)
        pairs, counts = np.unique((own[inside] - np.int64(1)) * len(regions) + at, return_counts=True)
        rows, at = np.divmod(pairs, max(len(regions), 1))
        overlaps = np.column_stack([rows, regions[at], counts])
    return ids[1:] - 1, overlaps, *(each[1:] for each in totals)


def _wall_distances(
    whole: Any, labels: np.ndarray, tile: Tile, spacing: tuple[float, ...], most_read: int
) -> np.ndarray:
    """Of the tile's own voxels. The margin is widened until it holds the nearest wall of each."""
    margin = _FIRST_MARGIN * min(spacing)
    while True:
        distances = zone_distances(labels, EUCLIDEAN, spacing, ONE_THREAD)[tile.inner]
        furthest = distances.max(where=labels[tile.inner] != 0, initial=0)
        if furthest <= margin or shape_of(tile.read) == tile.shape:
            return np.ascontiguousarray(distances)
        margin = min(furthest, 2 * margin)
        tile = tile.with_margins([math.ceil(margin / step) for step in spacing])
        if math.prod(shape_of(tile.read)) > 2 * most_read:
            raise MemoryError("an object is too thick to be measured in chunks; allow more memory")
        labels = read(whole, tile.read)
