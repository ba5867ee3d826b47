"""Imaris and plain HDF5, with h5py."""

import json
import re
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import big_data_viewer
from napari_maxtree.files.axes import Lengths, named_volume, plain_volume
from napari_maxtree.files.hdf5_arrays import grid, open_file, stored, voxels
from napari_maxtree.files.source import Source
from napari_maxtree.files.world import unit_named


def read(source: Source) -> Volume:
    """Read an HDF5 file. Each numeric dataset with 2 or more axes is a series."""
    if not h5py.is_hdf5(source.path):
        raise ValueError("it is not an HDF5 file")
    with open_file(source.path) as file:
        if "DataSet/ResolutionLevel 0" in file:
            return _imaris(source, file)
        if any(re.fullmatch(r"s\d\d+", name) and f"{name}/resolutions" in file for name in file):
            source.doubt_spacing("BigDataViewer's XML, which holds its voxel size, is not beside it")
            return big_data_viewer.read_views(source, file, None)
        dataset = choose_dataset(source, file)
        attributes = dict(file.attrs) | dict(dataset.parent.attrs) | dict(dataset.attrs)
        if attributes.get("scale_factor", 1) != 1 or attributes.get("add_offset", 0) != 0:
            source.warn("its scale_factor and add_offset are not applied: the values are as stored")
        names = [each.label for each in dataset.dims]
        if "axistags" in attributes:  # ilastik's
            tags = json.loads(attributes["axistags"])["axes"]
            names, attributes = (
                [axis["key"] for axis in tags],
                _ilastik_spacing(tags, attributes) | attributes,
            )
        return plain_volume(source, voxels(source, [grid([stored(source.path, dataset)])]), attributes, names)


def _ilastik_spacing(tags: list[dict[str, Any]], attributes: dict[str, Any]) -> dict[str, Any]:
    """As `plain_volume` takes it. A resolution of 0 is unknown."""
    space = [each for each in tags if each["key"] in "zyx"]
    if not all(each.get("resolution") for each in space):
        return {}
    units = json.loads(attributes.get("axis_units", "{}"))
    units = (
        units if isinstance(units, dict) else dict(zip((each["key"] for each in tags), units, strict=False))
    )
    return {
        "spacing": [each["resolution"] for each in space],
        "units": [units.get(each["key"]) for each in space],
    }


def choose_dataset(source: Source, file: h5py.File) -> h5py.Dataset:
    """The only image, or the chosen one. A single row or column does not count as an image."""
    found = []

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf" and not name.startswith("#"):
            found.append(node)

    file.visititems(note)
    found = [each for each in found if sum(size > 1 for size in each.shape or ()) > 1]
    if not found:
        raise ValueError("it holds no array of 2 or more axes")
    return found[source.choose_series([f"{each.name} {each.shape} {each.dtype.name}" for each in found])]


def _imaris(source: Source, file: h5py.File) -> Volume:
    """Read Imaris. Its arrays are padded to whole chunks, and its extents reach the voxels' faces."""
    pyramid = []
    for level in _numbered(file["DataSet"], "ResolutionLevel"):
        times = _numbered(level, "TimePoint")
        channels = [channel for time in times for channel in _numbered(time, "Channel")]
        shapes = ([int(_text(each, f"ImageSize{axis}")) for axis in "ZYX"] for each in channels)
        arrays = [
            stored(source.path, each["Data"], shape) for each, shape in zip(channels, shapes, strict=True)
        ]
        counts = {"T": len(times), "C": len(channels) // len(times)}
        pyramid.append(grid(arrays, *counts.values()))
    data, image = voxels(source, pyramid), file["DataSetInfo/Image"]
    unit = unit_named(_text(image, "Unit") or "um")
    steps: Lengths = {}
    origin: Lengths = {}
    for number, axis in enumerate("XYZ"):
        low, high = (
            float(_text(image, f"Ext{end}{number}").replace(",", ".") or 0) for end in ("Min", "Max")
        )
        step = (high - low) / data.shape[-1 - number]
        steps[axis], origin[axis] = (float(f"{step:.12g}"), unit), (low + step / 2, unit)
    axes = "".join(axis for axis, count in counts.items() if count > 1) + "ZYX"
    volume = named_volume(source, data, axes, steps, origin, _time_step(file, counts["T"]))
    described = (file.get(f"DataSetInfo/Channel {number}") for number in range(counts["C"]))
    names = ("" if each is None else _text(each, "Name") for each in described)
    return with_channel_names(volume, (each.replace("(name not specified)", "") for each in names))


def _numbered(group: h5py.Group, word: str) -> list[h5py.Group]:
    return [group[f"{word} {number}"] for number in range(sum(name.startswith(word) for name in group))]


def _text(node: Any, name: str) -> str:
    """Decode an Imaris attribute, which stores text as an array of single bytes."""
    value = node.attrs.get(name, "")
    content = value if isinstance(value, str) else np.asarray(value).tobytes().decode("latin-1")
    return content.replace("\0", "").replace("Âµ", "µ").strip()


def _time_step(file: h5py.File, count: int) -> float | None:
    try:
        first, last = (
            datetime.fromisoformat(_text(file["DataSetInfo/TimeInfo"], f"TimePoint{at}")) for at in (1, count)
        )
    except (KeyError, ValueError):
        return None
    return (last - first).total_seconds() / max(count - 1, 1)
