"""An image, and perhaps a mask, read as keys one block at a time. Neither is ever copied whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_maxtree.kernels.keys import make_keys, make_values
from napari_maxtree.kernels.threads import parallel_map

_KEYS_A_TASK = 1 << 18


@dataclass(frozen=True)
class KeyReader:
    image: np.ndarray  # 3-D
    reverse: bool = False  # for a Min-tree
    mask: np.ndarray | None = None
    nan_values: tuple[Any, Any] = (None, None)  # what NaN stands for in each, if it holds any

    @property
    def vertices_a_voxel(self) -> int:
        return 1 if self.mask is None else 2

    @property
    def key_dtype(self) -> str:
        return f"u{self.image.itemsize}"

    def keys(self, box: tuple[slice, ...]) -> np.ndarray:
        """The box's keys in one layer, or the mask's and then the image's."""
        layers = [without_nan(self.image[box], self.nan_values[0])]
        if self.mask is not None:
            layers.insert(
                0, as_dtype(without_nan(self.mask[box], self.nan_values[1]), self.image.dtype, self.reverse)
            )
        return make_keys(np.array(layers, self.image.dtype.newbyteorder("=")), self.reverse)

    def levels(self, keys: np.ndarray, threads: int) -> np.ndarray:
        """Turn keys into the image's values, in place."""
        dtype = self.image.dtype.newbyteorder("=")
        parts = [keys[start : start + _KEYS_A_TASK] for start in range(0, keys.size, _KEYS_A_TASK)]
        parallel_map(lambda part: make_values(part, dtype, self.reverse), parts, threads)
        return keys.view(dtype)


def as_dtype(values: np.ndarray, dtype: np.dtype, reverse: bool) -> np.ndarray:
    """A mask or marker in the image's dtype, such that ``values >= h`` stays the same set for whole ``h``."""
    if values.dtype == dtype:
        return values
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
