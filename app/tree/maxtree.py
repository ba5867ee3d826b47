"""`MaxTree` and `MinTree`: checked, documented methods over the kernels."""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base import checks
from napari_maxtree.kernels.grid import as_volume
from napari_maxtree.kernels.threads import parallel_map, thread_count
from napari_maxtree.kernels.tree.attributes import ATTRIBUTES, ImageInfo
from napari_maxtree.kernels.tree.build import build_tree
from napari_maxtree.kernels.tree.extinction import peak_ranks
from napari_maxtree.kernels.tree.measure import Measure, measure
from napari_maxtree.kernels.tree.paint import paint
from napari_maxtree.kernels.tree.passes import accumulate, downwards, inherit_largest, own_ranges
from napari_maxtree.kernels.tree.rules import RULES, Descent, require_parent
from napari_maxtree.kernels.tree.source import KeyReader, nan_value
from napari_maxtree.kernels.tree.spectrum import spectrum
from napari_maxtree.tree import criteria
from napari_maxtree.tree.capacity import check_content_fits, check_fits, check_measure_fits

Attribute = str | ArrayLike
"""An attribute's name, or one value a node."""


class MaxTree:
    """The bright structures of a 2-D or 3-D image, and how they nest.

    A node is a connected component of ``image >= h`` that holds a voxel of value ``h``; its parent is the
    smallest node around it. The tree is built once, keeps no reference to the image, and may be used
    from several threads.

    Parameters
    ----------
    image
        Bool, integers or floats. NaN counts as the lowest value and stays NaN in results.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    spacing
        The size of a voxel along each axis, slowest axis first. By default 1.
    threads
        By default all cores. No result depends on it.
    mask
        Makes a dual-input tree: an image of the same shape that says which voxels belong together.
    progress
        Called with the finished fraction, from the building threads.
    cancel
        Set it from another thread to end the build with `Cancelled`.

    Examples
    --------
    >>> tree = MaxTree([[0, 5, 0, 3, 4, 3]])
    >>> tree.filter("area", 2)
    array([[0, 0, 0, 3, 3, 3]])
    """

    _reverse = False

    def __init__(
        self,
        image: ArrayLike,
        connectivity: int | None = None,
        spacing: Sequence[float] | float | None = None,
        threads: int | None = None,
        *,
        mask: ArrayLike | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        lazy: Any = image
        if hasattr(lazy, "shape") and isinstance(getattr(lazy, "dtype", None), np.dtype):
            checks.check_layout(tuple(lazy.shape), lazy.dtype)  # before a Dask or Zarr array is loaded
            check_fits(tuple(lazy.shape), lazy.dtype, mask is not None, loaded=isinstance(lazy, np.ndarray))
        array = checks.check_image(image)
        self._shape = array.shape
        self._connectivity = checks.check_connectivity(connectivity, array.ndim)
        self._spacing = checks.check_spacing(spacing, array.ndim)
        self._threads = thread_count(threads)
        masking = None if mask is None else as_volume(checks.check_same_shape(mask, array.shape, "mask"))

        nan_values = (nan_value(array), None if masking is None else nan_value(masking))
        source = KeyReader(as_volume(array), self._reverse, masking, nan_values)
        check_content_fits(source, self._connectivity, self._threads)
        self._tree = build_tree(
            source, self._connectivity, self._threads, progress=progress, cancel=cancel
        ).tree
        self._is_nan = None if nan_values[0] is None else np.isnan(array)
        self._cache: dict[object, np.ndarray] = {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of a {self.shape} {self.dtype} image, {self.num_nodes:,} nodes>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def dtype(self) -> np.dtype:
        """The image's, in this machine's byte order."""
        return self._tree.level.dtype

    @property
    def connectivity(self) -> int:
        return self._connectivity

    @property
    def spacing(self) -> tuple[float, ...]:
        return self._spacing

    @property
    def num_nodes(self) -> int:
        return self._tree.parent.size

    @property
    def parent(self) -> np.ndarray:
        """Each node's parent. ``parent[i] < i``, but for node 0: the root, which is its own."""
        return _read_only(self._tree.parent)

    @property
    def level(self) -> np.ndarray:
        """Each node's grey value ``h``."""
        return _read_only(self._tree.level)

    @property
    def node_map(self) -> np.ndarray:
        """The smallest node that holds each voxel. Made on first use, at 4 bytes a voxel."""
        return _read_only(
            self._once("node_map", lambda: self.paint(np.arange(self.num_nodes, dtype=np.uint32)))
        )

    def node_at(self, voxel: Sequence[int]) -> int:
        """``node_map[voxel]``, without making the map."""
        index = tuple(map(operator.index, voxel))
        if len(index) != len(self.shape) or not all(
            0 <= i < n for i, n in zip(index, self.shape, strict=True)
        ):
            raise IndexError(f"voxel {index} lies outside an image of shape {self.shape}")
        return self._tree.node_at((0,) * (3 - len(index)) + index)

    def attribute(self, name: str) -> np.ndarray:
        """One value a node, computed once. An unknown name's error lists the names."""
        return _read_only(self._named(name))

    def select(self, attribute: Attribute, threshold: float, upper: float | None = None) -> np.ndarray:
        """Whether ``threshold <= attribute <= upper`` for each node. Selections combine with ``&``."""
        return criteria.within(self._values(attribute), threshold, upper, self._threads)

    def select_peaks(self, count: int, attribute: Attribute = "height") -> np.ndarray:
        """The ``count`` peaks that an increasing attribute would remove last, and their ancestors."""
        criteria.check_peak_count(count)

        def rank() -> np.ndarray:
            values = self._values(attribute)
            criteria.check_increasing(attribute, values, self._tree.parent)
            return peak_ranks(self._tree, values, self._threads)

        return (self._once(("peaks", attribute), rank) if isinstance(attribute, str) else rank()) < count

    def select_component(self, node: int) -> np.ndarray:
        """A node and all nodes inside it."""
        inside = np.zeros(self.num_nodes, np.uint8)
        inside[self._checked_node(node)] = 1
        downwards(self._tree, self._threads, partial(inherit_largest, self._tree.parent, inside))
        return inside.view(bool)

    def kept(
        self,
        attribute: Attribute,
        threshold: float | None = None,
        rule: str = "direct",
        *,
        upper: float | None = None,
    ) -> np.ndarray:
        """Whether `filter` keeps each node. It always keeps the root."""
        passes = self._passes(attribute, threshold, rule, upper)
        if RULES[rule].needs_parent:
            downwards(self._tree, self._threads, partial(require_parent, self._tree.parent, passes))
        return passes

    def filtered_levels(
        self,
        attribute: Attribute,
        threshold: float | None = None,
        rule: str = "direct",
        *,
        upper: float | None = None,
        residue: bool = False,
    ) -> np.ndarray:
        """What `filter`, or `residue`, gives the voxels of each node."""
        descent = self._descent(attribute, threshold, rule, upper, residue)
        parallel_map(lambda own: descent.visit(*own), own_ranges(self._tree, self._threads), self._threads)
        return descent.result

    def filter(
        self,
        attribute: Attribute,
        threshold: float | None = None,
        rule: str = "direct",
        *,
        upper: float | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """The image without the structures that fail ``threshold <= attribute <= upper``.

        ``attribute`` is a name, one value a node, or a selection, which needs no threshold. ``rule`` is
        direct, min, max, subtractive or viterbi. The result, or ``out``, has the image's shape and dtype.
        """
        descent = self._descent(attribute, threshold, rule, upper, residue=False)
        return self._paint(descent.result, out, descent.visit)

    def residue(
        self,
        attribute: Attribute,
        threshold: float | None = None,
        rule: str = "direct",
        *,
        upper: float | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """What `filter` removes: ``|image - result|``. Signed integers come back unsigned, so it fits."""
        descent = self._descent(attribute, threshold, rule, upper, residue=True)
        return self._paint(descent.result, out, descent.visit)

    def paint(self, values: Attribute, out: np.ndarray | None = None) -> np.ndarray:
        """``values[node_map]``, in parallel. Floats are NaN where the image is."""
        return self._paint(self._values(values), out)

    def spectrum(self, attribute: Attribute, thresholds: ArrayLike) -> np.ndarray:
        """For each threshold, the sum of the subtractive result, NaN left out."""
        return self._spectrum((attribute, thresholds))

    def spectrum_2d(
        self, size: Attribute, size_thresholds: ArrayLike, shape: Attribute, shape_thresholds: ArrayLike
    ) -> np.ndarray:
        """That sum where nodes must reach both thresholds: a row for each size, a column for each shape."""
        return self._spectrum((size, size_thresholds), (shape, shape_thresholds))

    def _passes(
        self, attribute: Attribute, threshold: float | None, rule: str, upper: float | None
    ) -> np.ndarray:
        """A new selection, after the rule's upward pass."""
        from_below = checks.choose(RULES, rule, "rule").from_below
        passes = criteria.passing(self._values(attribute), threshold, upper, self._threads)
        passes[0] = True
        if from_below is not None:
            from_below(self._tree, passes, self._threads)
        return passes

    def _descent(
        self, attribute: Attribute, threshold: float | None, rule: str, upper: float | None, residue: bool
    ) -> Descent:
        """With the shared nodes visited."""
        passes = self._passes(attribute, threshold, rule, upper)
        descent = Descent(RULES[rule], self._tree.parent, self._tree.level, passes, residue)
        descent.visit_shared(self._tree.num_shared, self._threads)
        return descent

    def _paint(
        self,
        values: np.ndarray,
        out: np.ndarray | None,
        prepare: Callable[[int, int], None] | None = None,
        before: np.ndarray | None = None,
    ) -> np.ndarray:
        if out is not None:
            checks.check_out(out, self.shape, values.dtype)
        is_direct = out is not None and out.flags.c_contiguous and out.flags.aligned and out.dtype.isnative
        target = out if out is not None and is_direct else np.empty(self.shape, values.dtype)
        is_kept = is_direct and before is not None and before.dtype == values.dtype
        volume = as_volume(np.asarray(target))
        paint(self._tree, values, volume, self._threads, prepare, before if is_kept else None)
        if self._is_nan is not None and values.dtype.kind == "f":
            np.copyto(target, np.nan, where=self._is_nan)
        if out is None or is_direct:
            return target
        out[...] = target
        return out

    def _spectrum(self, *axes: tuple[Attribute, ArrayLike]) -> np.ndarray:
        checked = [
            (self._values(attribute), criteria.check_thresholds(thresholds)) for attribute, thresholds in axes
        ]
        checked = [
            (values if values.dtype == np.int64 else values.astype(float, copy=False), at)
            for values, at in checked
        ]
        return spectrum(self._tree, self._once("numbers", self._count_numbers), checked, self._threads)

    def _count_numbers(self) -> np.ndarray:
        """Each node's area without its NaN voxels."""
        if self._is_nan is None:
            return self._named("area")
        return accumulate(
            np.bincount(self.node_map[~self._is_nan], minlength=self.num_nodes), self._tree.parent
        )

    def _values(self, attribute: Attribute) -> np.ndarray:
        if isinstance(attribute, str):
            return self._named(attribute)
        return criteria.check_node_values(attribute, self.num_nodes)

    def _checked_node(self, node: int) -> int:
        if not 0 <= operator.index(node) < self.num_nodes:
            raise IndexError(f"there is no node {node}; they go from 0 to {self.num_nodes - 1}")
        return operator.index(node)

    def _named(self, name: str) -> np.ndarray:
        checks.choose(ATTRIBUTES, name, "attribute")

        def compute() -> np.ndarray:
            what = self._measure(name)
            check_measure_fits(self._tree, what.statistic.columns, name)
            return measure(self._tree, what, self._threads)

        return self._once(name, compute)

    def _measure(self, name: str) -> Measure:
        return ATTRIBUTES[name].measure(
            ImageInfo(self._tree.shape, self.spacing, self._reverse, self._tree.level)
        )

    def _once(self, key: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """No lock: one thread's slow attribute must not hold up another's filter, and a tie does no harm."""
        return self._cache[key] if key in self._cache else self._cache.setdefault(key, compute())


class MinTree(MaxTree):
    """The dark structures: components of ``image <= h``. Its filters are closings, and brighten."""

    _reverse = True


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
