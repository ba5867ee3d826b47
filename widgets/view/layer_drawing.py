"""Draws some of napari's layers with our own shaders. Nothing about them is changed between frames."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QObject, Signal
from vispy.gloo import gl

from napari_maxtree.scene.rays import Rays
from napari_maxtree.scene.visibility import Visibility
from napari_maxtree.widgets.base.napari_private import layer_nodes, scene_canvas, texture_grid
from napari_maxtree.widgets.base.vispy_private import apply_blending, volume_texture
from napari_maxtree.widgets.view.ray_caster import SHADES, LayerVolume, LitScene, RayCaster, Result, Target

Drawings = dict[Any, Callable[[], object]]  # what to do in place of each vispy node's own drawing

_WRITES_DEPTH = ("opaque", "translucent")


class Staging(NamedTuple):
    """A lit scene, and the layers that it stands in for. It lies on the first of them."""

    scene: LitScene
    layers: Sequence[Layer]
    result: Image | None
    darkest: bool
    hues: Image | None


class SlicePicture(NamedTuple):
    """RGB that is drawn in place of the first layer's slice. The other layers are left out."""

    pixels: np.ndarray
    layers: Sequence[Image]


class LayerDrawing(QObject):
    """Draws what ``staging`` and ``slicing`` give, and the projections of layers that have ``bricks``.

    After a ``failure`` it leaves everything to napari.
    """

    failed = Signal()

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._scene = viewer, scene_canvas(viewer)
        self.staging: Callable[[], Staging | None] = lambda: None
        self.slicing: Callable[[], SlicePicture | None] = lambda: None
        self.failure = ""
        self._shrink, self._is_rough = 1.0, False
        self.caster = RayCaster(self._scene.context)
        self._draw_plainly, self._scene.draw_visual = self._scene.draw_visual, self._draw
        viewer.layers.events.removed.connect(self._release)

    @contextmanager
    def coarsely(self, shrink: float, is_rough: bool) -> Iterator[None]:
        """Meanwhile, draw our volumes with pixels ``shrink`` times as wide, perhaps with fewer samples."""
        self._shrink, self._is_rough = shrink, is_rough
        try:
            yield
        finally:
            self._shrink, self._is_rough = 1.0, False

    def draws_all(self) -> bool:
        """Whether no visible volume is left to napari."""
        staged = staging.layers if (staging := self.staging()) else ()
        return not self.failure and all(
            layer in staged or self._is_projected(layer)
            for layer, node in layer_nodes(self._viewer).items()
            if node.visible and volume_texture(node) is not None
        )

    def recolours(self) -> bool:
        """Whether a layer is drawn in other colours than its own."""
        return (
            not self.failure
            and (self.staging() if self._viewer.dims.ndisplay == 3 else self.slicing()) is not None
        )

    def visibility(self, spacing: Sequence[float]) -> Visibility | None:
        """What hides what in the lit view, if that is on show."""
        if self.failure or (staging := self.staging()) is None:
            return None
        scene = staging.scene
        return Visibility(scene.appearance, scene.shape, spacing, scene.anatomy, scene.face)

    def _is_projected(self, layer: Layer) -> bool:
        """Whether our shader gives the very picture that napari's would."""
        if self.failure or not hasattr(layer, "bricks") or layer.rgb or layer.ndim != 3:
            return False
        has_extremes = any(
            getattr(layer.colormap, end, None) is not None for end in ("low_color", "high_color")
        )
        return (
            layer.rendering in ("mip", "minip")
            and layer.depiction == "volume"
            and layer.interpolation3d in ("linear", "nearest")
            and not has_extremes
            and not any(plane.enabled for plane in layer.experimental_clipping_planes)
        )

    def _release(self) -> None:
        self.caster.release()

    def _draw(self, visual: Any, event: Any = None) -> None:
        drawings = self._drawings if self._viewer.dims.ndisplay == 3 else self._slice_drawings
        ours = {} if self.failure else drawings()
        if self._scene.scene.picking:  # vispy would take our colour for no visual's, and drop the drag
            ours = dict.fromkeys(ours, lambda: None)
        with _replaced(ours):
            self._draw_plainly(visual, event)

    def _slice_drawings(self) -> Drawings:
        picture, nodes = self.slicing(), layer_nodes(self._viewer)
        if picture is None or not all(layer in nodes for layer in picture.layers):
            return {}
        first, *others = (nodes[layer] for layer in picture.layers)
        skipped: Drawings = {node: lambda: None for node in others}
        return skipped | {first: partial(self._guarded, self._show_slice, picture, first)}

    def _show_slice(self, picture: SlicePicture, node: Any) -> None:
        to_clip = node.transforms.get_transform("visual", "render").map(np.eye(4)).T[[0, 1, 3]][:, [0, 1, 3]]
        to_shares = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 2]]) / 2 @ to_clip
        placing = np.linalg.inv(to_shares * (*picture.pixels.shape[1::-1], 1))
        smooth = picture.layers[0].interpolation2d != "nearest"
        self.caster.show_slice(picture.pixels, placing, _viewport(), _seen(node), smooth)

    def _drawings(self) -> Drawings:
        nodes = {layer: node for layer, node in layer_nodes(self._viewer).items() if node.visible}
        volumes = {layer: node for layer, node in nodes.items() if volume_texture(node) is not None}
        drawings: Drawings = {
            node: partial(self._guarded, self._project, layer, node)
            for layer, node in volumes.items()
            if self._is_projected(layer)
        }
        staging = self.staging()
        if staging is not None and all(layer in volumes for layer in staging.layers):
            drawings |= self._lit_drawings(staging, nodes, drawings)
        for node in drawings.keys() & volumes.values():  # or its uploads would wait, and pile up
            self._scene.context.glir.associate(volume_texture(node).glir)
        return drawings

    def _lit_drawings(self, staging: Staging, nodes: dict[Layer, Any], others: Drawings) -> Drawings:
        """The volume comes after all that has a depth, to end its rays there, and before what lies on top."""
        first = nodes[staging.layers[0]]
        beside = [
            each for each in self._viewer.layers if each in nodes and nodes[each].parent is first.parent
        ]
        ours = [each for each in beside if each in staging.layers]
        solid = [each for each in beside if each not in ours and each.blending in _WRITES_DEPTH]
        last = max(ours + solid, key=beside.index)
        between = beside[beside.index(ours[0]) : beside.index(last)]
        on_top = [each for each in between if each not in ours + solid]
        steps = [
            *([] if last in ours else [others.get(nodes[last], nodes[last].draw)]),
            partial(self._guarded, self._light, staging, nodes, bool(solid)),
            *(others.get(nodes[each], nodes[each].draw) for each in on_top),
        ]
        skipped: Drawings = {nodes[each]: lambda: None for each in ours + on_top}
        return skipped | {nodes[last]: lambda: [step() for step in steps]}

    def _guarded(self, draw: Callable[..., None], *arguments: Any) -> None:
        if self.failure:
            return
        self._scene.context.flush_commands()  # an error would lose napari's commands with ours
        try:
            draw(*arguments)
        except RuntimeError as error:  # as vispy reports all that OpenGL refuses
            self.failure = str(error).strip().splitlines()[0].rstrip(":")
            self.failed.emit()

    def _project(self, layer: Any, node: Any) -> None:
        target, darkest = self._target(layer, node, layer.level_shapes[0]), layer.rendering == "minip"
        result = self._result(layer, node, darkest)
        result.volume.texture.interpolation = "nearest" if self._is_rough else layer.interpolation3d
        colours = layer.colormap.map(SHADES[:: -1 if darkest else 1] ** layer.gamma) * (
            1,
            1,
            1,
            layer.opacity,
        )
        step, cuts_off = node.relative_step_size, layer.blending.startswith("translucent")
        if not target.rays.are_blind:
            self.caster.project(target, result, colours, step, cuts_off, partial(apply_blending, node))

    def _light(self, staging: Staging, nodes: dict[Layer, Any], has_geometry: bool) -> None:
        first, result, hues = staging.layers[0], staging.result, staging.hues
        scene = staging.scene._replace(has_geometry=has_geometry)
        if result is not None:
            scene = scene._replace(result=self._result(result, nodes[result], staging.darkest))
            volume_texture(nodes[result]).interpolation = "linear"
        if hues is not None:
            scene = scene._replace(hues=self._volume(hues, nodes[hues]))
            volume_texture(nodes[hues]).interpolation = "linear"
        if not (target := self._target(first, nodes[first], scene.shape)).rays.are_blind:
            self.caster.light(target, scene)

    def _result(self, layer: Any, node: Any, darkest: bool) -> Result:
        bricks = layer.bricks(darkest) if hasattr(layer, "bricks") else None
        return Result(self._volume(layer, node), bricks, tuple(layer.contrast_limits), darkest)

    def _volume(self, layer: Layer, node: Any) -> LayerVolume:
        texture = volume_texture(node)
        placing = np.diag([*(1 / np.array(texture.shape[2::-1])), 1])
        placing[:3, 3] = placing.diagonal()[:3] / 2
        texel = tuple(round(each) for each in texture_grid(layer)[0][-3:])
        return LayerVolume(texture, placing @ self._to_texels(layer), texel, texture.clim_normalized)

    def _to_texels(self, layer: Layer) -> np.ndarray:
        """From a voxel's (x, y, z, 1) to the node's coordinates, whose axes are in the order of display."""
        (scale, first), dims, matrix = texture_grid(layer), self._viewer.dims, np.zeros((4, 4))
        for row, axis in enumerate(np.array(dims.displayed[::-1]) - dims.ndim):
            matrix[row, -1 - axis], matrix[row, 3] = 1 / scale[axis], -first[axis] / scale[axis]
        matrix[3, 3] = 1
        return matrix

    def _target(self, layer: Layer, node: Any, shape: Sequence[int]) -> Target:
        size, to_texels = _viewport(), self._to_texels(layer)
        to_clip = node.transforms.get_transform("visual", "render").map(np.eye(4)).T @ to_texels
        to_world = (node.transform.matrix.T @ to_texels)[:3, :3]
        rays = Rays(to_clip, to_world, shape, [math.ceil(each / self._shrink) for each in size])
        return Target(rays, size, _seen(node), self._is_rough)


def _viewport() -> tuple[int, ...]:
    return tuple(gl.glGetParameter(gl.GL_VIEWPORT)[2:])


def _seen(node: Any) -> np.ndarray:
    """The left, bottom, right and top of a node's cell of the grid, as shares of the picture."""
    box = node.parent.parent
    corners = box.transforms.get_transform("visual", "render").map([(0, 0), box.size])[:, :2] / 2 + 0.5
    return np.concatenate([corners.min(axis=0), corners.max(axis=0)])


@contextmanager
def _replaced(drawings: Drawings) -> Iterator[None]:
    for node, drawing in drawings.items():
        node.draw = drawing
    try:
        yield
    finally:
        for node in drawings:
            del node.draw
