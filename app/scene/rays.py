"""The rays of one picture through a volume, and the stretches of them that can meet anything."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from napari_maxtree.kernels.display.spans import list_by_bound, list_marked, mark_slices, raise_slices
from napari_maxtree.scene.bricks import Boxes

SLICES, BOUNDED_SLICES = 255, 128  # into which the depth is cut

_CORNERS = (-1, -1), (1, -1), (-1, 1)  # of the picture
_MOST_TILES = 256  # along the picture's longer edge


class Rays:
    """Points are a voxel's (x, y, z). Depth runs from 0 at the volume's nearest corner to 1 at its furthest.

    ``to_clip`` takes (x, y, z, 1) to OpenGL's clip coordinates, and ``to_world`` a step to the world's.
    """

    def __init__(
        self, to_clip: np.ndarray, to_world: np.ndarray, shape: Sequence[int], size: Sequence[int]
    ) -> None:
        self.to_clip, self.size = to_clip, tuple(size)
        corners = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in shape[::-1]), [1])))
        depths, nearest_seen = corners @ to_clip[2], np.linalg.solve(to_clip, [0, 0, -1, 1])
        self._near = max(depths.min(), -1 / nearest_seen[3])
        self._far = depths.max()
        self.are_blind = not self._far > self._near  # the volume lies behind the eye
        self._depth = (to_clip[2] - (0, 0, 0, self._near)) / (1 if self.are_blind else self._far - self._near)
        self.front, self.back = (np.array([self._point(*each, at) for each in _CORNERS]) for at in (0, 1))
        right, up = (to_world @ (self.back[corner] - self.back[0]) for corner in (1, 2))
        away = np.cross(right, up)
        away *= np.sign(away @ to_world @ (self.back - self.front).mean(axis=0))
        axes = np.array([each / np.linalg.norm(each) for each in (right, up, away)])
        # From a step in voxels to the right, up and away, in lengths of the finest voxel's side.
        self.to_view = axes @ to_world / np.linalg.norm(to_world, axis=0).min()

    def tile(self, least: int) -> int:
        """The side in pixels of tiles that are at least so wide, and not too many."""
        return least * -(-max(self.size) // (least * _MOST_TILES))

    def pixels_across(self, cell: Sequence[int]) -> float:
        """How wide a cell of voxels appears at the back of the volume, by its shortest side."""
        width = np.linalg.norm(self.to_view @ (self.back[1] - self.back[0]))
        return float(self.size[0] / width * (np.linalg.norm(self.to_view, axis=0) * cell[::-1]).min())

    def spans(self, parts: Iterable[Boxes], tile: int, most: int) -> np.ndarray:
        """For each row and column of tiles, up to ``most`` spans from front to back, and then zeros."""
        bits = np.zeros((*self._tiles(tile), (SLICES + 1) // 64), np.uint64)
        for boxes in parts:
            mark_slices(boxes.places, *self._projection(boxes, tile, SLICES), bits)
        spans = np.zeros((*bits.shape[:2], most + 1, 4), np.uint8)
        list_marked(bits, spans)
        return spans

    def bounded_spans(self, boxes: Boxes, bounds: np.ndarray, tile: int) -> np.ndarray:
        """As `spans`, each with the highest of its boxes' ``bounds`` (uint8), in falling order of that."""
        grid = np.zeros((*self._tiles(tile), BOUNDED_SLICES), np.uint8)
        raise_slices(boxes.places, bounds, *self._projection(boxes, tile, BOUNDED_SLICES), grid)
        spans = np.zeros((*grid.shape[:2], BOUNDED_SLICES + 8, 4), np.uint8)
        return spans[:, :, : 8 * (list_by_bound(grid, spans) // 8 + 1)]

    def depth_from_buffer(self) -> np.ndarray:
        """(a, b, c, d): a depth buffer's value z + ½ stands for the depth (az + b) / (cz + d)."""
        near_w, far_w = (np.append(each[0], 1) @ self.to_clip[3] for each in (self.front, self.back))
        terms = np.array([2 * near_w, -self._near, 2 * (near_w - far_w), self._far - self._near])
        return terms / np.abs(terms).max()

    def _tiles(self, tile: int) -> tuple[int, int]:
        return -(-self.size[1] // tile), -(-self.size[0] // tile)

    def _projection(self, boxes: Boxes, tile: int, slices: int) -> tuple[np.ndarray, np.ndarray]:
        across, up = (self.to_clip[:2] + self.to_clip[3]) * np.divide(self.size, 2 * tile)[:, None]
        matrix = np.array([across, up, slices * self._depth, self.to_clip[3]])
        side, texel = np.array(boxes.side[::-1]), np.array(boxes.texel[::-1])
        placing = np.diag([*side, 1.0])
        placing[:3, 3] = (side - 1) / 2
        return matrix @ placing, np.abs(matrix[:, :3]) @ ((side + texel) / 2)

    def _point(self, across: float, up: float, depth: float) -> np.ndarray:
        x, y, _, w = self.to_clip
        equations = np.array([x - across * w, y - up * w, self._depth - (0, 0, 0, depth)])
        return np.linalg.solve(equations[:, :3], -equations[:, 3])


@cache
def compile_ray_kernels() -> None:
    """Call this on a worker: the first frame would compile them on the GUI thread."""
    rays, boxes = (
        Rays(np.eye(4), np.eye(3), (1, 1, 1), (1, 1)),
        Boxes(np.zeros((1, 3), np.int32), (1, 1, 1), (1, 1, 1)),
    )
    rays.spans([boxes], 1, 1)
    rays.bounded_spans(boxes, np.ones(1, np.uint8), 1)
