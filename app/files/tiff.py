"""Plain, ImageJ, OME, LSM and Micro-Manager TIFF, with tifffile."""

import json
import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import SPACE, Volume
from napari_maxtree.files import ome_tiff, tiff_calibration
from napari_maxtree.files.axes import named_volume
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.tiff_damage import check_file, check_series, refusing_damage
from napari_maxtree.files.world import (
    METRES,
    geometry_text,
    rearranged,
    unit_named,
    widened,
    with_geometry_text,
)

_GEOMETRY = "napari-maxtree/geometry/1"  # the namespace of our OME annotation
_MOST_CHANNELS = 7  # of a composite image in ImageJ
_POSITIONS = "RPM"  # tifffile's letters for places on the stage, and for tiles


class _Image(NamedTuple):
    """One volume: a series, or one of its positions."""

    tiff: Any
    series: Any
    position: dict[int, int]  # the index along each axis of positions
    number: int  # among the file's

    @property
    def axes(self) -> str:
        return "".join(axis for at, axis in enumerate(self.series.axes) if at not in self.position)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for at, size in enumerate(self.series.shape) if at not in self.position)

    def __str__(self) -> str:
        place = "-".join(str(index + 1) for index in self.position.values())
        return " ".join(
            filter(None, (self.series.name, place and f"position {place}", f"{self.axes} {self.shape}"))
        )


def read(source: Source, files: Sequence[Path] = ()) -> Volume:
    """Read an image, without axes of length 1. ``files`` has one file of each set in a folder."""
    with refusing_damage(), ExitStack() as stack:
        opened = [stack.enter_context(ome_tiff.opened(source, file)) for file in files or [source.path]]
        found = [image for tiff in opened for image in _images(tiff)]
        names = [f"{each.tiff.filename} {each}" if len(opened) > 1 else str(each) for each in found]
        image = found[source.choose_series(names)]
        require_room(image.shape, image.series.dtype)
        check_series(source, image.tiff, image.series)
        return with_channel_names(_volume(source, image, _voxels(image)), _channel_names(image))


def is_slice(path: Path) -> bool:
    """Whether the file holds one plane, by its header."""
    try:
        with tifffile.TiffFile(path) as tiff:
            return len(tiff.pages) == 1 and (tiff.imagej_metadata or {}).get("images", 1) == 1
    except Exception:  # reading it will say what is wrong
        return False


def write(path: Path, volume: Volume) -> None:
    """Write OME-TIFF, or plain TIFF for what OME cannot describe: 64-bit integers, or two channel axes."""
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
    """The OME metadata. OME has no orientation, so an annotation holds the affine."""
    metadata: dict[str, Any] = {"CommentAnnotation": {"Namespace": _GEOMETRY, "Value": geometry_text(volume)}}
    if (unit := unit_named(volume.units)) in METRES:
        for axis, step in zip(SPACE[::-1], volume.spacing[::-1], strict=False):
            metadata[f"PhysicalSize{axis}"] = step
            metadata[f"PhysicalSize{axis}Unit"] = "in" if unit == "inch" else unit
    if volume.channel_names and "S" not in volume.axes:
        metadata["Channel"] = {"Name": list(volume.channel_names)}
    if volume.time_step:
        metadata["TimeIncrement"] = volume.time_step
    return metadata


def _images(tiff: Any) -> list[_Image]:
    check_file(tiff)
    found = tiff.series
    if not found:
        raise ValueError("it is damaged or truncated (it holds no image)")
    if not tiff.is_ome and len(found) > 1:
        if len({(each.shape, each.dtype) for each in found}) == 1 and len(found) == len(tiff.pages):
            pages = [each.keyframe for each in found]  # a stack that was written a slice at a time
            shape, axes = (len(pages), *found[0].shape), "Z" + found[0].axes
            found = [tifffile.TiffPageSeries(pages, shape, found[0].dtype, axes)]
        found = [each for each in found if not each.keyframe.is_reduced] or found
    images: list[_Image] = []
    for series in found:
        places = [at for at, axis in enumerate(series.axes) if axis in _POSITIONS and series.kind != "ome"]
        for position in np.ndindex(*(series.shape[at] for at in places)):
            images.append(_Image(tiff, series, dict(zip(places, position, strict=True)), len(images)))
    return images


