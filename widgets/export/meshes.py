"""Computes, shades and saves the Mesh page's surfaces, on a worker."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.volume import Volume
from napari_maxtree.base.wording import counted
from napari_maxtree.mask.mask import Mask
from napari_maxtree.mask.warnings import why_empty
from napari_maxtree.mesh.mesh import Mesh, in_world, save_parts, transformed
from napari_maxtree.mesh.surface import surface
from napari_maxtree.session.lighting import brightness
from napari_maxtree.session.picking import Pick
from napari_maxtree.widgets.base.geometry import layer_spacing
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.view.facing import facing_of

MASK, OBJECTS, PICKED = "mask", "objects", "picked"
_MOST_SHOWN = 3_000_000  # triangles: napari prepares them on the GUI thread


class Meshes(NamedTuple):
    by_label: dict[int, Mesh]  # in voxel indices of the file; 0 for a surface that is no label's
    segments: tuple[Segment, ...] = ()


class ShadedMesh(NamedTuple):
    """All parts in one, in the layer's axis order, with each vertex's label and brightness."""

    mesh: Mesh
    objects: int  # 0 for a surface that is no label's
    labels: np.ndarray
    light: np.ndarray
    segments: tuple[Segment, ...]


def mesh_parts(now: Snapshot, subject: str, pick: Pick | None, progress: Progress, cancel: Cancel) -> Meshes:
    pipeline, recipe = now.pipeline(), now.recipe
    if subject == PICKED and pick is not None:
        picked = Mask(pipeline.stored(pick.mask()).data)
        return Meshes({0: surface(picked, recipe.measuring.rounds, progress=progress, cancel=cancel)})
    if not (mask := pipeline.mask(recipe, cancel=cancel)).binary.any():
        raise ValueError(f"There is no surface: {why_empty(mask, recipe.mask_is_dark)}.")
    if subject == MASK:
        return Meshes(pipeline.segment_meshes(recipe, progress, cancel), pipeline.segments(recipe))
    if not (parts := pipeline.object_meshes(recipe, progress, cancel)):
        raise ValueError("There is no surface: the limits of the Objects page leave out every object.")
    return Meshes(parts, pipeline.segments(recipe) if recipe.labels_are_objects else ())


def shaded_mesh(meshes: Meshes, now: Snapshot, view: np.ndarray) -> ShadedMesh:
    """Join the parts into one mesh, lit for a ``view`` from `view_axes`."""
    parts, segments = meshes
    if (triangles := _triangles(parts)) > _MOST_SHOWN:
        raise ValueError(
            f"{triangles:,} triangles are too many to show, but they can be saved. "
            "Filter the noise out, or raise the level."
        )
    sizes = [len(each.vertices) for each in parts.values()]
    faces = [each.faces + first for each, first in zip(parts.values(), np.cumsum([0, *sizes]), strict=False)]
    whole = Mesh(np.concatenate([each.vertices for each in parts.values()]), np.concatenate(faces))
    mesh = transformed(whole, np.eye(4)[[*now.placement.order, 3]])
    light = brightness(mesh.vertices * now.scan.spacing, mesh.faces, *view)
    return ShadedMesh(mesh, len(parts.keys() - {0}), np.repeat(list(parts), sizes), light, segments)


def save(meshes: Meshes, path: Path, scan: Volume) -> str:
    """Save meshes as the ``mesh`` command does. Returns a message for the user."""
    placed = {label: in_world(mesh, scan) for label, mesh in meshes.by_label.items()}
    if (files := save_parts(path, placed, _refuse_existing, meshes.segments)) != [path]:
        noun = "segment" if meshes.segments else "object"
        return f"Saved a file for each {noun}, {len(files):,} in all, from {files[0].name} on."
    return f"Saved {path.name}: {counted(_triangles(placed), 'triangle')}."


def view_axes(viewer: Viewer, layer: Layer) -> np.ndarray:
    """The screen's right and down as unit vectors along a 3-D layer's spatial axes."""
    places = np.zeros((3, layer.ndim))
    places[1:, -3:] = facing_of(viewer) or ((0, 0, 1), (0, 1, 0))
    origin, *ends = (np.array(layer.world_to_data(place))[-3:] for place in places)
    axes = (ends - origin) * layer_spacing(layer)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _triangles(parts: dict[int, Mesh]) -> int:
    return sum(len(each.faces) for each in parts.values())


def _refuse_existing(file: Path) -> None:
    if file.exists():  # the dialog has not asked about this name
        raise ValueError(f"Nothing was saved: {file.name} exists. Choose another name.")
