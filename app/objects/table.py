"""The table of a label image's objects."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import check_size, renumber, workers_for
from napari_maxtree.base.checks import check_image, check_same_shape, check_spacing
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.volume import to_world
from napari_maxtree.files.tables import Column, Table, with_columns, with_segment_column
from napari_maxtree.kernels.segment.distance import EUCLIDEAN, zone_distances
from napari_maxtree.kernels.segment.objects import Totals, gather_totals
from napari_maxtree.kernels.tree import shapes
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES
from napari_maxtree.kernels.tree.statistics import N, X, Y, Z
from napari_maxtree.mask.intensities import intensity_columns
from napari_maxtree.mask.mask import Mask
from napari_maxtree.objects.surfaces import sphericity, surfaces


def measure(
    labels: Any,
    intensity: Any,
    spacing: Any = None,
    units: str | None = None,
    *,
    others: Mapping[str, np.ndarray] | None = None,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> Table:
    """Measure each non-zero label as one object, connected or not.

    ``others`` are channels to take means of, by label.
    """
    labels = check_image(labels, "labels")
    intensity = check_same_shape(intensity, labels.shape, "intensity image")
    steps, workers = check_spacing(spacing, labels.ndim), workers_for(threads, cancel)
    check_size(labels.shape, 16 + 2 * labels.itemsize, "measuring")
    shapes.check_moments_fit(labels.shape)
    ids, numbers = renumber(labels, "labels")
    distances = zone_distances(numbers, EUCLIDEAN, steps, workers)
    totals = gather_totals(numbers, len(ids) - 1, intensity, distances, workers)
    table = tabulate(ids[1:], Totals(*(each[1:] for each in totals)), steps, units)
    if not others:
        return table
    inside = numbers > 0
    return with_columns(table, intensity_columns(others, inside, numbers[inside] - 1, len(table)))


def tabulate(ids: np.ndarray, totals: Totals, steps: Sequence[float], units: str | None) -> Table:
    (moments, bounds, radii), ndim = totals[:3], len(steps)
    with np.errstate(invalid="ignore"):
        means = totals.sums / totals.counts
    length, voxels = units or "px", moments[:, N]
    volume_unit = ATTRIBUTES["volume"].unit(units, ndim)
    columns = [
        Column("label", "Label", "", ids),
        Column("voxels", "Voxels" if ndim == 3 else "Pixels", "", voxels),
        Column("volume", "Volume" if ndim == 3 else "Area", volume_unit, shapes.volume(moments, steps)),
        Column("mean_intensity", "Mean intensity", "", means),
        Column("non_compactness", "Non-compactness", "", shapes.non_compactness(moments, steps)),
        Column("inscribed_radius", "Inscribed radius", length, radii),
    ]
    axes = list(enumerate("zyx"))[-ndim:]
    for (axis, name), step in zip(axes, steps, strict=True):
        columns.append(
            Column(
                f"centroid_{name}", f"Centroid {name}", length, moments[:, (Z, Y, X)[axis]] / voxels * step
            )
        )
    for axis, name in axes:
        columns.append(Column(f"first_{name}", f"First {name}", "", -bounds[:, 3 + axis]))
        columns.append(Column(f"last_{name}", f"Last {name}", "", bounds[:, axis]))
    columns += _shape_columns(moments, surfaces(totals.crossings, steps), steps, length)
    return Table(tuple(columns), length)


def placed(table: Table, spacing: Sequence[float], affine: np.ndarray) -> Table:
    """Add the centroids in the world, as branches have their ends. ``affine`` is for the labels' axes."""
    centroids = np.transpose([table[f"centroid_{axis}"] for axis in "zyx"[-len(spacing) :]])
    world, after = to_world(centroids / spacing, affine).T, table.keys().index("minor_length") + 1
    centres = (
        Column(f"centre_{axis}", f"Centre {axis}", table.length_unit, each)
        for axis, each in zip("xyz", world, strict=True)
    )
    return replace(table, columns=(*table.columns[:after], *centres, *table.columns[after:]))


def _shape_columns(moments: np.ndarray, areas: np.ndarray, steps: Sequence[float], unit: str) -> list[Column]:
    is_flat = len(steps) == 2
    lengths = shapes.principal_lengths(moments, steps)
    roundness = sphericity(shapes.volume(moments, steps), areas, len(steps))
    return [
        Column("surface", "Perimeter" if is_flat else "Surface", unit if is_flat else f"{unit}²", areas),
        Column("sphericity", "Circularity" if is_flat else "Sphericity", "", roundness),
        Column("major_length", "Longest axis", unit, lengths[0]),
        Column("middle_length", "Middle axis", unit, np.full(len(areas), np.nan) if is_flat else lengths[1]),
        Column("minor_length", "Shortest axis", unit, lengths[-1]),
    ]


def with_segment_names(table: Table, objects: np.ndarray, mask: Mask, segments: Sequence[Segment]) -> Table:
    """Add the segment that each object lies in, if there are any."""
    if not segments:
        return table
    counts, labels = mask.binary & (objects != 0), np.zeros(len(table), np.int64)
    labels[np.searchsorted(table["label"], objects[counts])] = mask.labels[counts]
    return with_segment_column(table, labels, segments)
