"""An image, and perhaps a mask, read as keys one block at a time. Neither is ever copied whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_maxtree.kernels.keys import from_keys, to_keys


@dataclass(frozen=True)
class Source:
    image: np.ndarray  # 3-D
    reverse: bool = False  # for a Min-tree
    mask: np.ndarray | None = None
    nan_values: tuple[Any, Any] = (None, None)  # what NaN stands for in each, if it holds any

    def keys(self, box: Sequence[slice]) -> np.ndarray:
        """The box's keys in one layer, or the mask's and then the image's."""
        values = without_nan(self.image[tuple(box)], self.nan_values[0])[np.newaxis]
        if self.mask is not None:
            mask = as_dtype(
                without_nan(self.mask[tuple(box)], self.nan_values[1]), values.dtype, self.reverse
            )
            values = np.concatenate((mask[np.newaxis], values))
        return to_keys(values, self.reverse)

    def levels(self, keys: np.ndarray) -> np.ndarray:
        return from_keys(keys, self.image.dtype, self.reverse)


def as_dtype(values: np.ndarray, dtype: np.dtype, reverse: bool) -> np.ndarray:
    """A mask or marker in the image's dtype, such that ``values >= h`` stays the same set for whole ``h``."""
    dtype = dtype.newbyteorder("=")
    if dtype.kind == "f" or np.can_cast(values.dtype, dtype):
        with np.errstate(over="ignore"):
            return values.astype(dtype, copy=False)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if values.dtype.kind == "f":
        values = (np.ceil if reverse else np.floor)(values, dtype=np.float64)
    too_low, too_high = values <= low, values >= high
    cast = np.where(too_low | too_high, 0, values).astype(dtype)
    cast[too_low], cast[too_high] = low, high
    return cast


def nan_value(image: np.ndarray) -> Any:
    """What NaN is filtered as: the lowest other value. ``None`` if the image holds no NaN."""
    if image.dtype.kind != "f" or not np.isnan(image.min()):
        return None
    lowest = np.fmin.reduce(image, axis=None)
    return image.dtype.type(0) if np.isnan(lowest) else lowest


def without_nan(values: np.ndarray, replacement: Any) -> np.ndarray:
    return values if replacement is None else np.where(np.isnan(values), replacement, values)
