"""Legacy VTK files that hold STRUCTURED_POINTS."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.header import Fields, header_lines
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import read_voxels
from napari_maxtree.files.world import affine_from, placed

_SIGNED = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "long_long": "i8"}
_TYPES = {"float": "f4", "double": "f8", "signed_char": "i1", "vtktypeint64": "i8", "vtktypeuint64": "u8"}
_TYPES |= _SIGNED | {f"unsigned_{name}": code.replace("i", "u") for name, code in _SIGNED.items()}


def read(source: Source) -> Volume:
    """Read the first array of values, on the points or on the cells."""
    with source.path.open("rb") as file:
        fields = _read_fields(file)
        start = file.tell()
    dtype = np.dtype(fields.choice("data type", _TYPES)).newbyteorder(">")
    encoding = "text" if "ascii" in fields else "raw"
    return grid_volume(
        source,
        fields,
        fields.numbers("DIMENSIONS", 3, kind=int),
        lambda shape: read_voxels([source.path], shape, dtype, encoding, start=start),
        fields.text("section") == "CELL_DATA",
        fields.whole("components", 1),
        bool(fields.text("COLOR_SCALARS", "")),
    )


def grid_volume(
    source: Source,
    fields: Fields,
    sizes: np.ndarray,
    values: Callable[[list[int]], np.ndarray],
    on_cells: bool,
    components: int,
    colour: bool,
    first: Any = (0, 0, 0),
) -> Volume:
    """The ``values`` of a shape, on a grid of ``sizes`` points in x, y and z from index ``first`` on."""
    steps = fields.numbers("SPACING", 3, fields.numbers("ASPECT_RATIO", 3, 1))
    vectors = fields.numbers("DIRECTION", 9, np.eye(3).ravel()).reshape(3, 3).T * steps[:, np.newaxis]
    origin = fields.numbers("ORIGIN", 3, 0) + first @ vectors
    if on_cells:
        sizes, origin = np.maximum(sizes - 1, 1), origin + vectors[sizes > 1].sum(axis=0) / 2
    shape, axes = (sizes[::-1].tolist(), "ZYX") if sizes[2] != 1 else (sizes[1::-1].tolist(), "YX")
    if components != 1:
        shape, axes = [*shape, components], axes + ("S" if colour else "C")
    return placed(source, values(shape), affine_from(vectors, origin), "mm", axes)


def _read_fields(file: BinaryIO) -> Fields:
    """Read the header, and leave the file at the first value."""
    lines = header_lines(file)
    if not next(lines, "").lower().startswith("# vtk"):
        raise ValueError("it is not a legacy VTK file: it does not begin with # vtk")
    next(lines, "")  # the title
    fields = Fields()
    for keyword, *words in map(str.split, filter(None, lines)):
        fields.add(keyword, " ".join(words))
        if (kind := fields.text("DATASET", "STRUCTURED_POINTS").upper()) != "STRUCTURED_POINTS":
            raise ValueError(f"it holds {kind}, not a volume (STRUCTURED_POINTS)")
        if keyword.upper() in ("POINT_DATA", "CELL_DATA"):  # either may be empty
            fields.add("section", keyword.upper())
        if "section" in fields and (array := _array(keyword.upper(), words, lines, "ascii" in fields)):
            fields.add("data type", array[0])
            fields.add("components", array[1])
            return fields
    raise ValueError("it is truncated, or holds no values")


def _array(keyword: str, words: list[str], lines: Iterator[str], text: bool) -> tuple[str, str] | None:
    """The type and the number of components, if this line begins an array."""
    match keyword, words:
        case "SCALARS", [_, kind, *components]:
            next(filter(None, lines), "")  # LOOKUP_TABLE
            return kind, "".join(components)
        case "COLOR_SCALARS", [_, count]:
            return "float" if text else "unsigned_char", count
        case "VECTORS" | "NORMALS", [_, kind]:
            return kind, "3"
        case "FIELD", [_, arrays] if arrays != "0":
            _, count, _, kind = next(filter(None, lines), "").split()
            return kind, count
    return None
