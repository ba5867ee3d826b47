"""The totals of one frame's objects, as numbers and in words."""

import math

import numpy as np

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
