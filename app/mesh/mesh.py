"""A triangle mesh, and its files: STL, PLY, OBJ and GLB."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.base.errors import warn
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.world import METRES, ascii_unit, model_unit, unit_named, unit_ratio

# The options of each format's writer.
_FORMATS: dict[str, dict[str, Any]] = {
    ".stl": {},
    ".ply": {"vertex_normal": False},
    ".obj": {"include_normals": False, "digits": 12},
    ".glb": {"include_normals": True},
}
MESH_SUFFIXES = tuple(_FORMATS)
_WITH_PARTS = (".glb", ".obj")
_FAR = 10  # times a mesh's own size


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed surface of triangles. Get one from `Analysis.mesh`.

    Attributes
    ----------
    vertices
        A row of x, y, z for each vertex, in the world of the scan's file (DICOM's, LPS).
    faces
        A row of three indices into ``vertices`` for each triangle, anticlockwise as seen from outside.
    units
        Of the vertices: the scan's, but mm for a NIfTI file in µm or m, as ITK and 3D Slicer place that.

    Examples
    --------
    >>> cube = np.zeros((6, 6, 6), bool)
    >>> cube[1:5, 1:5, 1:5] = True
    >>> mesh = mt.analyse(mt.Volume(cube, spacing=2)).mesh
    >>> mesh.vertices.mean(axis=0).round(1)
    array([5., 5., 5.])
    """

    vertices: np.ndarray
    faces: np.ndarray
    units: str | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file.

        Parameters
        ----------
        path
            A name that ends in .stl, .ply, .obj or .glb.
        """
        _write(path, {"surface": self})


def transformed(mesh: Mesh, affine: np.ndarray) -> Mesh:
    """Apply a 4 × 4 matrix to a mesh. Its faces still point outwards if the matrix mirrors."""
    linear = np.asarray(affine)[:3, :3]
    faces = mesh.faces if np.linalg.det(linear) > 0 else mesh.faces[:, ::-1]
    return Mesh(mesh.vertices @ linear.T + np.asarray(affine)[:3, 3], faces)


def in_world(mesh: Mesh, scan: Volume) -> Mesh:
    """Convert a mesh from voxel indices to x, y, z in DICOM's world."""
    unit = model_unit(scan)
    return replace(transformed(mesh, unit_ratio(scan.units, unit) * scan.affine[[2, 1, 0, 3]]), units=unit)


def mesh_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"{path}: a mesh's name must end in {either(MESH_SUFFIXES)}")
    return suffix


def save_parts(
    path: Path,
    parts: Mapping[int, Mesh],
    check_new: Callable[[Path], object],
    segments: Sequence[Segment] = (),
) -> list[Path]:
    """Write a mesh for each label, and return the files. The label 0 stands for a whole surface.

    GLB and OBJ hold them as parts named ``label_N``, or as their segments are; GLB has their colours too. STL
    and PLY have no parts, so each gets a file ``NAME_N`` or ``NAME_SEGMENT``. ``check_new`` may refuse those
    names before any is written.
    """
    if 0 in parts:
        parts[0].save(path)
        return [path]
    names = _part_names(segments)
    if changed := [each.name for each in segments if names[each.label] != each.name.replace(" ", "_")]:
        warn(f"{path}: the name of the segment {changed[0]} is simplified for it")
    if mesh_suffix(path) in _WITH_PARTS:
        colours = {names[each.label]: each.rgb for each in segments if mesh_suffix(path) == ".glb"}
        _write(path, {names.get(label, f"label_{label}"): mesh for label, mesh in parts.items()}, colours)
        return [path]
    files = {path.with_stem(f"{path.stem}_{names.get(label, label)}"): mesh for label, mesh in parts.items()}
    for file in files:
        check_new(file)
    for file, mesh in files.items():
        mesh.save(file)
    return list(files)


def _part_names(segments: Sequence[Segment]) -> dict[int, str]:
    """Distinct names that a file's name or an OBJ's line can hold."""
    names: dict[int, str] = {}
    for each in segments:
        name = re.sub(r"[^\w-]+", "_", each.name).strip("_")[:60] or "label"
        while name.lower() in ("label", *map(str.lower, names.values())):
            name += f"_{each.label}"
        names[each.label] = name
    return names


def _write(
    path: str | os.PathLike[str],
    named: Mapping[str, Mesh],
    colours: Mapping[str, Sequence[float]] | None = None,
) -> None:
    import trimesh

    suffix = mesh_suffix(path)
    meshes = {name: mesh for name, mesh in named.items() if len(mesh.faces)}
    if not meshes:
        raise ValueError("there is no surface to save: the mask is empty")
    first = next(iter(meshes.values()))
    if suffix == ".glb":
        meshes, corner = _for_gltf(path, meshes)
    elif suffix != ".obj":
        _warn_of_rounding(path, first)
    parts: dict[str, Any] = {
        name: trimesh.Trimesh(mesh.vertices, mesh.faces, process=False, metadata={"name": name})
        for name, mesh in meshes.items()
    }
    for name, rgb in (colours or {}).items():
        if name in parts:
            linear = [*np.power(rgb, 2.2), 1.0]  # glTF's colours have no gamma
            material = trimesh.visual.material.PBRMaterial(name, baseColorFactor=linear, metallicFactor=0.0)
            parts[name].visual = trimesh.visual.TextureVisuals(material=material)
    whole: Any = trimesh.Scene(parts) if suffix in _WITH_PARTS else trimesh.util.concatenate(parts.values())
    if suffix == ".glb":
        for name in parts:
            whole.graph.update(name, matrix=trimesh.transformations.translation_matrix(corner), geometry=name)
    space = f"SPACE=LPS unit={ascii_unit(first.units)}"
    content = whole.export(
        file_type=suffix[1:], **_FORMATS[suffix] | ({"header": space} if suffix == ".obj" else {})
    )
    if suffix == ".stl":
        content = space.encode().ljust(80, b"\0") + content[80:]
    elif suffix == ".ply":
        content = content.replace(b"\nelement ", f"\ncomment {space}\nelement ".encode(), 1)
    with atomic_path(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def _for_gltf(path: str | os.PathLike[str], meshes: Mapping[str, Mesh]) -> tuple[dict[str, Mesh], np.ndarray]:
    """The meshes in metres, with the head up and the face forward, from a corner that is returned too.

    The corner goes into the nodes, where it costs the float32 vertices no digits.
    """
    if (unit := unit_named(next(iter(meshes.values())).units)) not in METRES:
        warn(f"{path}: glTF is in metres, and the scan's unit is not known, so it is taken to be mm")
    turn = METRES.get(unit or "", 1e-3) * np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    corner = np.min([(each.vertices @ turn).min(axis=0) for each in meshes.values()], axis=0)
    return {name: Mesh(each.vertices @ turn - corner, each.faces) for name, each in meshes.items()}, corner


def _warn_of_rounding(path: str | os.PathLike[str], mesh: Mesh) -> None:
    """Far from the origin, as on a microscope's stage, float32 cannot tell near vertices apart."""
    rounded = mesh.vertices.astype(np.float32)
    if np.abs(rounded).max() > _FAR * np.ptp(rounded, axis=0).max():
        corners = rounded[mesh.faces]
        if (corners == np.roll(corners, 1, axis=1)).all(axis=2).any():
            warn(
                f"{path}: this far from the origin its 7 digits let triangles collapse; OBJ and GLB keep them"
            )
