"""Builds thin tube meshes around polylines, and finds the point under the mouse."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

MOST_SEGMENTS = 50_000  # more are drawn with fewer points
MOST_POLYLINES = 100_000  # of more, the shortest are not drawn
_RING_POINTS = 25
_QUAD = np.array([(0, 1, 2), (2, 1, 3)])
_PRISM = np.concatenate([(_QUAD + 2 * side) % 6 for side in range(3)])


class Plane(NamedTuple):
    """The slice on show."""

    axis: int
    at: int


class Triangles(NamedTuple):
    vertices: np.ndarray  # voxel indices
    faces: np.ndarray
    places: np.ndarray  # the point that each vertex is drawn for


@dataclass(frozen=True, eq=False)
class Polylines:
    """Concatenated polylines. Consecutive points with the same value in ``rows`` are joined."""

    points: np.ndarray  # voxel indices
    radii: np.ndarray  # of the vessel: a point shows in each slice that cuts it
    rows: np.ndarray
    spacing: np.ndarray

    def taken(self, places: np.ndarray) -> Self:
        return type(self)(self.points[places], self.radii[places], self.rows[places], self.spacing)

    def shown_in(self, plane: Plane | None) -> np.ndarray:
        if plane is None:
            return np.ones(len(self.points), bool)
        away = np.abs(self.points[:, plane.axis] - plane.at)
        return away <= np.maximum(self.radii / self.spacing[plane.axis], 0.5)

    def hit(self, voxel: np.ndarray, ray: np.ndarray, plane: Plane | None, reach: float) -> int | None:
        """The point that a click means: one within ``reach``, or one whose vessel it is on.

        ``ray`` is the direction of a 3-D view. Of two that are as near, the thicker is seen.
        """
        places = np.flatnonzero(self.shown_in(plane))
        offsets, ray = (self.points[places] - voxel) * self.spacing, ray * self.spacing
        if plane is not None:
            offsets[:, plane.axis] = 0
        elif ray.any():
            offsets -= np.outer(offsets @ ray / (ray @ ray), ray)
        reaches = max(reach, self.spacing.min()) + self.radii[places]
        misses = np.linalg.norm(offsets, axis=1) / reaches
        return int(places[misses.argmin()]) if (misses <= 1).any() else None

    def ring(self, place: int, plane: Plane | None, margin: float) -> Self:
        """A circle round the vessel: across it in 3-D, and flat in a slice or a 2-D image."""
        ndim, around = len(self.spacing), np.arange(max(place - 2, 0), min(place + 3, len(self.points)))
        if plane is None and ndim == 3:
            ends = self.points[around[self.rows[around] == self.rows[place]][[0, -1]]]
            axes = np.concatenate(_across(_unit(np.diff(ends, axis=0) * self.spacing)))
        else:
            axes = np.delete(np.eye(ndim), [] if plane is None else plane.axis, axis=0)
        angles = np.linspace(0, 2 * np.pi, _RING_POINTS)
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes * (self.radii[place] + margin)
        radii = np.full(_RING_POINTS, self.radii[place] + margin)
        return type(self)(self.points[place] + circle / self.spacing, radii, 0 * angles, self.spacing)

    def triangles(self, width: float, plane: Plane | None = None) -> Triangles:
        """Thin prisms in 3-D, and ribbons in a slice or a 2-D image. Thick vessels come last, on top."""
        pairs = self._segments(plane)
        pairs = pairs[np.argsort(self.radii[pairs[:, 0]], kind="stable")]
        ends = (self.points[pairs] * self.spacing).astype(np.float32)
        flat = [axis for axis in range(len(self.spacing)) if plane is None or axis != plane.axis]
        along = _unit((ends[:, 1] - ends[:, 0])[:, flat])
        if len(flat) == 3:
            one, other = _across(along)
            sides, faces = [one * 0.62, other * 0.54 - one * 0.31, other * -0.54 - one * 0.31], _PRISM
        else:
            one = along[:, ::-1] * np.array([0.5, -0.5], np.float32)
            sides, faces = [one, -one], _QUAD
        # Each reaches past its ends, which closes the bends and leaves a dot of one that is seen end on.
        tips = ends[..., flat] + np.stack([-along, along], axis=1) * (0.4 * width)
        corners = tips[:, None] + width * np.stack(sides, axis=1)[:, :, None]
        vertices = corners.reshape(-1, len(flat)) / self.spacing[flat].astype(np.float32)
        if plane is not None:
            vertices = np.insert(vertices, plane.axis, plane.at, axis=1)
        firsts = 2 * len(sides) * np.arange(len(pairs))
        places = np.tile(pairs, len(sides)).ravel()
        return Triangles(vertices, (firsts[:, None, None] + faces).reshape(-1, 3), places)

    def _segments(self, plane: Plane | None) -> np.ndarray:
        """Index pairs to draw. If there are too many, points are skipped, but never a polyline's end."""
        shown = self.shown_in(plane)
        joined = (self.rows[:-1] == self.rows[1:]) & (shown[:-1] | shown[1:])
        edges = np.diff(joined.astype(np.int8), prepend=0, append=0)
        firsts, lasts = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        if len(firsts) > MOST_POLYLINES:
            longest = np.argpartition(firsts - lasts, MOST_POLYLINES)[:MOST_POLYLINES]
            firsts, lasts = firsts[longest], lasts[longest]
        steps = lasts - firsts
        counts = -(-steps // max(math.ceil(steps.sum() / MOST_SEGMENTS), 1))
        run = np.repeat(np.arange(len(counts)), counts)
        turn = np.arange(len(run)) - (counts.cumsum() - counts)[run]
        return np.column_stack([firsts[run] + (turn + end) * steps[run] // counts[run] for end in (0, 1)])


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Normalise vectors. A zero vector gets an arbitrary direction."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    fallback = np.zeros_like(vectors)
    fallback[:, 0] = 1
    return np.divide(vectors, lengths, out=fallback, where=lengths > 0)


def _across(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    one = _unit(np.cross(along, np.eye(3, dtype=along.dtype)[np.abs(along).argmin(axis=1)]))
    return one, np.cross(along, one)
