"""A stack of TIFF or PNG files, one for each slice."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import Format, stem_of
from napari_maxtree.files.source import Source, require_room


def read_slices(source: Source, kind: Format, files: list[Path]) -> Volume:
    """Stack files that are already in order."""
    files = _one_sequence(source, files)
    first = _read_slice(source, kind, files[0])
    if "Z" in first.axes:
        if first.data.shape[first.axes.index("Z")] == len(files) and ".ome." in files[0].name.lower():
            return first  # the first file of an OME-TIFF set leads to all the others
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
    if first.units is not None and source.spacing is None:
        source.warn("the files do not say how far apart the slices are; the pixel's height is assumed")
    return Volume(data, (first.spacing[0], *first.spacing), first.units, axes="Z" + first.axes)


def name_pattern(file: Path) -> str:
    """What the names of one stack's files have in common."""
    return re.sub(r"\d+", "#", stem_of(file).lower())


def _read_slice(source: Source, kind: Format, file: Path) -> Volume:
    try:
        return kind.module.read(replace(source, paths=[file], series=None))
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{file.name} cannot be read ({error})") from error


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
