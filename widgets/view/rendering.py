"""Drawing the canvas's scene into textures: at another size, turned, or for one eye."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from napari import Viewer
from vispy import gloo

from napari_maxtree.widgets.base.napari_private import layer_nodes, scene_canvas, view_boxes
from napari_maxtree.widgets.base.vispy_private import volume_texture

STEREO_MODES = {
    "red-cyan": ("Red-cyan", "For glasses with red over the left eye."),
    "parallel": ("Side by side", "The left eye's picture on the left, for a stereoscope or a 3-D screen."),
    "crossed": ("Cross-eyed", "The left eye's picture on the right, for looking with crossed eyes."),
}
EYE_MILLIMETRES = 40
_SCREEN_MILLIMETRES = 600  # from the eyes
_PROJECTIONS = ("mip", "minip", "attenuated_mip")  # a lit surface needs smooth gradients
# In voxels. A round step would land on their borders, where rounding loses them.
_ROUGH_STEP = 0.93

# From an eye's colour to what its filter should get. Red gets the lightness, so that blue shows in both eyes.
_ALL = np.eye(3, dtype=np.float32)
_RED = np.array([[0.3, 0, 0], [0.59, 0, 0], [0.11, 0, 0]], np.float32)
_CYAN = np.array([[0, 0.3, 0.3], [0, 0.7, 0], [0, 0, 0.7]], np.float32)

_VERTEX_SHADER = """
attribute vec2 corner;
uniform vec4 place;
varying vec2 at;
void main() {
    at = corner;
    gl_Position = vec4(2.0 * (place.xy + corner * place.zw) - 1.0, 0.0, 1.0);
}
"""
_FRAGMENT_SHADER = """
uniform sampler2D picture;
uniform mat3 tint;
varying vec2 at;
void main() {
    gl_FragColor = vec4(tint * texture2D(picture, at).rgb, 1.0);
}
"""


class CanvasRect(NamedTuple):
    """A rectangle in the canvas's pixels, from its top left corner."""

    left: float
    top: float
    width: float
    height: float


class Eye(NamedTuple):
    shear: float  # how far a point moves to the right for each unit that it lies behind the view's centre
    tint: np.ndarray
    half: int = 0  # which picture of a pair it goes into


@dataclass(frozen=True)
class Stereo:
    mode: str
    eye_millimetres: float = EYE_MILLIMETRES

    @property
    def is_pair(self) -> bool:
        return self.mode != "red-cyan"


def eyes_of(stereo: Stereo | None) -> list[Eye]:
    if stereo is None:
        return [Eye(0.0, _ALL)]
    shear = stereo.eye_millimetres / 2 / _SCREEN_MILLIMETRES
    if not stereo.is_pair:
        return [Eye(-shear, _RED), Eye(shear, _CYAN)]
    crossed = stereo.mode == "crossed"
    return [Eye(-shear, _ALL, int(crossed)), Eye(shear, _ALL, int(not crossed))]


