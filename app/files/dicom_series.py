"""DICOM frames sorted into series, volumes and slices, by what their files state."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np

from napari_maxtree.files.dicom_frames import DicomFrame, Name

_AXIAL = np.eye(3)[:2]
_SAME_PLACE = 1e-4  # mm

# What may tell apart frames at one position. Kinds of image make separate series; the others, one axis.
_KINDS: dict[str, tuple[Name, ...]] = {
    "stack": ("StackID",),
    "type": ("FrameType", "ImageType", "ComplexImageComponent", 0x0043102F),  # the last is GE's
    "kernel": ("ConvolutionKernel",),
}
TIME = "time"
_RISING: dict[str, tuple[Name, ...]] = {
    TIME: (
        "TemporalPositionIdentifier",
        "TemporalPositionIndex",
        "PhaseVector",
        "TimeSliceVector",
        "TimeSlotVector",
    ),
    "cardiac phase": ("NominalPercentageOfCardiacPhase", "NominalCardiacTriggerDelayTime"),
    "echo": ("EchoTime", "EffectiveEchoTime", "EchoNumbers"),
    "inversion time": ("InversionTime", "InversionTimes"),
    "energy": ("KVP", "EnergyWindowVector"),
}
_AS_ACQUIRED: dict[str, tuple[Name, ...]] = {  # with the private elements of Siemens, GE and Philips
    "b-value": ("DiffusionBValue", 0x0019100C, 0x00431039, 0x20011003),
    "diffusion direction": ("DiffusionGradientOrientation", 0x0019100E, 0x20051413),
    "labelling": ("ASLContext", 0x20051429),
    "velocity direction": ("VelocityEncodingDirection",),
    "flip angle": ("FlipAngle",),
    "repetition time": ("RepetitionTime",),
    "detector": ("DetectorVector",),
    "coil": ("ReceiveCoilName", 0x0051100F),
    "sequence": ("SequenceName",),
}
_INDEX = "dimension index"  # an enhanced file's own index, of any meaning


class Stack(NamedTuple):
    """One frame for each position, in order along the normal."""

    frames: list[DicomFrame]
    labels: tuple[tuple[str, Any], ...] = ()  # the dimensions that set it apart, and its value in each


Series = list[Stack]  # at the same positions: one for each time point, echo or the like


def sort_frames(frames: list[DicomFrame]) -> list[Series]:
    """Group frames into series. Stacks of one kind at the same positions are one series."""
    found: list[Series] = []
    for alike in _alike(frames):
        own: list[Series] = []
        for stack in sorted(_stacks(alike, ()), key=_turn):
            series = next((each for each in own if _matches(each[0], stack)), None)
            own.append([stack]) if series is None else series.append(stack)
        found += own
    return found


def kind_of(stack: Stack) -> tuple[Any, ...]:
    """The labels that put a stack in a series of its own."""
    return tuple(label for label in stack.labels if label[0] in _KINDS)


def dimensions(series: Series) -> list[str]:
    """The stated dimensions in which a series' stacks differ."""
    return list(dict.fromkeys(name for stack in series for name, _ in stack.labels if name not in _KINDS))


def plane(frame: DicomFrame) -> np.ndarray:
    """The vectors to the next column and to the next row."""
    directions = _AXIAL if frame.directions is None else frame.directions
    return directions if frame.pixel_spacing is None else directions * frame.pixel_spacing[::-1, np.newaxis]


def normal(frame: DicomFrame) -> np.ndarray:
    """The direction in which slices are sorted."""
    return np.cross(*(_AXIAL if frame.directions is None else frame.directions))


def positions(frames: list[DicomFrame]) -> np.ndarray:
    """The frames' positions, one in each row."""
    return np.array([frame.position for frame in frames])


