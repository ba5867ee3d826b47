"""Meshes as STL, PLY, OBJ and GLB, in DICOM's (LPS) world and the scan's unit."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.mesh.surface import Mesh

# The options of each format's writer.
_FORMATS: dict[str, dict[str, Any]] = {
    ".stl": {},
    ".ply": {"vertex_normal": False},
    ".obj": {"include_normals": False, "digits": 12, "header": "SPACE=LPS"},
    ".glb": {"include_normals": True},
}
MESH_SUFFIXES = tuple(_FORMATS)


def mesh_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"{path}: a mesh's name must end in {either(MESH_SUFFIXES)}")
    return suffix


def save_mesh(path: str | os.PathLike[str], mesh: Mesh | Mapping[int, Mesh], affine: np.ndarray) -> None:
    """Write a mesh in voxel indices, or one for each label, given its Volume's affine.

    GLB and OBJ keep labels apart, as parts named ``label_N``. STL and PLY have no parts.
    """
    import trimesh

    suffix = mesh_suffix(path)
    named = {"surface": mesh} if isinstance(mesh, Mesh) else {f"label_{n}": each for n, each in mesh.items()}
    parts: dict[str, Any] = {}
    for name, each in named.items():
        if len(each.faces):
            placed = each.in_lps(affine)
            parts[name] = trimesh.Trimesh(
                placed.vertices, placed.faces, process=False, metadata={"name": name}
            )
    if not parts:
        raise ValueError("there is no surface to save: no voxel is inside")
    whole: Any = (
        trimesh.Scene(parts) if suffix in (".glb", ".obj") else trimesh.util.concatenate(parts.values())
    )
    content = whole.export(file_type=suffix[1:], **_FORMATS[suffix])
    with atomic_path(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
