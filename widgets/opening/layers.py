"""Reads a file as napari layers, and records which file each layer came from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.colormaps import DirectLabelColormap
from napari.utils.notifications import show_warning

from napari_maxtree.base.contrast import finite_range
from napari_maxtree.base.segments import Segment
from napari_maxtree.base.volume import Volume, frame_indices
from napari_maxtree.base.wording import shell_line
from napari_maxtree.files import load
from napari_maxtree.files.axes import on_disk
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.source import READING, Source
from napari_maxtree.files.world import NO_UNIT, unit_named
from napari_maxtree.mask.recognition import mask_method
from napari_maxtree.recipe.command import command_line, output_name, result_word
from napari_maxtree.recipe.provenance import Record
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.widgets.base.geometry import (
    layer_data,
    layer_segments,
    layer_series,
    layer_unit,
    layer_units,
    stored_spacing,
)
from napari_maxtree.widgets.base.viewer_parts import camera

LayerData = tuple[Any, dict[str, Any], str]

_ORIGIN = "napari_maxtree.origin"


class FileOrigin(NamedTuple):
    """``Source(list(paths), **reading)`` reads a layer's voxels again."""

    paths: tuple[Path, ...]  # one file or folder, or the slices that were opened together
    reading: dict[str, Any]  # keyword arguments of ``read``, and flags of the same names
    axes: tuple[tuple[str, int], ...] = ()  # each letter and length, as read before any correction

    @property
    def path(self) -> Path:
        """The file, or the folder of the slices."""
        return Source(list(self.paths)).path


def layer_origin(layer: Layer) -> FileOrigin | None:
    """How we opened the layer, with any spacing and unit set since. None for others' layers."""
    origin = layer.metadata.get(_ORIGIN)
    if origin is None:
        return None
    reading = dict(origin["reading"])
    spacing, units = stored_spacing(layer), layer_units(layer)
    if len(spacing) == len(origin["spacing"]) and not np.allclose(
        spacing, origin["spacing"], rtol=1e-9, atol=0
    ):
        reading["spacing"] = spacing
    if units != unit_named(origin["units"]):
        reading["units"] = units or NO_UNIT
    return FileOrigin(tuple(map(Path, origin["paths"])), reading, origin["axes"])


def files_read(metadata: Mapping[str, Any]) -> list[Path]:
    """Every file and folder that we read for the layer with this metadata, such as a header's data file."""
    origin = metadata.get(_ORIGIN, {})
    return [Path(each) for each in (*origin.get("paths", ()), *origin.get("companions", ()))]


def read_together(layer: Layer, viewer: ViewerModel) -> list[Layer]:
    """The layer, and those of its picture's other colours."""
    origin = layer.metadata.get(_ORIGIN)
    others = [each for each in viewer.layers if origin and each.metadata.get(_ORIGIN) is origin]
    return [layer, *(each for each in others if each is not layer)]


def stored_dtype(layer: Layer) -> np.dtype:
    """The type of the voxels in the layer's file. Labels that it has as floats are integers in the layer."""
    return np.dtype(layer.metadata.get(_ORIGIN, {}).get("dtype", layer.dtype))


def add_layer(viewer: ViewerModel, layer: LayerData, **options: Any) -> Layer:
    data, own_options, kind = layer
    return (viewer.add_labels if kind == "labels" else viewer.add_image)(data, **own_options | options)


def as_labels(layer: LayerData) -> LayerData:
    """An image layer's data and place, for a Labels layer."""
    data, options, _ = layer
    if data.dtype.kind == "f":
        options["metadata"].get(_ORIGIN, {})["dtype"] = data.dtype.name
        data = np.nan_to_num(data).astype(np.uint8 if np.nanmax(data) < 256 else np.int32)
    options = {name: each for name, each in options.items() if name not in ("rgb", "contrast_limits")}
    if segments := layer_segments(options["metadata"]):
        options |= {"colormap": segment_colormap(segments), "features": segment_features(segments)}
    return data, options, "labels"


def segment_colormap(segments: Sequence[Segment]) -> DirectLabelColormap:
    colours: dict[int | None, str] = {each.label: each.colour for each in segments}
    return DirectLabelColormap(color_dict={None: "white", 0: "transparent", **colours})


def segment_features(segments: Sequence[Segment]) -> dict[str, list[Any]]:
    """With the column ``index``, napari shows the name of the segment under the mouse."""
    return {"index": [each.label for each in segments], "segment": [each.name for each in segments]}