def _alike(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Group the frames by series, size and orientation."""
    groups: dict[object, list[list[DicomFrame]]] = defaultdict(list)
    for frame in sorted(frames, key=lambda frame: (frame.series, frame.order)):
        known, own = groups[frame.series, frame.shape, frame.position is None], plane(frame)
        slack = 2e-3 * min(1, 2 * np.abs(own).max())
        group = next((group for group in known if np.abs(plane(group[0]) - own).max() <= slack), None)
        known.append([frame]) if group is None else group.append(frame)
    return [group for known in groups.values() for group in known]


def _stacks(frames: list[DicomFrame], labels: tuple[tuple[str, Any], ...]) -> list[Stack]:
    """Split the frames by one dimension after another, until no position repeats."""
    first = frames[0]
    if first.cine:
        return [Stack(frames, labels)]
    places = None if first.position is None else _places(frames)
    if places is not None and len(places) == len(frames):
        return [Stack([frame for (frame,) in places], labels)]
    for name, values in _stated(frames):
        parts = defaultdict(list)
        for frame, value in zip(frames, values, strict=True):
            parts[value].append(frame)
        if len(parts) > 1 and _separates(list(parts.values()), places, name):
            return [
                stack for value, part in parts.items() for stack in _stacks(part, (*labels, (name, value)))
            ]
    if places is None:
        frames = sorted(frames, key=lambda frame: (frame.order[0], frame.order[-1]))  # times may interleave
        return [Stack([frame], labels) for frame in frames] if first.mosaic else [Stack(frames, labels)]
    rounds = [[frame for frame in each if frame] for each in zip_longest(*places)]
    if len(rounds[-1]) < len(places):
        # Where one pass lacks a slice, that of the next must not take its place.
        passes = [list(group) for _, group in groupby(frames, lambda frame: frame.order[0])]
        if len(passes) > 1 and max(map(len, passes)) >= len(places):
            return [stack for each in passes for stack in _stacks(each, labels)]
        if runs := _runs(frames, places):
            return [stack for each in runs for stack in _stacks(each, labels)]
    return [Stack(each, labels) for each in rounds]


def _stated(frames: list[DicomFrame]) -> Iterator[tuple[str, list[Any]]]:
    """Each dimension, and every frame's value in it."""
    for name, elements in (_KINDS | _RISING | _AS_ACQUIRED).items():
        for element in elements:
            yield name, [frame.stated(element) for frame in frames]
    for indices in zip(*(frame.stated("DimensionIndexValues") for frame in frames), strict=False):
        yield _INDEX, list(indices)


def _separates(parts: list[list[DicomFrame]], places: list[list[DicomFrame]] | None, name: str) -> bool:
    """Whether the parts are volumes, and not the slices of one, whose times or angles may differ too."""
    if places is None:
        return name in (*_KINDS, *_RISING, "b-value", "detector") and len(
            {len(part) for part in parts}
        ) == 1 < len(parts[0])
    place_of = {frame: number for number, place in enumerate(places) for frame in place}
    covered = [len({place_of[frame] for frame in part}) for part in parts]
    if name in _KINDS:
        return sum(covered) > len(places)
    return max(covered) == len(places) and sum(covered) > len(covered) * len(places) / 2


def _places(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Group the frames by position, allowing for inconsistent rounding."""
    heights = positions(frames) @ normal(frames[0])
    rising = np.argsort(heights, kind="stable")
    for slack in (_slack(frames[0]), _SAME_PLACE):
        places = np.split(rising, np.flatnonzero(np.diff(heights[rising]) > slack) + 1)
        if all(
            heights[place[-1]] - heights[place[0]] <= slack for place in places
        ):  # or they are close slices
            break
    return [[frames[index] for index in sorted(place)] for place in places]


def _slack(frame: DicomFrame) -> float:
    width = 0.1 if frame.pixel_spacing is None else frame.pixel_spacing.min()
    return max(min(width, frame.thickness or width) / 4, _SAME_PLACE)


def _runs(frames: list[DicomFrame], places: list[list[DicomFrame]]) -> list[list[DicomFrame]] | None:
    """Split into acquisitions, if the numbers run through the positions repeatedly in one direction."""
    place_of = {frame: number for number, place in enumerate(places) for frame in place}
    steps = np.sign(np.diff([place_of[frame] for frame in frames]))
    starts = [0, *(np.flatnonzero(steps != (np.sign(steps.sum()) or 1)) + 1), len(frames)]
    runs = [frames[start:end] for start, end in pairwise(starts)]
    return runs if len(runs) == max(map(len, places)) else None


def _turn(stack: Stack) -> tuple[Any, ...]:
    first = min((frame.order, frame.index) for frame in stack.frames)
    rising = [
        [each for each in value if isinstance(each, float)] for name, value in stack.labels if name in _RISING
    ]
    indices = [value for name, value in stack.labels if name == _INDEX]
    return rising, indices, first


def _matches(stack: Stack, other: Stack) -> bool:
    if kind_of(stack) != kind_of(other) or len(stack.frames) != len(other.frames):
        return False
    first = stack.frames[0]
    return first.position is None or np.abs(
        positions(stack.frames) - positions(other.frames)
    ).max() <= 2 * _slack(first)
