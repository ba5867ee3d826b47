"""Plain, ImageJ and OME-TIFF, with tifffile."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_maxtree.base.volume import SPACE, Volume
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.world import (
    METRES,
    geometry_text,
    rearranged,
    unit_named,
    widened,
    with_geometry_text,
)

_GEOMETRY = "napari-maxtree/geometry/1"  # the namespace of our OME annotation
_SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "min": 60, "h": 3600}
_MOST_CHANNELS = 7  # of a composite image in ImageJ

Lengths = dict[str, tuple[float, str | None]]  # for Z, Y and X: a number and its unit


def read(source: Source) -> Volume:
    """The axes are as stored, without those of length 1."""
    with _refusing_damage(), tifffile.TiffFile(source.path) as tiff:
        number, series = _choose_series(source, tiff)
        require_room(series.shape, series.dtype)
        _check_whole(source, tiff, series)
        data = series.asarray()
        if tiff.ome_metadata:
            return _ome_volume(source, data, series.axes, ElementTree.fromstring(tiff.ome_metadata), number)
        text = (tiff.shaped_metadata or [{}])[0].get(_GEOMETRY)
        if text and (volume := _as_written(data, series.axes, text, [])):
            return volume
        imagej = tiff.imagej_metadata or {}
        axes = _mended(source, series.axes, len(data), "spacing" in imagej) if imagej else series.axes
        time_step = imagej.get("finterval", 0) * _SECONDS.get(imagej.get("tunit", "s"), 0)
        return _volume(source, data, axes, _steps(tiff, series.keyframe), {}, time_step)


def is_slice(path: Path) -> bool:
    """Whether the file holds one plane, by its header."""
    try:
        with tifffile.TiffFile(path) as tiff:
            return len(tiff.pages) == 1 and (tiff.imagej_metadata or {}).get("images", 1) == 1
    except Exception:  # reading it will say what is wrong
        return False


def write(path: Path, volume: Volume) -> None:
    """OME-TIFF; plain TIFF for what OME cannot describe: 64-bit integers, or two channel axes."""
    data = widened(volume.data)
    order = sorted(range(data.ndim), key=lambda axis: "YXS".find(volume.axes[axis]))
    axes = "".join(volume.axes[axis] for axis in order)
    ome = len(set(axes)) == len(axes) and data.dtype.name not in ("int64", "uint64")
    metadata = _ome_metadata(volume) if ome else {_GEOMETRY: geometry_text(volume)}
    # Tools that know no OME, ITK among them, take the pixel's size from the resolution.
    centimetres = METRES.get(unit_named(volume.units) or "mm", 1e-3) * 100
    per_centimetre = 1 / (volume.spacing[-1] * centimetres), 1 / (volume.spacing[-2] * centimetres)
    tifffile.imwrite(
        path,
        data.transpose(order),
        ome=ome,
        bigtiff=data.nbytes > 2**31,
        photometric="rgb" if "S" in axes and data.shape[volume.axes.index("S")] in (3, 4) else "minisblack",
        planarconfig="contig" if "S" in axes else None,
        resolution=per_centimetre if max(per_centimetre) < 2**32 else None,
        resolutionunit="centimeter",
        metadata=metadata | {"axes": axes},
    )


def _ome_metadata(volume: Volume) -> dict[str, Any]:
    """OME has no orientation, so an annotation holds the affine."""
    metadata: dict[str, Any] = {"CommentAnnotation": {"Namespace": _GEOMETRY, "Value": geometry_text(volume)}}
    if (unit := unit_named(volume.units)) in METRES:
        for axis, step in zip(SPACE[::-1], volume.spacing[::-1], strict=False):
            metadata[f"PhysicalSize{axis}"] = step
            metadata[f"PhysicalSize{axis}Unit"] = "in" if unit == "inch" else unit
    if volume.time_step:
        metadata["TimeIncrement"] = volume.time_step
    return metadata


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs a broken chain of pages and goes on with fewer slices: make that an error."""
    thread, damage = threading.get_ident(), []

    def keep(record: logging.LogRecord) -> bool:
        if (
            record.thread == thread
            and record.levelno >= logging.ERROR
            and "TiffTag" not in record.getMessage()
        ):
            damage.append(record.getMessage().rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if damage:
        raise ValueError(f"it is damaged or truncated ({damage[0]})")


def _choose_series(source: Source, tiff: Any) -> tuple[int, Any]:
    found = tiff.series
    if not found:
        raise ValueError("it is damaged or truncated (it holds no image)")
    if not tiff.is_ome and len(found) > 1:
        if len({(each.shape, each.dtype) for each in found}) == 1 and len(found) == len(tiff.pages):
            pages = [each.keyframe for each in found]  # a stack that was written a slice at a time
            shape, axes = (len(pages), *found[0].shape), "Z" + found[0].axes
            return 0, tifffile.TiffPageSeries(pages, shape, found[0].dtype, axes)
        found = [each for each in found if not each.keyframe.is_reduced] or found
    number = source.choose_series([f"{each.name} {each.axes} {each.shape}".strip() for each in found])
    return number, found[number]


def _check_whole(source: Source, tiff: Any, series: Any) -> None:
    for page in [series.keyframe] if series.dataoffset else series.pages:
        if page is None:
            raise ValueError("some of its planes are missing: it is truncated, or a file of its set is gone")
        handle = page.parent.filehandle
        if page.parent is not tiff:
            source.companions.append(Path(handle.path))
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > handle.size:
            raise ValueError("it is truncated: its pixels reach beyond the end of the file")


def _steps(tiff: Any, page: Any) -> Lengths:
    """The steps that ImageJ's description or the resolution states."""
    stated = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    resolution = page.get_resolution()
    unit = unit_named(str(stated.get("unit", "")))
    scale = 1.0
    if unit is None and page.resolutionunit > 1:
        if resolution[0] in (1, 72, 96, 150, 300, 600) and page.resolutionunit == 2:
            return {}  # a screen's or a printer's, not the specimen's
        unit, scale = "mm", {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}[page.resolutionunit]
    units = {axis: unit_named(stated.get(f"{axis.lower()}unit")) or unit for axis in SPACE}
    steps = {axis: (scale / per, units[axis]) for axis, per in zip("XY", resolution, strict=True) if per}
    if isinstance(stated.get("spacing"), int | float) or (tiff.is_imagej and "unit" in stated):
        steps["Z"] = abs(stated.get("spacing", 1.0)), units["Z"]  # ImageJ leaves out a spacing of 1
    return steps


def _ome_volume(source: Source, data: np.ndarray, axes: str, ome: ElementTree.Element, number: int) -> Volume:
    pixels = ome.findall("{*}Image/{*}Pixels")[number]
    steps = _lengths(pixels, "PhysicalSize", "µm")
    for note in ome.iterfind(f".//*[@Namespace='{_GEOMETRY}']/{{*}}Value"):
        if volume := _as_written(data, axes, note.text or "", [step for step, _ in steps.values()]):
            return volume
    if pixels.find("{*}Channel[@Name]") is None:
        axes = _mended(source, axes, len(data), "Z" in steps)
    plane = pixels.find("{*}Plane")
    origin = {} if plane is None else _lengths(plane, "Position", "")
    seconds = _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 0)
    return _volume(source, data, axes, steps, origin, float(pixels.get("TimeIncrement", 0)) * seconds)