def read_layers(source: Source, recognise_masks: bool = True) -> list[LayerData]:
    """One image or labels layer, or an image for each colour of an RGB image. Safe off the GUI thread."""
    volume = load(source)
    name = source.title or stem_of(source.path) + (f" series {source.series}" if source.series else "")
    reading = {name: value for name in READING if (value := getattr(source, name))}
    paths = [str(each.absolute()) for each in source.paths]
    origin: dict[str, Any] = {"paths": paths, "reading": reading, "spacing": volume.spacing}
    origin |= {"units": layer_unit(volume.units), "axes": source.stated_axes}
    origin["companions"] = [str(each.absolute()) for each in source.companions]
    if source.levels:
        return [_lazy_image(volume, source.levels, origin, name)]
    colours = ("red", "green", "blue")
    if "S" not in volume.axes or volume.data.shape[volume.axes.index("S")] not in (3, 4):
        layer = _image(volume, origin, name=name)
        return [as_labels(layer) if recognise_masks and _holds_masks(volume) else layer]
    limits = finite_range(volume.data)
    return [
        _image(
            _colour(volume, index),
            origin,
            name=f"{name} {colour}",
            colormap=colour,
            blending="additive",
            contrast_limits=limits,
        )
        for index, colour in enumerate(colours)
    ]


def announce(source: Source, viewer: ViewerModel | None) -> None:
    """Show a file's warnings, and turn the camera for a scan of a patient."""
    for message in source.warnings:
        show_warning(message)
    if source.anatomical and viewer is not None:
        _face_patient(viewer)


def layer_command(layer: Layer, recipe: Recipe, mask: Layer | None = None) -> str:
    """The command line that filters a layer's file as the panel filters the layer."""
    origin = layer_origin(layer)
    reading = origin.reading if origin else {"spacing": stored_spacing(layer)}
    source = _file_of(layer, "IN")
    output = output_name(Path(source), result_word(recipe.settings))
    return command_line(recipe, source, output, None if mask is None else _file_of(mask, "MASK"), **reading)


def measuring_command(layer: Layer, recipe: Recipe, frame: tuple[int, ...]) -> str:
    """The command line from one frame of a layer's file to its table and totals."""
    origin, source = layer_origin(layer), _file_of(layer, "IN")
    reading = origin.reading if origin else {"spacing": stored_spacing(layer)}
    command, table = ("measure", "objects") if recipe.mask.method == "objects" else ("network", "branches")
    record = Record(source, layer_series(layer), recipe, reading).narrowed([frame])
    files = [
        source,
        f"{stem_of(Path(source))}_{table}.csv",
        "--totals",
        f"{stem_of(Path(source))}_totals.csv",
    ]
    return record.of(command, frame, None).recipe.replace(command, f"{command} {shell_line(files)}", 1)


def _holds_masks(volume: Volume) -> bool:
    """Whether each frame is a mask, a label image or empty, and not all are empty."""
    is_any = False
    for frame in (volume.data[index] for index in frame_indices(volume)):
        if mask_method(frame, volume) is not None:
            is_any = True
        elif frame.any():
            return False
    return is_any


def _file_of(layer: Layer, unknown: str) -> str:
    return str(origin.path) if (origin := layer_origin(layer)) else layer.source.path or unknown


def _face_patient(viewer: ViewerModel) -> None:
    """Look from the feet, as radiologists do. napari's default camera would mirror the patient in 3-D."""
    _, vertical, horizontal = camera(viewer).orientation
    upright = (vertical == "down") == (horizontal == "right")
    camera(viewer).orientation = ("away" if upright else "towards", vertical, horizontal)


def _image(volume: Volume, origin: dict[str, Any], **options: Any) -> LayerData:
    data, geometry = layer_data(volume)
    geometry["metadata"][_ORIGIN] = origin
    if "contrast_limits" not in options:
        options["contrast_limits"] = finite_range(data)
    return data, geometry | options | {"rgb": False}, "image"


def _lazy_image(volume: Volume, levels: list[Any], origin: dict[str, Any], name: str) -> LayerData:
    """Only the middle of the coarsest level is read, for the contrast."""
    pyramid = [layer_data(replace(volume, data=on_disk(level)))[0] for level in levels]
    reach = [1] * (volume.data.ndim - len(volume.spacing)) + [128] * len(volume.spacing)
    middle = [
        slice(max(0, size // 2 - by), size // 2 + by)
        for size, by in zip(pyramid[-1].shape, reach, strict=True)
    ]
    limits = finite_range(np.asarray(pyramid[-1][tuple(middle)]))
    data, options, kind = _image(
        volume, origin, name=name, contrast_limits=limits, multiscale=len(levels) > 1
    )
    return pyramid if len(levels) > 1 else data, options, kind


def _colour(volume: Volume, index: int) -> Volume:
    data = volume.data.take(index, volume.axes.index("S"))
    return replace(volume, data=data, axes=volume.axes.replace("S", ""))
