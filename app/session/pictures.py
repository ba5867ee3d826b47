"""Paints a tree's nodes into images to display: in full, or as coarse drafts while λ moves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from napari_maxtree.base.contrast import Projection, display_limits, finite_range, haze_level, sample_rays
from napari_maxtree.kernels.display.coarse import Tips, find_tips, paint_coarsely
from napari_maxtree.kernels.threads import thread_count
from napari_maxtree.scene.bricks import Bricks, Cell, brick_side, reduce_cells
from napari_maxtree.scene.rays import compile_ray_kernels
from napari_maxtree.separation.painting import heights, paint_without
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.tree.maxtree import MaxTree

_GPU_DTYPES = (np.bool_, np.uint8, np.uint16, np.float32)

# For each tree: what the marks took away, and the tips for each shape of cell.
_tips: WeakKeyDictionary[MaxTree, tuple[np.ndarray | None, dict[Cell, Tips]]] = WeakKeyDictionary()


@dataclass(eq=False)
class Picture:
    """An image to display, and the range of its values.

    The view may need only ``texture``: the same voxels where no user can reach them, in float32 for a type
    that a GPU cannot take; or in a *draft* one value for each ``cell`` of them. Then ``array`` is blank until
    `complete` is called, which most frames of a drag never need.
    """

    array: np.ndarray
    limits: tuple[float, float]
    texture: np.ndarray | None = None
    fill: Callable[[], object] | None = None
    cell: Cell | None = None
    projection: Projection = None  # the view that it was painted for
    bricks: Bricks | None = None
    _windows: dict[Projection, tuple[float, float]] = field(default_factory=dict, repr=False)
    _rays: dict[Projection, np.ndarray] = field(default_factory=dict, repr=False)
    _hazes: dict[bool, float] = field(default_factory=dict, repr=False)

    @property
    def shown(self) -> np.ndarray:
        return self.array if self.texture is None else self.texture

    def complete(self) -> None:
        if fill := self.fill:
            fill()
            self.fill = None

    def to_slice(self, in_3d: bool) -> np.ndarray | None:
        """The texture, if slicing it saves painting or converting the array; else None."""
        if self.texture is None or self.cell:
            return None
        is_wanted = self.fill is not None if self.texture.dtype == self.array.dtype else in_3d
        return self.texture if is_wanted else None

    def find_bricks(self, darkest: bool) -> Bricks:
        """The bricks, if need be by a pass over what the view is given."""
        if self.bricks is None or self.bricks.darkest != darkest:
            self.bricks = Bricks.of(self.shown, self.cell or (1, 1, 1), darkest)
        return self.bricks

    def haze(self, darkest: bool) -> float:
        if darkest not in self._hazes:
            self._hazes[darkest] = haze_level(self._sampled("min" if darkest else "max"), darkest)
        return self._hazes[darkest]

    def window(self, projection: Projection) -> tuple[float, float]:
        """The contrast limits that suit a view."""
        if projection not in self._windows:
            rays = self._sampled(projection) if projection and self.shown.ndim == 3 else None
            self._windows[projection] = display_limits(self.shown, projection, self.limits, rays)
        return self._windows[projection]

    def _sampled(self, projection: Projection) -> np.ndarray:
        if projection not in self._rays:
            self._rays[projection] = sample_rays(self.shown, projection)
        return self._rays[projection]


@dataclass(frozen=True)
class Painter:
    """Paints a tree for a view: slices or a ``projection``, and with a ``cell`` as a draft."""

    tree: MaxTree
    buffers: Buffers
    projection: Projection = None
    cell: Cell | None = None
    gone: np.ndarray | None = None  # what the marks take away
    residue: bool = False

    def grey(self, values: np.ndarray, trend: Projection = None) -> Picture:
        """Paint a value for each node. A ``trend`` says that they only rise ("max") or fall to the leaves."""
        tree, limits = self.tree, finite_range(values)
        if self.residue and self.gone is not None:
            limits, trend = finite_range(heights(tree)), None
        array = self.buffers.take(tree.shape, values.dtype)
        fill = partial(paint_without, tree, self.gone, values, array, self.residue)
        picture = Picture(array, limits, None, fill, projection=self.projection)
        needs_floats = values.dtype not in _GPU_DTYPES
        suits_gpu = not needs_floats or _suits_float32(*limits)
        darkest, by_node = self.projection == "min", values.astype("f4") if values.dtype == "f2" else values
        if self.cell and suits_gpu:
            if trend == self.projection:
                coarse = self._from_tips(by_node, self.cell, darkest)
            else:
                picture.complete()
                coarse = reduce_cells(array, self.cell, darkest)
            picture.texture, picture.cell = coarse.astype("f4") if needs_floats else coarse, self.cell
        elif self.projection and needs_floats and suits_gpu:
            picture.texture = self._texture(values.astype("f4"))
        elif self.gone is None:
            picture.texture = self._texture(values)
            picture.fill = partial(np.copyto, array, picture.texture)
        else:
            picture.complete()
        if self.projection and len(tree.shape) == 3 and suits_gpu:
            compile_ray_kernels()
            # Finding the tips costs several passes, which pays only from the second picture on.
            if not picture.cell and trend == self.projection and self._was_painted():
                extremes = self._from_tips(by_node, brick_side(tree.shape), darkest)
                picture.bricks = Bricks(extremes, picture.shown, darkest=darkest)
            else:
                picture.find_bricks(darkest)
            picture.haze(darkest)
        picture.window(self.projection)  # now, off the GUI thread
        return picture

    def colours(self, colours: np.ndarray) -> Picture:
        """Paint an opaque RGBA colour for each node. A draft takes the lightest of each cell's peaks."""
        packed = self.buffers.take(self.tree.shape, np.dtype(np.uint32))
        fill = partial(paint_without, self.tree, self.gone, colours.view(np.uint32)[:, 0], packed)
        array = packed[..., None].view(np.uint8)
        if not self.cell:
            fill()
            return Picture(array, (0, 255))
        ranked = colours.copy()  # alpha is the highest byte, so it can hold the rank
        ranked[:, 3] = colours[:, 0] // 5 + colours[:, 1] // 3 * 2 + colours[:, 2] // 14
        texture = self._from_tips(ranked.view("<u4")[:, 0], self.cell, darkest=False)[..., None].view(
            np.uint8
        )
        texture[..., 3] = 255
        return Picture(array, (0, 255), texture, fill, self.cell)

    def _texture(self, values: np.ndarray) -> np.ndarray:
        if self.gone is None:
            return self.buffers.painted(self.tree, values)
        out = self.buffers.take(self.tree.shape, values.dtype)
        return paint_without(self.tree, self.gone, values, out, self.residue)

    def _was_painted(self) -> bool:
        """Whether the tree was painted before with the same marks. Afterwards it counts as painted."""
        if self.tree in _tips and _tips[self.tree][0] is self.gone:
            return True
        _tips[self.tree] = self.gone, {}
        return False

    def _from_tips(self, values: np.ndarray, cell: Cell, darkest: bool) -> np.ndarray:
        self._was_painted()
        tree, threads, found = self.tree, thread_count(None), _tips[self.tree][1]
        if cell not in found:
            numbers = np.arange(1, tree.num_nodes + 1, dtype=np.uint32)
            numbers = paint_without(tree, self.gone, numbers, self.buffers.take(tree.shape, numbers.dtype))
            found[cell] = find_tips(numbers, cell, threads)
        return paint_coarsely(found[cell], values, darkest, threads)


def _suits_float32(low: float, high: float) -> bool:
    """Whether float32 resolves enough grey levels in this range."""
    return 1e-30 < max(-low, high) < min(1e30, 1e4 * (high - low))
