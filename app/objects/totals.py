"""The totals of one frame's objects, as numbers and in words."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.tables import Table
from napari_maxtree.objects.counting import Objects


def totals(objects: Objects) -> dict[str, float]:
    sizes, count, counted = objects.table["volume"], len(objects.table), objects.counted
    return {
        "objects": count,
        "volume": float(sizes.sum()),
        "mean_volume": float(sizes.mean()) if count else math.nan,
        "median_volume": float(np.median(sizes)) if count else math.nan,
        "region_volume": counted.searched,
        "volume_fraction": float(sizes.sum()) / counted.searched if counted.searched else math.nan,
        "too_small": counted.too_small,
        "too_large": counted.too_large,
        "on_border": counted.on_border,
    }


def totals_by_region(
    objects: Objects, atlas: Atlas, owners: np.ndarray, volume: np.ndarray, space: np.ndarray
) -> dict[str, np.ndarray]:
    """`totals` in each region. An object counts in its owner, and its ``volume`` where it lies."""
    sizes = atlas.split(objects.table["volume"], owners)
    unknown = np.full(len(atlas), np.nan)
    return dict.fromkeys(totals(objects), unknown) | {
        "objects": np.array([len(each) for each in sizes]),
        "volume": volume,
        "mean_volume": by_region(np.mean, sizes),
        "median_volume": by_region(np.median, sizes),
        "region_volume": space,
        "volume_fraction": np.divide(volume, space, out=unknown.copy(), where=space > 0),
    }


def by_region(summary: Callable[[np.ndarray], float], regions: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([summary(each) if len(each) else math.nan for each in regions], float)


def owning_regions(objects: Objects, atlas: Atlas) -> np.ndarray:
    """For each object, the number of the region that holds most of its voxels."""
    inside, rows = rows_of_voxels(objects)
    pairs, counts = np.unique(rows * (len(atlas) + 1) + atlas.numbers[inside], return_counts=True)
    return commonest(*np.divmod(pairs, len(atlas) + 1), counts)


def commonest(rows: np.ndarray, numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each row, the number that it is paired with most often. In a tie it is the first."""
    order = np.lexsort((-counts, rows))
    return numbers[order[np.unique(rows[order], return_index=True)[1]]]


def least_values(objects: Objects, image: np.ndarray) -> np.ndarray:
    (inside, rows), least = rows_of_voxels(objects), np.full(len(objects.table), np.nan)
    np.fmin.at(least, rows, image[inside])
    return least


def rows_of_voxels(objects: Objects) -> tuple[np.ndarray, np.ndarray]:
    """Where the objects are, and the row of the table for each of those voxels."""
    inside = foreground(labels := objects.counted.labels)
    return inside, np.searchsorted(objects.table["label"], labels[inside])


def describe_totals(objects: Objects) -> str:
    found, unit, kept = totals(objects), size_unit(objects.table), objects.counted
    count = len(objects.table)
    text = counted(count, "object") if count else "No objects"
    if count:
        share, whole = short(100 * found["volume_fraction"], 3), "region" if kept.in_region else "image"
        text += f", {short(found['volume'])} {unit}{' in all' if count > 1 else ''} ({share}% of the {whole})"
    if count > 1:
        text += f", mean {short(found['mean_volume'])}, median {short(found['median_volume'])}"
    reasons = [
        (kept.too_small, f"under {short(kept.smallest)} {unit}"),
        (kept.too_large, f"over {short(kept.largest or 0)} {unit}"),
        (kept.on_border, "on the border"),
    ]
    left_out = ", ".join(f"{number:,} {why}" for number, why in reasons if number)
    return f"{text}. Left out: {left_out}." if left_out else f"{text}."


def size_unit(table: Table) -> str:
    return next(column.unit for column in table.columns if column.name == "volume")
