"""OpenGL programs and textures, made when first needed and kept."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from vispy import gloo

_BITS = {"uint8": "8", "uint16": "16", "float32": "32f"}


class GLObjects:
    def __init__(self, context: Any, vertex_shader: str) -> None:
        self._context, self._vertex_shader = context, vertex_shader
        self._buffers: dict[str, gloo.FrameBuffer] = {}
        self._programs: dict[str, gloo.Program] = {}
        self._textures: dict[str, tuple[np.ndarray, Any]] = {}

    def draw(self, fragment_shader: str, tiles: np.ndarray, uniforms: Mapping[str, Any]) -> None:
        """Draw the true ``tiles``. Uniforms that the shader lacks are ignored; those not given are zero."""
        places = np.ascontiguousarray(np.argwhere(tiles)[:, ::-1], np.float32)
        if not len(places):
            return
        if (program := self._programs.get(fragment_shader)) is None:
            program = self._programs[fragment_shader] = self._compiled(fragment_shader)
            program["a_tile"] = gloo.VertexBuffer(places)
            self._blank(program)
        program["a_tile"].set_data(places)
        program["a_tile"] = program["a_tile"]  # which tells vispy of its new length
        for name, value in uniforms.items():
            if name in program:
                program[name] = value
        program.draw("points")

    def texture(self, name: str, array: np.ndarray, ndim: int, interpolation: str = "nearest") -> Any:
        """The texture of this name, loaded with the array unless it holds that already."""
        loaded, texture = self._textures.get(name, (None, None))
        if loaded is not array:
            data = np.ascontiguousarray(array if array.ndim > ndim else array[..., None])
            if texture is None:
                channels, layout = {1: ("r", "red"), 3: ("rgb", "rgb"), 4: ("rgba", "rgba")}[data.shape[-1]]
                kind, stored = (
                    gloo.Texture3D if ndim == 3 else gloo.Texture2D,
                    channels + _BITS[data.dtype.name],
                )
                texture = kind(data, layout, internalformat=stored, interpolation=interpolation)
            else:
                texture.set_data(data)
            self._textures[name] = array, texture
        return texture

    @contextmanager
    def off_screen(self, name: str, size: tuple[int, ...], viewport: tuple[int, ...]) -> Iterator[Any]:
        """Meanwhile, draw without blending into the cleared texture of this name, which is yielded."""
        if name not in self._buffers:
            self._buffers[name] = gloo.FrameBuffer(gloo.Texture2D((1, 1, 4), interpolation="linear"))
        buffer, context = self._buffers[name], self._context
        if buffer.shape != size[::-1]:
            buffer.resize(size[::-1])
        try:
            with buffer:
                context.set_viewport(0, 0, *size)
                context.set_state(blend=False, depth_test=False, cull_face=False)
                context.clear(color=(0, 0, 0, 0), depth=False, stencil=False)
                yield buffer.color_buffer
        finally:
            context.set_viewport(0, 0, *viewport)
            context.set_clear_color("black")  # whose alpha vispy gives to the finished frame

    def release(self) -> None:
        """Let go of every texture, ours or not."""
        self._textures.clear()
        for program in self._programs.values():
            self._blank(program)

    def _compiled(self, fragment_shader: str) -> gloo.Program:
        """Apart from all other commands: an error loses those that are queued with it."""
        self._context.flush_commands()
        program = gloo.Program(self._vertex_shader, fragment_shader)
        program.glir.flush(self._context.shared.parser)
        return program

    def _blank(self, program: gloo.Program) -> None:
        for kind, type_, name in program.variables:
            if type_.startswith("sampler"):
                program[name] = self.texture(type_, _one_texel(ndim := int(type_[-2])), ndim)
            elif kind == "uniform":
                size = 1 if type_ == "float" else int(type_[-1])
                program[name] = np.zeros(size**2 if type_.startswith("mat") else size)


@cache
def _one_texel(ndim: int) -> np.ndarray:
    return np.zeros((1,) * ndim, np.uint8)
