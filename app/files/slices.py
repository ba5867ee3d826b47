"""A stack of TIFF, PNG, BMP or JPEG files, one for each slice."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import BMP, JPEG, Format, stem_of
from napari_maxtree.files.skyscan import logged_spacing
from napari_maxtree.files.source import Source, require_room


def read_slices(source: Source, kind: Format, files: list[Path]) -> Volume:
    """Stack files that are already in order."""
    files = _one_sequence(source, files)
    first = _read_slice(source, kind, files[0], lead=True)
    if "Z" in first.axes:
        raise ValueError(f"{files[0].name} is a volume, not a slice; open the files one by one")
    require_room((len(files), *first.data.shape), first.data.dtype)
    data = np.empty((len(files), *first.data.shape), first.data.dtype)
    for index, file in enumerate(files):
        plane = _read_slice(source, kind, file).data if index else first.data
        if (plane.shape, plane.dtype) != (first.data.shape, first.data.dtype):
            raise ValueError(
                f"{file.name} is {plane.shape} {plane.dtype}, "
                f"but {files[0].name} is {first.data.shape} {first.data.dtype}"
            )
        data[index] = plane
    axes = "Z" + first.axes
    if kind in (BMP, JPEG) and "S" in axes and all((plane == plane[..., :1]).all() for plane in data):
        data, axes = np.ascontiguousarray(data[..., 0]), "ZYX"  # grey, saved as colour
    if logged := logged_spacing(source, files[0], first.data.shape[first.axes.index("X")]):
        return Volume(data, logged, "µm", axes=axes)
    if first.units is not None and source.slice_step is None:
        source.doubt_spacing(
            "the files do not say how far apart the slices are; the pixel's height is assumed"
        )
    return Volume(data, (source.slice_step or first.spacing[0], *first.spacing), first.units, axes=axes)


def name_pattern(file: Path) -> str:
    """What the names of one stack's files have in common."""
    return re.sub(r"\d+", "#", stem_of(file).lower())


def _read_slice(source: Source, kind: Format, file: Path, lead: bool = False) -> Volume:
    """Read one slice. Only the ``lead`` slice's warnings are kept: the others would repeat them."""
    own = replace(source, paths=[file], series=None, warnings=source.warnings if lead else [])
    try:
        plane = kind.module.read(own)
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{file.name} cannot be read ({error})") from error
    source.slice_step = own.slice_step
    return plane


def _one_sequence(source: Source, files: list[Path]) -> list[Path]:
    """Leave out a preview among numbered slices, and notice gaps in the numbers."""
    patterns = [name_pattern(file) for file in files]
    sequences = [each for each, count in Counter(patterns).items() if count > 1]
    if not sequences:
        return files
    pattern = sequences[source.choose_series([f"{each}, {patterns.count(each)} files" for each in sequences])]
    if others := [file.name for file, each in zip(files, patterns, strict=True) if each not in sequences]:
        source.warn(f"left out {', '.join(others[:3])}, not named like the slices")
    files = [file for file, each in zip(files, patterns, strict=True) if each == pattern]
    numbers = np.array([[float(each) for each in re.findall(r"\d+", stem_of(file))] for file in files])
    counters = [steps for steps in np.diff(numbers, axis=0).T if steps.any()]
    if len(counters) > 1:
        source.warn("several numbers vary in the file names; all the files are stacked as slices")
    elif counters and np.ptp(counters[0]):
        source.warn(f"the numbers skip after {files[counters[0].argmax()].name}: a slice may be missing")
    return files
