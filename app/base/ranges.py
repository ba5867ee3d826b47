"""The range of every number in a recipe. Presets, workspaces, flags and the panel are all checked here."""

import math
from dataclasses import fields
from numbers import Real
from typing import Any, NamedTuple

LONGEST = 1e15  # of a length or a voxel's side, whose inverse is the shortest side: a cube still fits float32
DEEPEST = 16  # tables and lists within each other


class Range(NamedTuple):
    words: str
    low: float = -math.inf
    high: float = math.inf

    def check(self, value: Any, key: str) -> None:
        if not isinstance(value, Real) or not self.low <= value <= self.high:  # type: ignore[operator]
            wanted = f"from {self.low:g} to {self.high:g}"
            if self.high == math.inf:
                wanted = "a number" if self.low == -math.inf else f"{self.low:g} or more"
            raise ValueError(f"{self.words} must be {wanted}, not {str(value)[:30]} (the key {key})")


RANGES = {
    "radius": Range("the radius", 1, 1e6),
    "peaks": Range("the number of peaks", 1, 1e9),
    "criteria.threshold": Range("the threshold"),
    "criteria.upper": Range("the upper threshold"),
    "region.grow": Range("the region's growth", -LONGEST, LONGEST),
    "preparation.smoothing": Range("the smoothing", 0, LONGEST),
    "preparation.floor": Range("the lower clipping limit"),
    "preparation.ceiling": Range("the upper clipping limit"),
    "preparation.background": Range("the background's width", 0, LONGEST),
    "preparation.tubeness": Range("tubeness", 0, 1),
    "preparation.scales": Range("the scales", 1 / LONGEST, LONGEST),
    "pins.level": Range("a pin's level"),
    "separation.floor": Range("the marks' sharing limit"),
    "mask.level": Range("the threshold"),
    "mask.generosity": Range("the generosity", -1, 1),
    "mask.wall": Range("the wall", 0, 1),
    "mask.smoothing": Range("the mask's smoothing", 0, LONGEST),
    "mask.largest_hole": Range("the largest hole", 0),
    "mask.smallest_piece": Range("the smallest piece", 0),
    "measuring.split": Range("the depth of a neck", 0),
    "measuring.diameter": Range("the objects' diameter", 1 / LONGEST, LONGEST),
    "measuring.smallest": Range("the smallest size", 0),
    "measuring.largest": Range("the largest size", 0),
    "measuring.intensity_channel": Range("the intensity channel", 0, 1e6),
    "measuring.prune": Range("the pruning length", 0),
    "measuring.mesh_smoothing": Range("the mesh's smoothing", 0, 1000),
    "measuring.diameter_classes": Range("the classes of diameter", 0),
    "paths.references": Range("a path's references", -LONGEST, LONGEST),
}


def check_ranges(settings: Any, table: str = "") -> None:
    """Check the numbers of a dataclass that a preset has under ``table``."""
    for field in fields(settings):
        key, value = f"{table}.{field.name}".lstrip("."), getattr(settings, field.name)
        if key in RANGES and value is not None:
            for each in value if isinstance(value, tuple) else [value]:
                RANGES[key].check(each, key)
