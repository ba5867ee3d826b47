"""What a mesh is made of, and the work of making and saving it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer

from napari_maxtree.base.arrays import Cancel, Progress
from napari_maxtree.base.volume import spacing_of
from napari_maxtree.mesh.files import save_mesh
from napari_maxtree.mesh.polarity import as_bright
from napari_maxtree.mesh.surface import Mesh, label_surfaces, surface
from napari_maxtree.session.lighting import brightness
from napari_maxtree.session.picking import Pick
from napari_maxtree.widgets.base.geometry import layer_order, layer_spacing, result_geometry
from napari_maxtree.widgets.measure.counts import counter_of
from napari_maxtree.widgets.scan.scan_layer import Part
from napari_maxtree.widgets.vessels.masks import Masking, Placing
from napari_maxtree.widgets.view.facing import facing_of

_WITH_PARTS = (".glb", ".obj")
_MOST_SHOWN = 3_000_000  # triangles: napari prepares them on the GUI thread


class Meshes(NamedTuple):
    """In voxel indices of the file."""

    parts: dict[int, Mesh]  # by label; 0 for a surface that is no label's
    threshold: float | None = None

    @property
    def triangles(self) -> int:
        return sum(len(each.faces) for each in self.parts.values())

    def lit(self, placing: Placing, view: np.ndarray) -> tuple[Mesh, np.ndarray]:
        """All in one, in a layer's axis order, and each vertex's brightness. ``view`` is from `view_axes`."""
        if self.triangles > _MOST_SHOWN:
            raise ValueError(
                f"{self.triangles:,} triangles are too many to show, but they can be saved. "
                "Filter the noise out, or raise the level."
            )
        parts = self.parts.values()
        firsts = np.cumsum([0, *(len(each.vertices) for each in parts)])
        faces = np.concatenate([each.faces + first for each, first in zip(parts, firsts, strict=False)])
        vertices, order = np.concatenate([each.vertices for each in parts]), list(placing.order)
        mesh = Mesh(vertices, faces).placed(np.eye(4)[[*order, 3]])
        spacing = np.array(spacing_of(placing.affine))[order]
        return mesh, brightness(mesh.vertices * spacing, mesh.faces, *view)

    def save(self, path: Path, affine: np.ndarray) -> str:
        """As the command does. Returns what to tell the user."""
        if 0 in self.parts or path.suffix.lower() in _WITH_PARTS:
            save_mesh(path, self.parts.get(0, self.parts), affine)
            return f"Saved {path.name}: {self.triangles:,} triangles."
        files = {label: path.with_stem(f"{path.stem}_{label}") for label in self.parts}
        for file in files.values():
            if file.exists():  # the dialog has not asked about these names
                raise ValueError(f"Nothing was saved: {file.name} exists. Choose another name.")
        for label, file in files.items():
            save_mesh(file, self.parts[label], affine)
        return (
            f"Saved a file for each label, {len(files):,} in all, from {next(iter(files.values())).name} on."
        )


@dataclass(frozen=True, eq=False)
class Subject:
    """Made on the GUI thread. Its ``make`` is for a worker."""

    layer: Layer
    frame: tuple[int, ...]
    placing: Placing
    name: str  # for a file
    make: Callable[[int, Progress, Cancel], Meshes]  # with so many rounds of smoothing


def view_axes(viewer: Viewer, layer: Layer) -> np.ndarray:
    """The screen's right and down as unit vectors along a 3-D layer's spatial axes."""
    places = np.zeros((3, layer.ndim))
    places[1:, -3:] = facing_of(viewer) or ((0, 0, 1), (0, 1, 0))
    origin, *ends = (np.array(layer.world_to_data(place))[-3:] for place in places)
    axes = (ends - origin) * layer_spacing(layer)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def of_result(masking: Masking) -> Subject:
    snapshot, placing, level = masking.snapshot, masking.placing, masking.level

    def make(smoothing: int, progress: Progress, cancel: Cancel) -> Meshes:
        counter = counter_of(snapshot, None, cancel)
        chosen = counter.threshold(level)
        image, threshold = as_bright(counter.image, chosen) if level.dark else (counter.image, chosen)
        if counter.inside is not None:  # an image that no filter has touched is still whole
            image = np.where(counter.inside, image, np.fmin.reduce(image, axis=None))
        mask = counter.binary(level, cancel)
        if not mask.any():
            side = "below" if level.dark else "above"
            raise ValueError(f"There is no surface: no voxel of the result is {side} {chosen:g}.")
        is_all = counter.inside is not None and np.array_equal(mask, counter.inside)
        inside = (mask, None) if is_all else (image, threshold)
        mesh = surface(placing.stored(inside[0]).data, inside[1], smoothing, progress=progress, cancel=cancel)
        return Meshes({0: mesh}, chosen)

    return Subject(snapshot.layer, snapshot.frame, placing, "mesh", make)


def of_pick(masking: Masking, pick: Pick) -> Subject:
    def make(smoothing: int, progress: Progress, cancel: Cancel) -> Meshes:
        mask = masking.placing.stored(pick.mask()).data
        return Meshes({0: surface(mask, None, smoothing, progress=progress, cancel=cancel)})

    return Subject(masking.snapshot.layer, masking.snapshot.frame, masking.placing, "structure", make)


def of_labels(layer: Labels, frame: tuple[int, ...]) -> Subject:
    placing, part = Placing(result_geometry(layer), layer_order(layer)), Part(layer, frame, None)

    def make(smoothing: int, progress: Progress, cancel: Cancel) -> Meshes:
        labels = placing.stored(part.read()).data
        parts = dict(label_surfaces(labels, smoothing, progress=progress, cancel=cancel))
        if not parts:
            raise ValueError("There is no surface: the layer has no labels.")
        return Meshes(parts)

    return Subject(layer, frame, placing, "mesh", make)
