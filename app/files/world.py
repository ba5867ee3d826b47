"""Converts between the geometry that files state, fastest axis first, and that of a Volume."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.errors import warn
from napari_maxtree.base.volume import Volume, space_last, spacing_of
from napari_maxtree.files.source import Source

# NIfTI's world (right, anterior, superior) to DICOM's (left, posterior, superior), and back.
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])

# What we write where a format would otherwise be taken to mean millimetres.
NO_UNIT = "none"

_LONGEST_UNIT = 40  # letters, which NIfTI has room for
_UNITS = {
    "m": ("m", "meter", "metre"),
    "cm": ("cm", "centimeter", "centimetre"),
    "mm": ("mm", "millimeter", "millimetre"),
    "µm": ("µm", "μm", "um", "\\u00b5m", "micron", "micrometer", "micrometre", "мкм"),
    "nm": ("nm", "nanometer", "nanometre"),
    "Å": ("å", "a", "\\u00c5", "angstrom", "ångström"),
    "inch": ("in", "inch", "inche"),
    None: ("", NO_UNIT, "pixel", "px", "voxel", "unknown", "dimensionless", "dimensionle"),
}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "inch": 0.0254}
_SECONDS = {
    1e-9: ("ns", "nsec", "nanosecond"),
    1e-6: ("µs", "μs", "us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}


def unit_named(name: str | None) -> str | None:
    """One spelling for each unit of length."""
    name = (name or "").strip()
    spelling = name.lower().rstrip("s")
    return next((unit for unit, spellings in _UNITS.items() if spelling in spellings), name)


def seconds_in(name: object) -> float:
    """The length of a unit of time in seconds; 0 for any other unit."""
    spellings = {str(name).lower(), str(name).lower().removesuffix("s")}
    return next((seconds for seconds, names in _SECONDS.items() if spellings & set(names)), 0.0)


def in_one_unit(source: Source, lengths: Sequence[tuple[float, str | None]], unit: str | None) -> list[float]:
    """Convert lengths, each with its own unit, to ``unit``."""
    converted = []
    for length, own in lengths:
        if own != unit and own in METRES and unit in METRES:
            length = float(f"{length * METRES[own] / METRES[unit]:.12g}")
        elif own not in (unit, None):
            source.doubt_spacing(f"its axes' units, {own} and {unit or 'none'}, are taken to be the same")
        converted.append(float(length))
    return converted


def ascii_unit(unit: str | None) -> str:
    """A spelling that text headers can hold, and `unit_named` knows."""
    spelling = {"µm": "um", "Å": "angstrom", None: NO_UNIT}.get(unit_named(unit), unit)
    return " ".join(str(spelling).encode("ascii", "replace").decode().replace('"', "").split())[
        :_LONGEST_UNIT
    ]


def warn_of_unit(path: Path, unit: str | None) -> None:
    """Warn if a text header does not give this unit back."""
    if unit_named(ascii_unit(unit)) != unit_named(unit):
        warn(f"{path}: it cannot hold the unit {unit}, which is written as {ascii_unit(unit)}")


def model_unit(volume: Volume) -> str | None:
    """The unit in which a surface or a centreline lies on the scan in ITK, which converts NIfTI's to mm."""
    header = volume.header or {}
    is_converted = "nifti" in header and header.get("units") == volume.units and volume.units in ("µm", "m")
    return "mm" if is_converted else volume.units


def unit_ratio(unit: str | None, other: str | None) -> float:
    """How many of ``other`` one ``unit`` is; 1 if either is unknown."""
    unit, other = unit_named(unit), unit_named(other)
    return float(f"{METRES[unit] / METRES[other]:.12g}") if unit in METRES and other in METRES else 1.0


def reverse_axes(affine: np.ndarray) -> np.ndarray:
    """Swap between (x, y, z) and (z, y, x), for both index and world."""
    order = [*reversed(range(len(affine) - 1)), -1]
    return affine[np.ix_(order, order)]


