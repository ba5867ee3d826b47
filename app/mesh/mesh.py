"""A triangle mesh, and its files: STL, PLY, OBJ and GLB."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.files.atomic import atomic_path

# The options of each format's writer.
_FORMATS: dict[str, dict[str, Any]] = {
    ".stl": {},
    ".ply": {"vertex_normal": False},
    ".obj": {"include_normals": False, "digits": 12, "header": "SPACE=LPS"},
    ".glb": {"include_normals": True},
}
MESH_SUFFIXES = tuple(_FORMATS)
_WITH_PARTS = (".glb", ".obj")


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed surface of triangles. Get one from `Analysis.mesh`.

    Attributes
    ----------
    vertices
        A row of x, y, z for each vertex, in the world of the scan's file (DICOM's, LPS) and in its unit.
    faces
        A row of three indices into ``vertices`` for each triangle, anticlockwise as seen from outside.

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


def in_world(mesh: Mesh, affine: np.ndarray) -> Mesh:
    """Convert a mesh from voxel indices to x, y, z in DICOM's world, given a Volume's affine."""
    return transformed(mesh, np.asarray(affine)[[2, 1, 0, 3]])


def mesh_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"{path}: a mesh's name must end in {either(MESH_SUFFIXES)}")
    return suffix


def save_parts(path: Path, parts: Mapping[int, Mesh], check_new: Callable[[Path], object]) -> list[Path]:
    """Write a mesh for each label, and return the files.

    GLB and OBJ hold them as parts named ``label_N``. STL and PLY have no parts, so each label gets a file
    ``NAME_N``. ``check_new`` may refuse those names before any is written.
    """
    if mesh_suffix(path) in _WITH_PARTS:
        _write(path, {f"label_{label}": mesh for label, mesh in parts.items()})
        return [path]
    files = {path.with_stem(f"{path.stem}_{label}"): mesh for label, mesh in parts.items()}
    for file in files:
        check_new(file)
    for file, mesh in files.items():
        mesh.save(file)
    return list(files)


def _write(path: str | os.PathLike[str], named: Mapping[str, Mesh]) -> None:
    import trimesh

    suffix = mesh_suffix(path)
    parts: dict[str, Any] = {
        name: trimesh.Trimesh(mesh.vertices, mesh.faces, process=False, metadata={"name": name})
        for name, mesh in named.items()
        if len(mesh.faces)
    }
    if not parts:
        raise ValueError("there is no surface to save: the mask is empty")
    whole: Any = trimesh.Scene(parts) if suffix in _WITH_PARTS else trimesh.util.concatenate(parts.values())
    content = whole.export(file_type=suffix[1:], **_FORMATS[suffix])
    with atomic_path(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
