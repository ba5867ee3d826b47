"""The tables of objects and of branches of a frame on disk, with the columns of `recipe.reports`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.base.arrays import foreground, renumber
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.series import FrameIndex
from napari_maxtree.base.volume import Volume
from napari_maxtree.chunked.objects import measure_objects
from napari_maxtree.chunked.passes import Results, Tile
from napari_maxtree.chunked.pipeline import ChunkedPipeline
from napari_maxtree.chunked.plan import NO_MARGINS
from napari_maxtree.chunked.tracing import tally, trace_network
from napari_maxtree.chunked.views import frame_of
from napari_maxtree.files.tables import table_rows
from napari_maxtree.network import report as network_words
from napari_maxtree.network.network import Geometry, Network
from napari_maxtree.network.tables import branch_rows
from napari_maxtree.network.totals import middle_points, totals_of_parts
from napari_maxtree.objects import totals as of_objects
from napari_maxtree.objects.counting import Objects
from napari_maxtree.objects.table import placed
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.reports import Report, totals_rows
from napari_maxtree.recipe.totals import completed_for_network, completed_for_objects

_EMPTY = "The mask is empty."
_TOO_THICK = "Some vessels are too thick for the margins of the chunks, so seams may show: allow more memory."


class _Regions(NamedTuple):
    """Where totals are taken. ``image`` has the atlas's labels, or only ones; None is ones everywhere."""

    image: Any
    labels: np.ndarray
    voxels: np.ndarray
    atlas: Atlas | None  # which has no image

    def numbers(self, labels: np.ndarray) -> np.ndarray:
        return np.where(labels == 0, 0, np.searchsorted(self.labels, labels) + 1)

    def sums(self, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers(labels), counts, len(self.labels) + 1)[1:].astype(np.int64)


class ChunkedRun(NamedTuple):
    """``volume`` is the frame in the file's axis order, and the pipeline has its axes in ``order``."""

    pipeline: ChunkedPipeline
    volume: Volume
    order: tuple[int, ...]
    record: Record
    frame: FrameIndex

    def stored(self, image: Any) -> Any:
        return None if image is None else frame_of(image, (), tuple(np.argsort(self.order).tolist()))

    def object_report(
        self, intensity: Any, region: Any, names: Mapping[int, str] | None
    ) -> tuple[Report, Objects]:
        """With ``names``, the image ``region`` is an atlas."""
        pipeline, regions = self.pipeline, None if names is None else self._regions(region, names)
        objects, overlaps = measure_objects(pipeline, intensity, regions and regions.image, self.volume.units)
        table = placed(objects.table, pipeline.spacing, self.volume.affine[:, [*self.order, -1]])
        rows = table_rows(
            table, self.record.of("measure", self.frame, pipeline.level, smallest=objects.counted.smallest)
        )
        sums = {name: np.array([value]) for name, value in of_objects.totals(objects).items()}
        if regions and regions.atlas:
            places = len(regions.labels) + 1
            pairs, at = np.unique(
                overlaps[:, 0] * places + regions.numbers(overlaps[:, 1]), return_inverse=True
            )
            owners = of_objects.commonest(*np.divmod(pairs, places), np.bincount(at, overlaps[:, 2]))
            sizes = (
                each * math.prod(pipeline.spacing) for each in (regions.sums(*overlaps.T[1:]), regions.voxels)
            )
            sums = of_objects.totals_by_region(objects, regions.atlas, owners, *sizes)
            rows = rows._replace(last={**rows.last, **regions.atlas.columns(owners)})
        warnings = () if len(table) or any(objects.counted[3:6]) else (_EMPTY,)
        sums = completed_for_objects(sums, objects, self.volume)
        totals = totals_rows(sums, rows, pipeline.level, warnings, regions and regions.atlas)
        return Report(table, rows, of_objects.describe_totals(objects), totals, warnings), objects

    def branch_report(self, region: Any, names: Mapping[int, str] | None) -> tuple[Report, Network]:
        """Totals are taken where both the image ``region``, if there is one, and the recipe's are."""
        pipeline, measuring, regions = (
            self.pipeline,
            self.pipeline.recipe.measuring,
            self._regions(region, names),
        )
        mask = self.stored(pipeline.mask)
        traced = trace_network(
            pipeline.passes.over(mask.shape),
            mask,
            Geometry.of(self.volume),
            measuring.prune,
            self.stored(regions.image),
        )
        network = traced.network.rooted(
            *(each.point for each in self.record.recipe.for_frame(self.frame).roots)
        )
        on_lines, on_nodes = regions.numbers(traced.on_lines), regions.numbers(traced.on_nodes)
        vessels, classes = regions.sums(*traced.vessels.T), measuring.diameter_classes
        sums = whole = totals_of_parts(
            network, on_lines, on_nodes, vessels.tolist(), regions.voxels.tolist(), classes
        )
        rows = branch_rows(
            network, self.record.of("network", self.frame, pipeline.level, prune=network.prune)
        )
        if regions.atlas:
            rows = rows._replace(
                last={**rows.last, **regions.atlas.columns(on_lines[middle_points(network)])}
            )
            whole = totals_of_parts(
                network, on_lines > 0, on_nodes > 0, [vessels.sum()], [regions.voxels.sum()], classes
            )
        line = network_words.describe_totals(
            network, {name: each[0] for name, each in whole.items()}, regions.image is not None
        )
        warnings = (_EMPTY,) * (not len(traced.vessels)) + (_TOO_THICK,) * (not traced.is_settled)
        totals = totals_rows(
            completed_for_network(sums, network), rows, pipeline.level, warnings, regions.atlas
        )
        return Report(network_words.branch_table(network), rows, line, totals, warnings), network

    def _regions(self, region: Any, names: Mapping[int, str] | None) -> _Regions:
        inside = self.pipeline.inside
        if region is None:
            return _Regions(inside.image, np.ones(1, int), np.array([inside.voxels]), None)
        is_atlas = names is not None
        dtype = (
            (np.int64 if region.dtype.kind in "bf" else region.dtype.newbyteorder("=")) if is_atlas else bool
        )
        image, parts = self.pipeline.passes.write(
            partial(_within, is_atlas), [region, inside.image], NO_MARGINS, np.dtype(dtype)
        )
        present, counted = map(np.concatenate, zip(*parts, strict=True))
        atlas = Atlas.of(np.append(0, present), names or {})
        regions = _Regions(image, atlas.labels, counted, atlas if is_atlas else None)
        return regions._replace(voxels=regions.sums(*counted.T))


def _within(
    is_atlas: bool, _: Tile, region: np.ndarray, inside: np.ndarray | None
) -> tuple[np.ndarray, Results]:
    """The regions within the recipe's, the labels that there are anywhere, and their `tally` within."""
    if not is_atlas:
        region = foreground(region)
    elif region.dtype.kind == "f":
        ids, numbers = renumber(region, "region's labels")
        region = ids[numbers]
    present = tally(region)
    if inside is None:
        return region, (present[:, 0], present)
    return (region := region * inside), (present[:, 0], tally(region))