def _voxels(image: _Image) -> np.ndarray:
    series = image.series
    if not image.position:
        return series.asarray()
    index = tuple(image.position.get(at, slice(None)) for at in range(series.ndim))
    leading = series.shape[: series.ndim - series.keyframe.ndim]
    if math.prod(leading) != len(series.pages) or max(image.position) >= len(leading):
        require_room(series.shape, series.dtype)
        return series.asarray()[index].copy()
    pages = np.arange(len(series.pages)).reshape(leading)[index[: len(leading)]]
    return image.tiff.asarray(key=np.ravel(pages).tolist(), series=series).reshape(image.shape)


def _volume(source: Source, image: _Image, data: np.ndarray) -> Volume:
    tiff, axes, page = image.tiff, image.axes, image.series.keyframe
    text = (tiff.shaped_metadata or [{}])[0].get(_GEOMETRY)
    if text and (volume := _as_written(data, axes, text, [])):
        return volume
    tiff_calibration.warn_of_display(source, tiff, page)
    ome = ElementTree.fromstring(tiff.ome_metadata) if tiff.ome_metadata else None
    pixels = None if ome is None else ome_tiff.pixels_of(ome, image.number, image.series.name)
    if ome is None or pixels is None:
        steps, time_step = tiff_calibration.stated_steps(source, tiff, page)
        if tiff_calibration.has_default_axes(tiff):
            stated = tiff.imagej_metadata
            axes = _mended(source, axes, len(data), "spacing" in stated and stated.get("mode") != "composite")
        data = tiff_calibration.calibrated(source, data, tiff.imagej_metadata or {})
        return named_volume(source, data, axes, steps, None, time_step)
    steps, origin, time_step = ome_tiff.geometry_of(pixels)
    for note in ome.iterfind(f".//*[@Namespace='{_GEOMETRY}']/{{*}}Value"):
        if volume := _as_written(data, axes, note.text or "", [step for step, _ in steps.values()]):
            return volume
    if "tifffile" in ome.get("Creator", "") and pixels.find("{*}Channel[@Name]") is None:
        axes = _mended(source, axes, len(data), "Z" in steps)
    if tiff.is_micromanager:
        steps = tiff_calibration.stated_steps(source, tiff, page)[0] | steps
    return named_volume(source, data, axes, steps, origin, time_step)


def _channel_names(image: _Image) -> Sequence[object]:
    tiff = image.tiff
    if tiff.ome_metadata:
        pixels = ome_tiff.pixels_of(
            ElementTree.fromstring(tiff.ome_metadata), image.number, image.series.name
        )
        return [] if pixels is None else [each.get("Name") for each in pixels.iterfind("{*}Channel")]
    if tiff.is_lsm:
        return (tiff.lsm_metadata.get("ChannelColors") or {}).get("ColorNames", ())
    if names := (tiff.micromanager_metadata or {}).get("Summary", {}).get("ChNames"):
        return names
    # ImageJ labels each plane, with the channels in turn.
    stated = tiff.imagej_metadata or {}
    labels, count = stated.get("Labels"), stated.get("channels", 1)
    return labels[:count] if isinstance(labels, list) and labels[count:] in ([], labels[:-count]) else ()


def _as_written(data: np.ndarray, axes: str, text: str, steps: list[float]) -> Volume | None:
    """Restore the geometry that `write` stored, unless another program changed the axes or spacing."""
    written = json.loads(text)
    data, axes = rearranged(data, axes, written["axes"])
    intact = axes == written["axes"] and steps in ([], written["spacing"])
    return with_geometry_text(data, text) if intact else None


def _mended(source: Source, axes: str, length: int, spaced: bool) -> str:
    """Relabel channels as slices where tifffile's default, and not the author, called them channels."""
    if axes != "CYX" or (length <= _MOST_CHANNELS and not spaced):
        return axes
    source.doubt_axes(f"its {length} channels are taken to be slices")
    return "ZYX"
