"""What the objects of one frame add up to, as a row and in words."""

import math

import numpy as np

from napari_maxtree.base.wording import short
from napari_maxtree.files.tables import Provenance, Rows, Table
from napari_maxtree.objects.counting import Objects


def totals(objects: Objects) -> dict[str, float]:
    sizes, count = objects.table["volume"], len(objects.table)
    return {
        "objects": count,
        "volume": float(sizes.sum()),
        "mean_volume": float(sizes.mean()) if count else math.nan,
        "median_volume": float(np.median(sizes)) if count else math.nan,
        "region_volume": objects.searched,
        "volume_fraction": float(sizes.sum()) / objects.searched if objects.searched else math.nan,
        "too_small": objects.too_small,
        "too_large": objects.too_large,
        "on_border": objects.on_border,
    }


def total_rows(objects: Objects, origin: Provenance) -> Rows:
    columns = {name: np.array([value]) for name, value in totals(objects).items()}
    return Rows(columns, objects.table.length_unit, origin)


def describe_totals(objects: Objects) -> str:
    found, unit, measuring = totals(objects), size_unit(objects.table), objects.measuring
    count = len(objects.table)
    text = f"{count:,} object{'s' * (count != 1)}" if count else "No objects"
    if count:
        share, whole = short(100 * found["volume_fraction"], 3), "region" if objects.in_region else "image"
        text += f", {short(found['volume'])} {unit}{' in all' * (count > 1)} ({share}% of the {whole})"
    if count > 1:
        text += f", mean {short(found['mean_volume'])}, median {short(found['median_volume'])}"
    reasons = [
        (objects.too_small, f"under {short(measuring.smallest or 0)} {unit}"),
        (objects.too_large, f"over {short(measuring.largest or 0)} {unit}"),
        (objects.on_border, "on the border"),
    ]
    left_out = ", ".join(f"{number:,} {why}" for number, why in reasons if number)
    return f"{text}. Left out: {left_out}." if left_out else f"{text}."


def size_unit(table: Table) -> str:
    return next(column.unit for column in table.columns if column.name == "volume")
