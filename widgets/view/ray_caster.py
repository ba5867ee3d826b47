"""Draws a volume with our shaders, into whatever vispy is drawing into."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from vispy import gloo

from napari_maxtree.scene.anatomy import Anatomy, CutFace
from napari_maxtree.scene.appearance import Appearance
from napari_maxtree.scene.bricks import Boxes, Bricks, reduce_cells
from napari_maxtree.scene.looks import anatomy_extinction
from napari_maxtree.scene.rays import Rays
from napari_maxtree.scene.solids import Solids
from napari_maxtree.widgets.view import ray_shaders
from napari_maxtree.widgets.view.gl_objects import GLObjects

Uniforms = dict[str, Any]

SHADES = np.linspace(0, 1, 1024)  # whose colours the shaders are given

_STEP, _ROUGH_STEP = 0.7, 1.0  # in texels
_CLEAREST_SOLID = 0.55  # less anatomy than this hides nothing
_MOST_SPANS = 7
_LIT_TILE, _PROJECTION_TILE, _WIDE_TILE = 4, 8, 24  # in pixels
_VEIL_PIXELS_A_TEXEL, _WIDEST_VEIL_PIXEL = 1.4, 4
_ROUNDING = 1e-5
_NO_CLIP = np.array([0.0, 0.0, 0.0, 0.5]), (-1.0, 2.0)


class Target(NamedTuple):
    """What is drawn into. The rays' picture may be smaller than its ``size``, and is then enlarged."""

    rays: Rays
    size: tuple[int, ...]
    seen: np.ndarray  # the left, bottom, right and top of the part to draw in, as shares
    is_rough: bool


class LayerVolume(NamedTuple):
    """A layer's texture as napari has loaded it."""

    texture: Any
    placing: np.ndarray  # from a voxel's (x, y, z, 1) to the texture's coordinates
    texel: tuple[int, ...]  # in voxels, along z, y and x
    black_white: tuple[float, float]  # in the texture's values


class Result(NamedTuple):
    volume: LayerVolume
    bricks: Bricks | None  # with none, nothing is skipped
    limits: tuple[float, float]  # of contrast, in the bricks' values
    darkest: bool  # structures are dark


class LitScene(NamedTuple):
    appearance: Appearance
    shape: tuple[int, ...]
    result: Result | None = None
    opacity: float = 1.0
    hues: LayerVolume | None = None
    solids: Solids | None = None
    anatomy: Anatomy | None = None
    face: CutFace | None = None
    window: tuple[float, float] = (0.0, 1.0)  # of the face
    has_geometry: bool = False  # lines or meshes have been drawn already, with their depths


class _Veil(NamedTuple):
    key: tuple[object, ...]
    uniforms: Uniforms
    tiles: np.ndarray


