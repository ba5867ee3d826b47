"""Computes a surface's lighting. napari's own is dark once an axis is flipped, as it is for a patient."""

import numpy as np

_AMBIENT, _KEY, _FILL = 0.22, 0.72, 0.2


def brightness(vertices: np.ndarray, faces: np.ndarray, right: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Each vertex's brightness, from 0 to 1. ``right`` and ``down`` are the view's unit vectors.

    Each light has an opposite one, so the surface is shaded from every side.
    """
    corners = vertices.astype(np.float32)[faces]
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.column_stack([np.bincount(faces.ravel(), each.repeat(3), len(vertices)) for each in sides.T])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-30)
    key = 0.93 * np.cross(right, down) + 0.26 * (right + down)
    return (_AMBIENT + _KEY * np.abs(normals @ key) + _FILL * np.abs(normals @ (right - down)) / 2**0.5).clip(
        max=1
    )
