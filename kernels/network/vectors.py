"""Vectors of three floats as tuples, which cost a kernel no allocation."""

import math

import numpy as np

from napari_maxtree.kernels.jit import step

Vector = tuple[float, float, float]


@step
def row(points: np.ndarray, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@step
def put(points: np.ndarray, index: int, vector: Vector) -> None:
    points[index, 0], points[index, 1], points[index, 2] = vector


@step
def moved(start: Vector, direction: Vector, times: float) -> Vector:
    return start[0] + times * direction[0], start[1] + times * direction[1], start[2] + times * direction[2]


@step
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step
def scaled(a: Vector, times: float) -> Vector:
    return times * a[0], times * a[1], times * a[2]


@step
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@step
def apart(a: Vector, b: Vector) -> float:
    between = minus(a, b)
    return math.sqrt(dot(between, between))


@step
def unit(a: Vector) -> Vector:
    """Normalise a vector. A zero vector becomes the last axis, which 2-D images have too."""
    squared = dot(a, a)
    return scaled(a, 1 / math.sqrt(squared)) if squared > 0 else (0.0, 0.0, 1.0)
