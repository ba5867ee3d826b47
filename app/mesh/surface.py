"""The smooth, closed surface of a mask, or of each label."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from napari_maxtree.base.arrays import Cancel, Progress, bounding_box, renumber, reporting
from napari_maxtree.base.checks import check_image
from napari_maxtree.base.memory import require_memory
from napari_maxtree.kernels.network.fairing import fair
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask.mask import Mask, Wall
from napari_maxtree.mesh.bridges import bridge_diagonals
from napari_maxtree.mesh.mesh import Mesh

MOST_LABELS = 10_000
_MOST_TRIANGLES = 30_000_000
_BYTES_A_TRIANGLE = 300
_SLAB_VOXELS = 1 << 20  # marching cubes holds the interpreter's lock, and cannot be cancelled
# Distances from the threshold stay within this factor of their median, so that no two vertices coincide.
_CONTRAST = 30
# Voxels that share only an edge are joined. A tie there would leave four triangles on one edge.
_INSIDE_WEIGHT = 1.004


def surface(mask: Mask, smoothing: int, *, progress: Progress = None, cancel: Cancel = None) -> Mesh:
    """The surface of a mask, in voxel indices. It may be empty.

    It crosses between voxels at the mask's wall, or halfway if the background has only one value. The image's
    edge closes it. ``smoothing`` is a number of rounds.
    """
    inside, workers = _check_volume(mask.binary, smoothing), Workers(1, cancel)
    report = reporting(progress, workers)
    box = bounding_box(inside)
    inside = inside[box]
    if not inside.any():
        return Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32))
    _check_triangles(inside)
    field = _signed_field(inside, mask.wall and Wall(mask.wall.values[box], mask.wall.level))
    bridge_diagonals(field)
    vertices, faces = _march(field, lambda done: report(0.6 * done))
    origins = vertices.copy()
    for done in range(smoothing):
        report(0.6 + 0.4 * done / smoothing)
        fair(vertices, origins, faces)
    report(1.0)
    return Mesh(vertices + [part.start - 1 for part in box], faces)


def label_surfaces(
    labels: Any,
    smoothing: int,
    *,
    progress: Progress = None,
    cancel: Cancel = None,
) -> Iterator[tuple[int, Mesh]]:
    """Each non-zero label and its surface, in rising order."""
    ids, numbers = renumber(_check_volume(labels, smoothing), "labels")
    if len(ids) - 1 > MOST_LABELS:
        raise ValueError(
            f"{len(ids) - 1:,} labels are too many for a mesh each; keep at most {MOST_LABELS:,}"
        )
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        mesh = surface(Mask(numbers[box] == number), smoothing, cancel=cancel)
        yield int(ids[number]), Mesh(mesh.vertices + [part.start for part in box], mesh.faces)
        if progress is not None:
            progress(number / (len(ids) - 1))


def _check_volume(image: Any, smoothing: int) -> np.ndarray:
    image = check_image(image)
    if image.ndim != 3:
        raise ValueError("a mesh needs a 3-D image, and this is 2-D")
    if not hasattr(smoothing, "__index__") or smoothing < 0:
        raise ValueError(f"smoothing must be a whole number of rounds from 0 up, not {smoothing!r}")
    return image


def _check_triangles(inside: np.ndarray) -> None:
    """Refuse a surface that is too large. Each exposed face of a voxel makes about two triangles."""
    count = 2 * sum(int(np.count_nonzero(np.diff(inside, axis=axis))) for axis in range(3))
    advice = "filter the noise out, or raise the threshold"
    if count > _MOST_TRIANGLES:
        raise ValueError(f"its surface would have about {count / 1e6:.0f} million triangles; {advice}")
    if inside.size > _SLAB_VOXELS:
        require_memory(_BYTES_A_TRIANGLE * count + 16 * inside.size, "the mesh", advice)


def _signed_field(inside: np.ndarray, wall: Wall | None) -> np.ndarray:
    """The field for marching cubes: positive inside, negative outside, padded to close the surface."""
    sizes = np.ones(inside.shape, np.float32)
    if wall is not None and not (inside | (wall.values == wall.values.flat[inside.argmin()])).all():
        with np.errstate(over="ignore"):
            sizes = np.abs(wall.values - np.float64(wall.level)).astype(np.float32)
        walls = [np.diff(inside, axis=axis, append=inside.take([-1], axis)) for axis in range(3)]
        near = sizes[(walls[0] | walls[1] | walls[2]) & np.isfinite(sizes) & (sizes > 0)]
        sizes /= np.median(near) if len(near) else 1
        np.nan_to_num(sizes, copy=False, nan=1).clip(1 / _CONTRAST, _CONTRAST, out=sizes)
    field = np.pad(-sizes, 1, "edge")
    np.multiply(sizes, _INSIDE_WEIGHT, out=field[1:-1, 1:-1, 1:-1], where=inside)
    return field


def _march(field: np.ndarray, report: Callable[[float], object]) -> tuple[np.ndarray, np.ndarray]:
    """Marching cubes in slabs, each welded to the last along the slice that they share."""
    depth = max(_SLAB_VOXELS // field[0].size, 4)
    all_vertices, all_faces, count, seam = [], [], 0, np.empty(0, np.int64)
    for start in range(0, len(field) - 1, depth):
        report(start / len(field))
        slab = field[start : start + depth + 1]
        if not slab.min() < 0 < slab.max():
            continue
        vertices, faces, *_ = marching_cubes(slab, 0, gradient_direction="ascent")
        is_new = vertices[:, 0] > 0
        numbers = count + np.cumsum(is_new) - 1
        numbers[_in_slice(vertices, 0)] = seam
        seam, count = numbers[_in_slice(vertices, depth)], count + int(is_new.sum())
        all_vertices.append(vertices[is_new] + np.array([start, 0.0, 0.0]))
        all_faces.append(numbers[faces].astype(np.int32))
    return np.concatenate(all_vertices), np.concatenate(all_faces)


def _in_slice(vertices: np.ndarray, z: int) -> np.ndarray:
    """The vertices in a slice, in the order of the grid's edges that they lie on."""
    found = np.flatnonzero(vertices[:, 0] == z)
    edges = np.floor(vertices[found, 1:]) + np.ceil(vertices[found, 1:])
    return found[np.lexsort(edges.T)]
