"""The table of a label image's objects."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_maxtree.base.arrays import check_size, renumber, workers_for
from napari_maxtree.base.checks import check_image, check_same_shape, check_spacing
from napari_maxtree.base.segments import Segment
from napari_maxtree.files.tables import Column, Table, with_segment_column
from napari_maxtree.kernels.segment.objects import gather_totals
from napari_maxtree.kernels.tree import shapes
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES
from napari_maxtree.kernels.tree.statistics import N, X, Y, Z
from napari_maxtree.mask.mask import Mask


def measure(
    labels: Any,
    intensity: Any,
    spacing: Any = None,
    units: str | None = None,
    *,
    threads: int | None = None,
    cancel: threading.Event | None = None,
) -> Table:
    """Measure each non-zero label as one object, connected or not."""
    labels = check_image(labels, "labels")
    intensity = check_same_shape(intensity, labels.shape, "intensity image")
    steps, workers = check_spacing(spacing, labels.ndim), workers_for(threads, cancel)
    check_size(labels.shape, 16 + 2 * labels.itemsize, "measuring")
    shapes.check_moments_fit(labels.shape)
    ids, numbers = renumber(labels, "labels")
    moments, bounds, radii, means = (
        totals[1:] for totals in gather_totals(numbers, len(ids) - 1, intensity, steps, workers)
    )
    length, voxels = units or "px", moments[:, N]
    volume_unit = ATTRIBUTES["volume"].unit(units, labels.ndim)
    columns = [
        Column("label", "Label", "", ids[1:]),
        Column("voxels", "Voxels" if labels.ndim == 3 else "Pixels", "", voxels),
        Column(
            "volume", "Volume" if labels.ndim == 3 else "Area", volume_unit, shapes.volume(moments, steps)
        ),
        Column("mean_intensity", "Mean intensity", "", means),
        Column("non_compactness", "Non-compactness", "", shapes.non_compactness(moments, steps)),
        Column("inscribed_radius", "Inscribed radius", length, radii),
    ]
    axes = list(enumerate("zyx"))[-labels.ndim :]
    for (axis, name), step in zip(axes, steps, strict=True):
        columns.append(
            Column(
                f"centroid_{name}", f"Centroid {name}", length, moments[:, (Z, Y, X)[axis]] / voxels * step
            )
        )
    for axis, name in axes:
        columns.append(Column(f"first_{name}", f"First {name}", "", -bounds[:, 3 + axis]))
        columns.append(Column(f"last_{name}", f"Last {name}", "", bounds[:, axis]))
    return Table(tuple(columns), length)


def with_segment_names(table: Table, objects: np.ndarray, mask: Mask, segments: Sequence[Segment]) -> Table:
    """Add the segment that each object lies in, if there are any."""
    if not segments:
        return table
    counts, labels = mask.binary & (objects != 0), np.zeros(len(table), np.int64)
    labels[np.searchsorted(table["label"], objects[counts])] = mask.labels[counts]
    return with_segment_column(table, labels, segments)