def _as_written(data: np.ndarray, axes: str, text: str, steps: list[float]) -> Volume | None:
    """The volume as `write` had it, unless another program has since changed its axes or spacing."""
    written = json.loads(text)
    data, axes = rearranged(data, axes, written["axes"])
    intact = axes == written["axes"] and steps in ([], written["spacing"])
    return with_geometry_text(data, text) if intact else None


def _mended(source: Source, axes: str, length: int, spaced: bool) -> str:
    """tifffile labels a stack's slices as channels unless it is told otherwise, and many never tell it."""
    if axes != "CYX" or (length <= _MOST_CHANNELS and not spaced):
        return axes
    source.warn(f"its {length} channels are taken to be slices")
    return "ZYX"


def _lengths(element: ElementTree.Element, prefix: str, default_unit: str) -> Lengths:
    return {
        axis: (float(value), unit_named(element.get(f"{prefix}{axis}Unit", default_unit)))
        for axis in SPACE
        if (value := element.get(prefix + axis))
    }


def _volume(
    source: Source, data: np.ndarray, axes: str, steps: Lengths, origin: Lengths, time_step: float
) -> Volume:
    unnamed = [place for place, axis in enumerate(axes) if axis in "QI"]
    letters = [axis if axis in "ZYXTCS" else "C" for axis in axes]
    # Of axes that are only counted, the fastest is depth and the slowest is time.
    for letter, end in (("Z", -1), ("T", 0)):
        if unnamed and letter not in axes:
            letters[unnamed.pop(end)] = letter
    space = [axis for axis in letters if axis in SPACE]
    order = list(range(data.ndim))
    for place, axis in zip([at for at in order if letters[at] in SPACE], sorted(space)[::-1], strict=True):
        order[place] = letters.index(axis)
    steps = {axis: step for axis, step in steps.items() if 0 < step[0] < np.inf}
    unit = steps.get("X", (1, None))[1]

    def converted(length: float, its_unit: str | None) -> float:
        known = its_unit in METRES and unit in METRES
        return float(f"{length * METRES[str(its_unit)] / METRES[str(unit)] if known else length:.12g}")

    if "Z" in space and "Z" not in steps and unit is not None and source.spacing is None:
        source.warn("it does not say how far apart the slices are; the pixel's width is assumed")
    space = sorted(space)[::-1]
    spacing = [converted(*steps.get(axis, steps.get("X", (1, None)))) for axis in space]
    affine = np.diag([*spacing, 1.0])
    affine[:-1, -1] = [
        converted(*origin[axis]) if origin.get(axis, (0, None))[1] in METRES else 0 for axis in space
    ]
    axes = "".join(letters[at] for at in order)
    return Volume(data.transpose(order), spacing, unit, affine, axes=axes, time_step=time_step or None)