def affine_from(steps: Any, origin: Any) -> np.ndarray:
    """The matrix of a vector for each index axis and the first voxel's position."""
    affine = np.eye(len(origin) + 1)
    affine[:-1, :-1] = np.transpose(steps)
    affine[:-1, -1] = origin
    return affine


def placed(
    source: Source, data: np.ndarray, lps: np.ndarray, units: str | None, axes: str, **more: Any
) -> Volume:
    """A Volume from the matrix that takes (i, j, k, 1) to (x, y, z, 1), repaired if it is invalid."""
    ndim = 3 if "Z" in axes else 2
    if len(lps) > ndim + 1:
        lps = _in_plane(lps)
    affine = reverse_axes(np.asarray(lps, np.float64))
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:-1, :-1]) < ndim:
        source.warn("its spacing or orientation is not valid; 1 is assumed for the steps that it lacks")
        steps = np.linalg.norm(affine[:-1, :-1], axis=0)
        affine = np.diag([*np.where(np.isfinite(steps) & (steps > 0), steps, 1), 1])
    # Twelve digits drop the noise of a rotation, so that 3.8 reads as 3.8.
    spacing = [float(f"{step:.12g}") for step in spacing_of(affine)]
    return Volume(data, spacing, units, affine, axes=axes, **more)


def lps_of(volume: Volume, ndim: int | None = None) -> np.ndarray:
    """The matrix that takes (i, j, k, 1) to (x, y, z, 1). With ``ndim`` 3 an image lies at z = 0."""
    lps = reverse_axes(volume.affine)
    if ndim == 3 and len(lps) == 3:
        lps = np.insert(np.insert(lps, 2, 0, axis=0), 2, [0, 0, 1, 0], axis=1)
    return lps


def rearranged(data: np.ndarray, axes: str, wanted: str) -> tuple[np.ndarray, str]:
    """Restore the ``wanted`` axes that we wrote a file from, unless it has been changed since."""
    held, goal = axes.replace("S", "C"), wanted.replace("S", "C")
    if len(set(held)) < len(held) or len(set(goal)) < len(goal):
        held, goal = axes, wanted
    spare = tuple(place for place, axis in enumerate(held) if axis not in goal)
    if not goal or len(set(goal)) < len(goal) or any(data.shape[place] > 1 for place in spare):
        return data, axes
    held = "".join(axis for axis in held if axis in goal)
    lacking = "".join(axis for axis in goal if axis not in held)
    data = np.expand_dims(data.squeeze(spare), tuple(range(len(lacking))))
    return data.transpose([(lacking + held).index(axis) for axis in goal]), wanted


def frames_first(volume: Volume) -> tuple[np.ndarray, str]:
    """The data and its axes with time and channels before space."""
    order = space_last(volume.axes)
    return volume.data.transpose(order), "".join(volume.axes[axis] for axis in order)


def widened(data: np.ndarray) -> np.ndarray:
    """Bool as uint8 and float16 as float32, for formats that lack them."""
    return data.astype({"bool": "uint8", "float16": "float32"}.get(data.dtype.name, data.dtype), copy=False)


def geometry_text(volume: Volume) -> str:
    """The geometry as JSON, for formats that have no place for it."""
    names = ("spacing", "units", "axes", "time_step")
    return json.dumps({"affine": volume.affine.tolist()} | {name: getattr(volume, name) for name in names})


def with_geometry_text(data: np.ndarray, text: str | bytes) -> Volume:
    """The inverse of `geometry_text`."""
    return Volume(data, **json.loads(text))


def _in_plane(lps: np.ndarray) -> np.ndarray:
    """A 2-D image's part of a 3-D matrix; only its spacing if it does not lie in a plane of constant z."""
    if np.allclose(lps[2, :2], 0):
        return lps[np.ix_([0, 1, 3], [0, 1, 3])]
    return np.diag([*np.linalg.norm(lps[:3, :2], axis=0), 1])
