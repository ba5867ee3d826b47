"""`MaxTree` and `MinTree`: checked, documented methods over the kernels."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_maxtree.base import checks
from napari_maxtree.base.volume import Spacing, Volume, unpack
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
    smallest node around it. The tree is built once, keeps no reference to the image, and may be used from
    several threads at once. Its properties are read-only.

    Parameters
    ----------
    image
        2-D or 3-D. NaN counts as the lowest value and stays NaN in results.
    connectivity
        4 or 8 in 2-D; 6, 18 or 26 in 3-D. By default 4 or 6.
    spacing
        The voxel size along each axis, or one for all. By default the Volume's, or 1.
    threads
        By default, every core. No result depends on it, not even the nodes' numbers.
    mask
        Makes a dual-input tree: an image of the same shape that says which voxels belong together.
    progress
        Called with the finished fraction, from the working threads, one call at a time.
    cancel
        A ``threading.Event``. Set it to stop the work with `Cancelled`.

    Raises
    ------
    MemoryError
        If the tree would not fit in the free memory, or the image has more than 2³² − 1 voxels (half that
        with a mask). Use `filter_chunked` then.

    Examples
    --------
    >>> tree = mt.MaxTree([[0, 5, 0, 3, 4, 3]])
    >>> tree.filter("area", 2)
    array([[0, 0, 0, 3, 3, 3]])
    >>> tree.filter(tree.select("area", 1, upper=1) & (tree.level > 4))
    array([[0, 5, 0, 0, 0, 0]])
    """

    _reverse = False

    def __init__(
        self,
        image: Volume | ArrayLike,
        connectivity: int | None = None,
        spacing: Spacing = None,
        threads: int | None = None,
        *,
        mask: Volume | ArrayLike | None = None,
        progress: Callable[[float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        lazy, spacing = unpack(image, spacing)
        if hasattr(lazy, "shape") and isinstance(getattr(lazy, "dtype", None), np.dtype):
            checks.check_layout(tuple(lazy.shape), lazy.dtype)  # before a Dask or Zarr array is loaded
            check_fits(tuple(lazy.shape), lazy.dtype, mask is not None, loaded=isinstance(lazy, np.ndarray))
        array = checks.check_image(lazy)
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
        """The image's shape."""
        return self._shape

    @property
    def dtype(self) -> np.dtype:
        """The image's dtype, in this machine's byte order."""
        return self._tree.level.dtype

    @property
    def connectivity(self) -> int:
        """The number of neighbours that a voxel has."""
        return self._connectivity

    @property
    def spacing(self) -> tuple[float, ...]:
        """The voxel size along each axis."""
        return self._spacing

    @property
    def num_nodes(self) -> int:
        """The number of nodes."""
        return self._tree.parent.size

    @property
    def parent(self) -> np.ndarray:
        """Each node's parent. Node 0 is the root and its own parent; for the others ``parent[i] < i``.

        No other order is promised.
        """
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
        """Look up one entry of `node_map`, without making the map.

        Parameters
        ----------
        voxel
            An index for each axis.

        Returns
        -------
        int
            The smallest node that holds the voxel.
        """
        index = tuple(map(operator.index, voxel))
        if len(index) != len(self.shape) or not all(
            0 <= i < n for i, n in zip(index, self.shape, strict=True)
        ):
            raise IndexError(f"voxel {index} lies outside an image of shape {self.shape}")
        return self._tree.node_at((0,) * (3 - len(index)) + index)

    def attribute(self, name: str) -> np.ndarray:
        """Measure every node. Each attribute is computed once.

        Parameters
        ----------
        name
            Such as ``"area"`` (in voxels), ``"volume"`` (in the spacing's unit) or ``"non_compactness"``. The
            error for an unknown name lists them all.

        Returns
        -------
        numpy.ndarray
            One value per node, read-only.
        """
        return _read_only(self._named(name))

    def select(self, attribute: Attribute, threshold: float, upper: float | None = None) -> np.ndarray:
        """Select the nodes with ``threshold <= attribute <= upper``.

        Parameters
        ----------
        attribute, threshold, upper
            As in `filter`.

        Returns
        -------
        numpy.ndarray
            A selection: one bool per node. Combine selections with ``&``, ``|`` and ``~``.
        """
        return criteria.within(self._values(attribute), threshold, upper, self._threads)

    def select_peaks(self, count: int, attribute: Attribute = "height") -> np.ndarray:
        """Select the most significant peaks and their ancestors.

        Parameters
        ----------
        count
            The number of peaks.
        attribute
            An increasing attribute. The peaks that it would remove last are chosen.

        Returns
        -------
        numpy.ndarray
            A selection: one bool per node.
        """
        criteria.check_peak_count(count)

        def rank() -> np.ndarray:
            values = self._values(attribute)
            criteria.check_increasing(attribute, values, self._tree.parent)
            return peak_ranks(self._tree, values, self._threads)

        return (self._once(("peaks", attribute), rank) if isinstance(attribute, str) else rank()) < count

    def select_component(self, node: int) -> np.ndarray:
        """Select a node and all nodes inside it.

        Parameters
        ----------
        node
            Its number, as from `node_at`.

        Returns
        -------
        numpy.ndarray
            A selection: one bool per node.
        """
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
        """Tell which nodes `filter` keeps. It always keeps the root.

        Parameters
        ----------
        attribute, threshold, rule, upper
            As in `filter`.

        Returns
        -------
        numpy.ndarray
            A selection: one bool per node.
        """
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
        """Compute the filter's output for each node, without painting an image.

        Parameters
        ----------
        attribute, threshold, rule, upper
            As in `filter`.
        residue
            Give the values of `residue` instead.

        Returns
        -------
        numpy.ndarray
            One grey value per node.
        """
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
        """Remove the structures that fail ``threshold <= attribute <= upper``.

        Parameters
        ----------
        attribute
            A name, your own array of one number per node, or a selection, which needs no threshold.
        threshold, upper
            The least and the greatest value that pass, in the attribute's unit.
        rule
            ``"direct"``, ``"min"``, ``"max"``, ``"subtractive"`` or ``"viterbi"``.
        out
            An array of the result's shape and dtype to write into.

        Returns
        -------
        numpy.ndarray
            The filtered image, with the input's shape and dtype.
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
        """Compute what `filter` removes.

        Parameters
        ----------
        attribute, threshold, rule, upper, out
            As in `filter`.

        Returns
        -------
        numpy.ndarray
            ``|image - filtered|``. Signed integers come back unsigned, so that it fits.
        """
        descent = self._descent(attribute, threshold, rule, upper, residue=True)
        return self._paint(descent.result, out, descent.visit)

    def paint(self, values: Attribute, out: np.ndarray | None = None) -> np.ndarray:
        """Make the image in which each voxel has its node's value.

        Parameters
        ----------
        values
            An attribute's name, or one number per node.
        out
            As in `filter`.

        Returns
        -------
        numpy.ndarray
            ``values[node_map]``. Floats are NaN where the image is.
        """
        return self._paint(self._values(values), out)

    def spectrum(self, attribute: Attribute, thresholds: ArrayLike) -> np.ndarray:
        """Compute a pattern spectrum: the sum of the subtractive filter's result at each threshold.

        Parameters
        ----------
        attribute
            As in `filter`.
        thresholds
            In the attribute's unit, in any order.

        Returns
        -------
        numpy.ndarray
            A sum of grey values for each threshold, without NaN; differences give the mass in each bin. Exact
            int64 where the image's type and size rule out an overflow, and else float64.
        """
        return self._spectrum((attribute, thresholds))

    def spectrum_2d(
        self, size: Attribute, size_thresholds: ArrayLike, shape: Attribute, shape_thresholds: ArrayLike
    ) -> np.ndarray:
        """Compute `spectrum` for nodes that must reach two thresholds.

        Parameters
        ----------
        size, shape
            Two attributes.
        size_thresholds, shape_thresholds
            The thresholds of each.

        Returns
        -------
        numpy.ndarray
            A row for each size and a column for each shape.
        """
        return self._spectrum((size, size_thresholds), (shape, shape_thresholds))

    def _passes(
        self, attribute: Attribute, threshold: float | None, rule: str, upper: float | None
    ) -> np.ndarray:
        """Return a new selection of the nodes that pass, after the rule's upward pass."""
        from_below = checks.choose(RULES, rule, "rule").from_below
        passes = criteria.passing(self._values(attribute), threshold, upper, self._threads)
        passes[0] = True
        if from_below is not None:
            from_below(self._tree, passes, self._threads)
        return passes

    def _descent(
        self, attribute: Attribute, threshold: float | None, rule: str, upper: float | None, residue: bool
    ) -> Descent:
        """Start the rule's downward pass, and visit the nodes that the threads share."""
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
        """Cache a result. There is no lock, so that a slow attribute never holds up another thread."""
        return self._cache[key] if key in self._cache else self._cache.setdefault(key, compute())


class MinTree(MaxTree):
    """The dark structures: components of ``image <= h``. Its filters are closings, and brighten.

    Parameters
    ----------
    image, connectivity, spacing, threads, mask, progress, cancel
        As in `MaxTree`, whose methods it has.

    Examples
    --------
    >>> mt.MinTree([[9, 2, 9, 4, 4]]).filter("area", 2)
    array([[9, 9, 9, 4, 4]])
    """

    _reverse = True


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
