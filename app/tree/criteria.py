"""Selects nodes by their attribute values, and checks thresholds."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES
from napari_maxtree.kernels.tree.passes import in_parts


def passing(values: np.ndarray, threshold: float | None, upper: float | None, threads: int) -> np.ndarray:
    """Return a new selection: the values between the thresholds, or a copy if ``values`` is a selection."""
    if threshold is None and upper is None:
        if values.dtype != bool:
            raise ValueError("give a threshold; only a selection (one bool a node) needs none")
        return values.view(np.uint8) != 0
    return within(values, -math.inf if threshold is None else threshold, upper, threads)


def within(values: np.ndarray, threshold: float, upper: float | None, threads: int = 1) -> np.ndarray:
    """``threshold <= values <= upper``."""
    check_window(threshold, upper)
    passes = np.empty(values.size, bool)

    def bound(number: float, inwards: Callable[[float], int]) -> Any:
        """Round a bound for integers, which spares them a slow and inexact conversion to floats."""
        return inwards(number) if values.dtype.kind in "iu" and math.isfinite(number) else np.float64(number)

    def compare(part: slice) -> None:
        np.greater_equal(values[part], bound(threshold, math.ceil), out=passes[part])
        if upper is not None:
            passes[part] &= values[part] <= bound(upper, math.floor)

    in_parts(compare, values.size, threads)
    return passes


def check_window(threshold: Any, upper: Any = None) -> None:
    for name, bound in (("threshold", threshold), ("upper threshold", math.inf if upper is None else upper)):
        if not isinstance(bound, Real) or math.isnan(bound):
            raise ValueError(f"the {name} must be a number, not {bound!r}")
    if upper is not None and upper < threshold:
        raise ValueError(f"the upper threshold ({upper}) must not be below the threshold ({threshold})")


def check_thresholds(thresholds: Any) -> np.ndarray:
    array = np.asarray(thresholds)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise ValueError("the thresholds must be a 1-D sequence of numbers, none of them NaN")
    return array.astype(np.float64)


def check_node_values(values: Any, num_nodes: int) -> np.ndarray:
    """Check a caller's own attribute array, and lay it out for the kernels."""
    array = np.asarray(values)
    if array.shape != (num_nodes,) or array.dtype.kind not in "biuf" or array.itemsize > 8:
        raise ValueError(
            f"an attribute is a name or one real number for each of the {num_nodes:,} nodes, "
            f"not {array.dtype} of shape {array.shape}"
        )
    return np.require(array, array.dtype.newbyteorder("="), ("C", "A", "W"))


def check_peak_count(count: Any) -> None:
    if not hasattr(count, "__index__") or count < 1:
        raise ValueError(f"the number of peaks must be a whole number from 1 up, not {count!r}")


def check_increasing(attribute: Any, values: np.ndarray, parent: np.ndarray) -> None:
    if not (
        ATTRIBUTES[attribute].increasing if isinstance(attribute, str) else np.all(values[parent] >= values)
    ):
        names = either([name for name, each in ATTRIBUTES.items() if each.increasing])
        raise ValueError(f"peaks are ranked by an increasing attribute, such as {names}")