class Renderer:
    """Draws the scene off screen. The canvas's OpenGL context must be current, as it is in a draw."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._scene = viewer, scene_canvas(viewer)
        self._texture = gloo.Texture2D((1, 1, 4), interpolation="linear")
        self._buffer = gloo.FrameBuffer(self._texture, gloo.RenderBuffer((1, 1)))
        self._program = gloo.Program(_VERTEX_SHADER, _FRAGMENT_SHADER)
        self._program["corner"] = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], np.float32)
        self._program["picture"] = self._texture

    def show(self, eyes: list[Eye], source: CanvasRect, shrink: float) -> None:
        """Fill the canvas with each eye's view of ``source``, drawn with pixels ``shrink`` times as wide."""
        scene, halves = self._scene, 1 + max(eye.half for eye in eyes)
        width, height = scene.physical_size
        size = math.ceil(width / halves / shrink), math.ceil(height / shrink)
        scene.context.clear(color="black", depth=True)
        for eye in eyes:
            with self._sampled_roughly(shrink > 1), self._drawn(source, size, eye.shear):
                pass
            self._program["place"] = eye.half / halves, 0, 1 / halves, 1
            self._program["tint"] = eye.tint
            scene.context.set_state(depth_test=False, cull_face=False, blend=True, blend_func=("one", "one"))
            scene.context.set_blend_equation("func_add")
            self._program.draw("triangle_strip")

    def read(self, eye: Eye, source: CanvasRect, size: tuple[int, int], turn: float = 0) -> np.ndarray:
        """One eye's RGB picture, with the scene turned by an angle about the screen's vertical."""
        self._scene.set_current()
        with self._drawn(source, size, eye.shear, turn):
            pixels = self._buffer.read(alpha=False)
        return pixels if eye.tint is _ALL else np.rint(pixels @ eye.tint).astype(np.uint8)

    @contextmanager
    def _drawn(
        self, source: CanvasRect, size: tuple[int, int], shear: float, turn: float = 0
    ) -> Iterator[None]:
        scene = self._scene
        if self._texture.shape[:2] != size[::-1]:
            self._buffer.resize(size[::-1])
        # OpenGL counts the screen's own pixels, from the bottom.
        bottom = scene.size[1] - source.top - source.height
        rect = tuple(scene.pixel_scale * each for each in (source.left, bottom, source.width, source.height))
        with self._quietly(), self._moved(shear, turn), self._buffer:
            try:
                scene.context.set_viewport(0, 0, *size)
                scene.transforms.configure(viewport=(0, 0, *size), fbo_size=size, fbo_rect=rect)
                scene.context.clear(color=scene.bgcolor, depth=True)
                scene.draw_visual(scene.scene)
                yield
            finally:
                whole = scene.physical_size
                scene.context.set_viewport(0, 0, *whole)
                # Spelled out: vispy would undo the mapping, but remember it as still in force.
                scene.transforms.configure(fbo_size=whole, fbo_rect=(0, 0, *whole))

    @contextmanager
    def _sampled_roughly(self, wanted: bool) -> Iterator[None]:
        """One nearest voxel for each step of a ray, which halves a software renderer's work."""
        visuals = layer_nodes(self._viewer).items() if wanted else ()
        nodes = [node for layer, node in visuals if getattr(layer, "rendering", "") in _PROJECTIONS]
        nodes = [node for node in nodes if volume_texture(node) is not None]
        before = [(node, volume_texture(node).interpolation, node.relative_step_size) for node in nodes]
        try:
            for node in nodes:
                volume_texture(node).interpolation, node.relative_step_size = "nearest", _ROUGH_STEP
            yield
        finally:
            for node, interpolation, step in before:
                volume_texture(node).interpolation, node.relative_step_size = interpolation, step

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Suppress redraw requests: each change of a transform would ask for another, for ever."""
        self._scene.update = lambda node=None: None
        try:
            yield
        finally:
            del self._scene.update

    @contextmanager
    def _moved(self, shear: float, turn: float) -> Iterator[None]:
        """Shear and turn the cameras. A shear about the view's centre gives one eye's off-axis view."""
        views = view_boxes(self._viewer) if shear or turn else ()
        before = [(view.camera, view.camera.transform.matrix) for view in views]
        cos, sin = math.cos(turn), math.sin(turn)
        # Rows are the camera's right, up and back.
        move = np.array([[1, 0, 0], [0, 1, 0], [shear, 0, 1]]) @ np.array(
            [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]
        )
        try:
            for camera, matrix in before:
                axes, centre = matrix[:3, :3], np.array(camera.center)
                moved = matrix.copy()
                moved[:3, :3] = move @ axes
                moved[3, :3] = centre + (matrix[3, :3] - centre) @ axes.T @ move @ axes
                camera.transform.matrix = moved
            yield
        finally:
            for camera, matrix in before:
                camera.transform.matrix = matrix