class RayCaster:
    """The canvas's OpenGL context must be current, as it is in a draw."""

    def __init__(self, context: Any) -> None:
        self._context, self._objects = context, GLObjects(context, ray_shaders.VERTEX)
        self._texture = self._objects.texture
        self.skips = True  # empty space
        self._veils: dict[bool, _Veil] = {}  # the sharp and the rough one
        self._beyond: tuple[Bricks, float, Boxes] | None = None

    def release(self) -> None:
        """Let go of all volumes."""
        self._objects.release()
        self._veils, self._beyond = {}, None

    def project(
        self,
        target: Target,
        result: Result,
        colours: np.ndarray,
        step: float,
        cuts_off: bool,
        blend: Callable[[], object],
    ) -> None:
        """Draw napari's maximum or minimum projection."""
        rays, tile = target.rays, target.rays.tile(_PROJECTION_TILE)
        spans = rays.bounded_spans(*self._bounded(result), tile)
        ends = [np.append(each[0], 1) @ rays.to_clip[2:].T for each in (rays.front, rays.back)]
        uniforms = self._common(target, spans, tile, colours) | _result_uniforms(result)
        uniforms |= {
            "u_texels": result.volume.texture.shape[2::-1],
            "u_step": step,
            "u_cutoff": 0.0 if cuts_off else -1e30,
            "u_clip_ends": np.concatenate(ends),
        }
        tiles = np.ones(spans.shape[:2], bool)
        self._show(target, blend, partial(self._objects.draw, ray_shaders.PROJECTION, tiles, uniforms), tiles)

    def light(self, target: Target, scene: LitScene) -> None:
        rays, tile = target.rays, target.rays.tile(_LIT_TILE)
        spans = rays.spans(self._occupied(scene), tile, _MOST_SPANS)
        is_met = (spans[:, :, 0, 2] > 0) | bool(scene.face)
        uniforms = self._common(target, spans, tile, scene.appearance.look.colours(SHADES))
        uniforms |= _scene_uniforms(target, scene)
        veil = scene.anatomy and self._veil(target, scene, scene.anatomy, uniforms)
        parts = {
            "RESULT": scene.result and _result_uniforms(scene.result),
            "HUES": scene.hues and {"u_hues": scene.hues.texture, "u_to_hues": scene.hues.placing.T},
            "SOLIDS": scene.solids and self._solid_uniforms(scene.solids),
            "ANATOMY": veil and veil.uniforms,
            "FACE": scene.face and self._face_uniforms(scene.face, scene.window),
        }
        if veil and target.is_rough and scene.appearance.look.anatomy < _CLEAREST_SOLID and not scene.face:
            parts["EVEN_GLASS"] = veil.uniforms
        if scene.has_geometry:
            depths = gloo.read_pixels((0, 0, *target.size), mode="depth", out_type="float")[::-1, :, 0]
            from_buffer = rays.depth_from_buffer()
            parts["GEOMETRY"] = {
                "u_geometry": self._texture("depths", depths, 2),
                "u_from_buffer": from_buffer,
            }
            if veil:
                rows, columns = (
                    np.arange(n) * m // n for n, m in zip(rays.size[::-1], depths.shape, strict=True)
                )
                is_met |= reduce_cells(depths[rows][:, columns], (tile, tile), darkest=True) < 1
        shader = "".join(f"#define {name}\n" for name, part in parts.items() if part) + ray_shaders.LIT
        for part in parts.values():
            uniforms |= part or {}

        def draw() -> None:
            self._objects.draw(shader, is_met, uniforms)
            if veil:
                met = {
                    "u_tile": rays.tile(_WIDE_TILE),
                    "u_met": self._texture("met", is_met * np.uint8(255), 2),
                }
                self._objects.draw(ray_shaders.SHOW_VEIL, veil.tiles, uniforms | met)

        self._show(target, self._blend_over, draw, np.ones_like(is_met) if veil else is_met)

    def show_slice(
        self, picture: np.ndarray, placing: np.ndarray, size: tuple[int, ...], seen: np.ndarray, smooth: bool
    ) -> None:
        """Draw an RGB picture. ``placing`` takes (x, y, 1), as shares of the target, to shares of it."""
        texture, side = self._texture("slice", picture, 2), _wide_tile(size)
        texture.interpolation = "linear" if smooth else "nearest"
        uniforms = {"u_picture": texture, "u_to_picture": placing.T, "u_size": size, "u_tile": side}
        self._blend_over()
        tiles = np.ones([-(-each // side) for each in size[::-1]], bool)
        self._objects.draw(ray_shaders.SLICE, tiles, uniforms | {"u_seen": seen})

    def _blend_over(self) -> None:
        factors = "one", "one_minus_src_alpha", "one", "one"
        self._context.set_state(blend=True, blend_func=factors, depth_test=False, cull_face=False)
        self._context.set_blend_equation("func_add")

    def _show(
        self, target: Target, blend: Callable[[], object], draw: Callable[[], object], tiles: np.ndarray
    ) -> None:
        """Draw into the target, if need be through a smaller picture that is empty but for these tiles."""
        if target.rays.size == target.size:
            blend()
            draw()
            return
        with self._objects.off_screen("small", target.rays.size, target.size) as picture:
            draw()
        blend()
        side = _wide_tile(target.size)
        uniforms = {"u_picture": picture, "u_size": target.size, "u_tile": side, "u_seen": target.seen}
        self._objects.draw(ray_shaders.ENLARGE, _retiled(tiles, target.size, side), uniforms)

    def _occupied(self, scene: LitScene) -> Iterator[Boxes]:
        if scene.solids:
            yield scene.solids.boxes if self.skips else _whole(scene.shape)
        if (result := scene.result) and not (result.bricks and self.skips):
            yield _whole(scene.shape)
        elif result and result.bricks:
            black, white = result.limits[:: -1 if result.darkest else 1]
            level = black + (min(scene.appearance.look.onset, 1e6) - _ROUNDING) * (white - black)
            if self._beyond is None or self._beyond[0] is not result.bricks or self._beyond[1] != level:
                self._beyond = result.bricks, level, result.bricks.beyond(level)
            yield self._beyond[2]

    def _bounded(self, result: Result) -> tuple[Boxes, np.ndarray]:
        """The bricks that rise above the lowest, which a ray's first sample matches, and their shades."""
        if result.bricks is None or not self.skips:
            longest = max(result.volume.texture.shape[:3]) * max(result.volume.texel)
            return _whole((longest,) * 3), np.full(1, 255, np.uint8)
        black, white = result.limits[:: -1 if result.darkest else 1]
        shades = np.fmax((result.bricks.values.ravel().astype(np.float32) - black) / (white - black), 0)
        numbers = np.flatnonzero(shades > shades.min())
        return result.bricks.boxes(numbers), np.ceil(255 * shades[numbers].clip(0, 1)).astype(np.uint8)

    def _veil(self, target: Target, scene: LitScene, anatomy: Anatomy, uniforms: Uniforms) -> _Veil:
        """Draw the anatomy alone, unless that is at hand."""
        rays, look, name = target.rays, scene.appearance.look, f"veil {target.is_rough}"
        key = (rays.to_clip.tobytes(), rays.size, *target.seen, id(anatomy), self.skips)
        key += (replace(look, curve=()), scene.appearance.clip)
        if (veil := self._veils.get(target.is_rough)) and veil.key == key:
            return veil
        (edges, tissue), tile = anatomy_extinction(look.anatomy), rays.tile(_WIDE_TILE)
        width = (np.linalg.norm(rays.to_view, axis=0) * scene.shape[::-1]).max()
        spans = rays.spans([anatomy.boxes if self.skips else _whole(scene.shape)], tile, 1)
        own = {
            "u_anatomy": self._texture("anatomy", anatomy.texture, 3, "linear"),
            "u_anatomy_spans": self._texture(name, spans, 3),
            "u_anatomy_span_scale": _span_scale(rays, spans, tile)[1:],
            "u_anatomy_size": np.multiply(anatomy.texture.shape[:3], anatomy.texel)[::-1],
            "u_anatomy_texel": anatomy.texel[::-1],
            "u_anatomy_extinction": (edges, tissue / width),
            "u_anatomy_colour": look.anatomy_colour,
        }
        pixel = rays.pixels_across(anatomy.texel) / _VEIL_PIXELS_A_TEXEL * (2.5 if target.is_rough else 1)
        pixel = int(np.clip(pixel, 1, _WIDEST_VEIL_PIXEL))
        size, tiles = tuple(-(-each // pixel) for each in rays.size), spans[:, :, 0, 2] > 0
        with self._objects.off_screen(name, size, target.size) as picture:
            self._objects.draw(
                ray_shaders.VEIL, tiles, uniforms | own | {"u_size": size, "u_tile": tile // pixel}
            )
        veil = self._veils[target.is_rough] = _Veil(key, own | {"u_veil": picture}, tiles)
        return veil

    def _solid_uniforms(self, solids: Solids) -> Uniforms:
        return {
            "u_cover": self._texture("cover", solids.cover, 3, "linear"),
            "u_index": self._texture("index", solids.entries, 3),
            "u_palette": self._texture("palette", solids.palette[None], 2),
        }

    def _face_uniforms(self, face: CutFace, window: tuple[float, float]) -> Uniforms:
        low, high = face.span
        levels = (np.array([*window, face.air]) - low) / (high - low)
        return {"u_scan": self._texture("scan", face.texture, 3, "linear"), "u_window": levels}

    def _common(self, target: Target, spans: np.ndarray, tile: int, colours: np.ndarray) -> Uniforms:
        rays, table = target.rays, np.rint(255 * colours).astype(np.uint8)
        front, back = (np.array([x - origin, y - origin, origin]) for origin, x, y in (rays.front, rays.back))
        return {
            "u_size": rays.size,
            "u_tile": tile,
            "u_front": front,
            "u_back": back,
            "u_seen": target.seen,
            "u_spans": self._texture("spans", spans, 3),
            "u_span_scale": _span_scale(rays, spans, tile),
            "u_colours": self._texture(f"colours {table.shape[1]}", table[None], 2, "linear"),
        }


def _scene_uniforms(target: Target, scene: LitScene) -> Uniforms:
    look, clip, result = scene.appearance.look, scene.appearance.clip, scene.result
    starts, slopes = look.ramps
    depth, kept = (clip.depth(scene.shape), clip.kept) if clip else _NO_CLIP
    return {
        "u_shape": scene.shape[::-1],
        "u_texel": result.volume.texel[::-1] if result else (1, 1, 1),
        "u_to_view": target.rays.to_view.T,
        "u_slope_to_view": np.linalg.inv(target.rays.to_view),
        "u_step": _ROUGH_STEP if target.is_rough else _STEP,
        "u_opacity": scene.opacity if result else 0.0,
        "u_lighting": look.lighting,
        "u_starts_a": starts[:4],
        "u_starts_b": starts[4:],
        "u_slopes_a": slopes[:4],
        "u_slopes_b": slopes[4:],
        "u_onset": min(look.onset, 1e30),
        "u_clip_depth": depth[[2, 1, 0, 3]],
        "u_kept": kept,
        "u_spares_result": float(bool(clip and clip.spares_result)),
    }


def _result_uniforms(result: Result) -> Uniforms:
    black, white = result.volume.black_white[:: -1 if result.darkest else 1]
    return {
        "u_result": result.volume.texture,
        "u_to_result": result.volume.placing.T,
        "u_shading": (1 / (white - black), -black / (white - black)),
    }


def _wide_tile(size: tuple[int, ...]) -> int:
    return _WIDE_TILE * -(-max(size) // (_WIDE_TILE * 128))


def _whole(shape: tuple[int, ...]) -> Boxes:
    return Boxes(np.zeros((1, 3), np.int32), shape, (1, 1, 1))


def _span_scale(rays: Rays, spans: np.ndarray, tile: int) -> tuple[float, ...]:
    return 1 / spans.shape[2], *np.divide(rays.size, tile) / spans.shape[1::-1]


def _retiled(tiles: np.ndarray, size: tuple[int, ...], side: int) -> np.ndarray:
    """Tiles of another side, over a picture of another size, that cover these with a margin."""
    for axis, length in enumerate(size[::-1]):
        count = tiles.shape[axis]
        edges = np.arange(0, length + side, side) * count / length
        first, end = (np.clip(each, 0, count).astype(int) for each in (edges[:-1] - 2, edges[1:] + 2))
        sums = np.insert(tiles.cumsum(axis), 0, 0, axis)
        tiles = sums.take(end, axis) > sums.take(first, axis)
    return tiles
