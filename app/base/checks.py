"""Checks of what callers pass in. Each error says what is allowed."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from napari_maxtree.base.ranges import LONGEST
from napari_maxtree.kernels.grid import CONNECTIVITIES

Choice = TypeVar("Choice")


def check_layout(shape: tuple[int, ...], dtype: np.dtype, name: str = "image") -> None:
    """Accept a non-empty 2-D or 3-D array of real numbers, without reading it."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise TypeError(f"the {name} must hold bool, integers or float16/32/64, not {dtype}")
    if len(shape) not in CONNECTIVITIES:
        advice = "; take one time point or channel at a time" if len(shape) > 3 else ""
        raise ValueError(f"the {name} must be 2-D or 3-D, not {len(shape)}-D with shape {shape}{advice}")
    if 0 in shape:
        raise ValueError(f"the {name} is empty (shape {shape}); every axis needs at least one voxel")


def check_image(image: Any, name: str = "image") -> np.ndarray:
    """Check an image and return it as a NumPy array, not copied if it is one."""
    array = np.asarray(image)
    check_layout(array.shape, array.dtype, name)
    return array


def check_same_shape(other: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """Check a second image, such as a mask, that must have the first one's shape."""
    array = check_image(other, name)
    if array.shape != shape:
        raise ValueError(f"the {name} must have the image's shape {shape}, not {array.shape}")
    return array


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Check an ``out`` array that is to receive a result."""
    if not isinstance(out, np.ndarray) or out.shape != shape or out.dtype.newbyteorder("=") != dtype:
        found = f"{out.dtype} of shape {out.shape}" if isinstance(out, np.ndarray) else type(out).__name__
        raise ValueError(f"out must be a {dtype} array of shape {shape}, not {found}")
    if not out.flags.writeable:
        raise ValueError("out must be writeable, and this array is read-only")


def check_connectivity(connectivity: int | None, ndim: int) -> int:
    """Check a connectivity and return it. ``None`` gives 4 or 6."""
    allowed = CONNECTIVITIES[ndim]
    if connectivity is None:
        return allowed[0]
    if np.ndim(connectivity) != 0 or connectivity not in allowed:
        raise ValueError(f"connectivity must be {either(allowed)} in {ndim}-D, not {connectivity!r}")
    return int(connectivity)


def check_any_connectivity(connectivity: int | None) -> None:
    """Check a connectivity for an image whose number of axes is not yet known."""
    allowed = [each for choices in CONNECTIVITIES.values() for each in choices]
    if connectivity not in (None, *allowed):
        raise ValueError(f"connectivity must be {either(allowed)}, not {connectivity!r}")


def check_spacing(spacing: Any, ndim: int) -> tuple[float, ...]:
    """Return one positive step for each axis. ``None`` is 1, and a single number serves all axes."""
    try:
        steps = np.asarray(1.0 if spacing is None else spacing, np.float64)
    except (TypeError, ValueError, OverflowError):
        steps = np.empty(0)
    if steps.shape not in ((), (ndim,)) or not np.all(np.isfinite(steps) & (steps > 0)):
        raise ValueError(
            f"spacing must be {ndim} positive finite numbers, slowest axis first, not {spacing!r}"
        )
    if steps.max() > LONGEST or steps.min() < 1 / LONGEST:
        raise ValueError(f"spacing must be from {1 / LONGEST:g} to {LONGEST:g}, not {spacing!r}")
    return tuple(np.broadcast_to(steps, ndim).tolist())


def choose(choices: Mapping[str, Choice], name: str, what: str) -> Choice:
    """Look a name up, or list the names that there are."""
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"unknown {what} {name!r}; choose {either(list(choices))}")
    return choices[name]


def either(choices: Sequence[object]) -> str:
    """Join choices as ``"a, b or c"``."""
    *first, last = map(str, choices)
    return f"{', '.join(first)} or {last}" if first else last


def check_diameter_classes(limits: Any) -> None:
    if np.shape(limits) != (2,) or not 0 <= limits[0] <= limits[1]:
        raise ValueError(f"the classes of diameter need two rising limits from 0 up, not {limits!r}")
