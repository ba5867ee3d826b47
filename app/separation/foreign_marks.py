"""Points from 3D Slicer and from Fiji, as voxel indices."""

import csv
import json
import re

import numpy as np

from napari_maxtree.base.series import Series, frame_of
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.world import lps_of, model_unit, unit_ratio

Point = tuple[str, list[float]]  # the words that say its kind, and its place

_FIJI_COLUMNS = {"area", "mean", "min", "max", "counter"}


def is_slicers(text: str) -> bool:
    return text.lstrip().startswith("{") or text.lstrip().startswith("# Markups fiducial")


def slicer_points(text: str, scan: Volume) -> list[Point]:
    """Those of a .mrk.json or .fcsv file, whose positions are in the world."""
    try:
        points = _from_json(text) if text.lstrip().startswith("{") else _from_fcsv(text)
        world = np.array([[*place, 1] for _, place in points], float).reshape(len(points), 4)
    except (
        KeyError,
        IndexError,
        TypeError,
        AttributeError,
        ValueError,
        RecursionError,
        OverflowError,
        csv.Error,
    ):
        raise ValueError("it is no whole list of points from 3D Slicer") from None
    world[:, :3] *= unit_ratio(model_unit(scan), scan.units)
    indices = np.linalg.solve(lps_of(scan, 3), world.T).T[:, : len(scan.spacing)]
    return [(words, each[::-1].tolist()) for (words, _), each in zip(points, indices, strict=True)]


def _from_json(text: str) -> list[Point]:
    return [
        (
            f"{point.get('label', '')}\n{point.get('description', '')}\n{markup.get('name', '')}",
            _in_lps(point["position"], markup.get("coordinateSystem", "LPS")),
        )
        for markup in json.loads(text)["markups"]
        for point in markup.get("controlPoints", ())
        if point.get("positionStatus", "defined") == "defined"
    ]


def _from_fcsv(text: str) -> list[Point]:
    system = re.search(r"(?m)^#\s*CoordinateSystem\s*=\s*(\w+)", text)
    rows = csv.reader(line for line in text.splitlines() if line.strip() and not line.startswith("#"))
    space = {"0": "RAS", "1": "LPS"}.get(system[1], system[1]) if system else "RAS"
    return [("\n".join(row[11:13]), _in_lps(row[1:4], space)) for row in rows]


def _in_lps(position: list[str], space: str) -> list[float]:
    x, y, z = map(float, position)
    sign = {"LPS": 1, "RAS": -1}[space]
    return [sign * x, sign * y, z]


def is_fijis(names: list[str]) -> bool:
    """Whether a header is that of ImageJ's Results table, whose first column has no name."""
    return (
        {"x", "y"} <= set(names)
        and "z" not in names
        and bool(_FIJI_COLUMNS & set(names) or ("slice" in names and not names[0]))
    )


def fiji_indices(columns: dict[str, np.ndarray], scan: Volume) -> np.ndarray:
    """Its slices count from 1. Its X and Y are in the image's unit if Fiji knew one, which Mean can tell."""
    if len(scan.spacing) == 3 and "slice" not in columns:
        raise ValueError("a table from Fiji needs the column Slice; tick Stack position in Set Measurements")
    slices = [columns["slice"] - 1] if len(scan.spacing) == 3 else []
    steps = scan.spacing[-2:]
    in_pixels, in_units = (
        np.transpose([*slices, columns["y"] / dy, columns["x"] / dx]) for dy, dx in ((1, 1), steps)
    )
    if steps == (1, 1):
        return in_pixels
    if "mean" in columns:
        images = [frame_of(scan, each) for each in Series.of(scan).frames()]
        for indices in in_units, in_pixels:
            voxels = np.floor(indices + 0.5)
            if ((voxels >= 0) & (voxels < images[0].shape)).all():
                values = np.array([image[tuple(voxels.astype(np.intp).T)] for image in images], float)
                if np.isclose(values, columns["mean"], 1e-3, 1e-3).any(axis=0).all():
                    return indices
    raise ValueError(
        "a table from Fiji does not say whether X and Y are in pixels; measure the points on this very scan, "
        "with Mean gray value ticked in Set Measurements"
    )
