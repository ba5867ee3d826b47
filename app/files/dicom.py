"""DICOM: frames sorted into series, and a series into a volume."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, zip_longest
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.dicom_frames import Frame, read_frames, read_pixels
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.voxels import real_values
from napari_maxtree.files.world import affine_from, placed

_SAME_PLACE = 1e-4  # mm
_AXIAL = np.eye(3)[:2]

Stack = list[Frame]  # one frame for each position, in order along the normal
Series = list[Stack]  # one stack for each time point or echo


def read(source: Source, files: list[Path] | None = None) -> Volume:
    """One series of ``files``, or of the source's one file."""
    source.anatomical = True
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # on fields that break the standard harmlessly
        found = [
            series for alike in _alike(_frames(source, files or source.paths)) for series in _sorted(alike)
        ]
        series = found[source.choose_series([_describe(each) for each in found])]
        data = _read_data([frame for stack in series for frame in stack])
    first = series[0][0]
    source.title = first.title if first.title != first.modality else None
    if first.mosaic:
        source.warn("it is a Siemens mosaic, whose slices stay side by side; convert it with dcm2niix")
    shape, axes = (len(series), len(series[0]), *data.shape[1:]), "TZYXS"[: data.ndim + 1]
    if first.cine:
        shape, axes = data.shape, axes.replace("Z", "")
    elif len(series) == 1:
        shape, axes = shape[1:], axes[1:]
    units = None if first.pixel_spacing is None else "mm"
    return placed(source, data.reshape(shape), _lps(source, series[0]), units, axes, modality=first.modality)


def _frames(source: Source, files: list[Path]) -> list[Frame]:
    frames: dict[object, Frame] = {}
    failures = []
    for file in files:
        try:
            with _blaming(file):
                frames |= {frame.identity: frame for frame in read_frames(file)}
        except ValueError as error:
            failures.append(str(error))
    if not frames:
        raise ValueError(failures[0] if failures else "it holds no DICOM image")
    if failures:
        source.warn(f"left out {len(failures)} of the files: {failures[0]}")
    return list(frames.values())


def _alike(frames: list[Frame]) -> list[list[Frame]]:
    """Frames of one series, size and orientation."""
    groups: dict[object, list[list[Frame]]] = defaultdict(list)
    for frame in sorted(frames, key=lambda frame: (frame.series, frame.order)):
        known = groups[frame.series, frame.shape, frame.position is None]
        group = next(
            (group for group in known if np.allclose(_plane(group[0]), _plane(frame), 0, 2e-3)), None
        )
        if group is None:
            known.append([frame])
        else:
            group.append(frame)
    return [group for known in groups.values() for group in known]


def _sorted(frames: list[Frame]) -> list[Series]:
    """Frames that share positions are time points if each position has as many, and else separate series."""
    if frames[0].position is None or frames[0].cine:
        return [[frames]]
    heights = _positions(frames) @ _normal(frames[0])
    rising = np.argsort(heights, kind="stable")
    places = np.split(rising, np.flatnonzero(np.diff(heights[rising]) > _SAME_PLACE) + 1)
    rounds = zip_longest(*map(sorted, places))
    stacks = [[frames[index] for index in each if index is not None] for each in rounds]
    if len(stacks[-1]) == len(places):
        return [stacks]
    # Where one pass lacks a slice, that of the next must not take its place.
    passes = [list(group) for _, group in groupby(frames, lambda frame: frame.order[:-1])]
    if len(passes) > 1 and max(map(len, passes)) >= len(places):
        return [series for each in passes for series in _sorted(each)]
    return [[stack] for stack in stacks]


def _describe(series: Series) -> str:
    first = series[0][0]
    sizes = [len(series)] * (len(series) > 1) + [len(series[0]), *first.shape]
    plane = ("sagittal", "coronal", "axial")[np.abs(_normal(first)).argmax()] * (first.directions is not None)
    return ", ".join(filter(None, (first.title, plane, " × ".join(map(str, sizes)), first.path.name)))


def _read_data(frames: list[Frame]) -> np.ndarray:
    places: dict[Path, dict[int, int]] = defaultdict(dict)
    for place, frame in enumerate(frames):
        places[frame.path][frame.index] = place
    require_room((len(frames), *frames[0].shape), np.uint8)
    data = np.empty(0)
    for path, wanted in places.items():
        with _blaming(path):
            for index, pixels in enumerate(read_pixels(path)):
                if not data.size:
                    require_room((len(frames), *pixels.shape), pixels.dtype)
                    data = np.zeros((len(frames), *pixels.shape), pixels.dtype.newbyteorder("="))
                if index in wanted:
                    data = data.astype(np.promote_types(data.dtype, pixels.dtype), copy=False)
                    data[wanted.pop(index)] = pixels
            if wanted:
                raise ValueError(f"it lacks {len(wanted)} of its frames")
    return real_values(data, [frame.slope for frame in frames], [frame.intercept for frame in frames])


def _lps(source: Source, stack: Stack) -> np.ndarray:
    first = stack[0]
    if first.position is not None and len(stack) > 1 and not first.cine:
        through = _slice_step(source, _positions(stack), _normal(first))
    else:
        # Without a pixel size, a thickness in millimetres cannot be set against it.
        through = _normal(first) * ((first.pixel_spacing is not None and first.thickness) or 1)
        if first.pixel_spacing is not None and len(stack) > 1 and not first.cine:
            source.warn("its slices have no positions; they are taken in the order of their numbers")
    if first.pixel_spacing is None and source.spacing is None:
        source.warn("it does not state the size of its pixels; 1 is assumed")
    return affine_from([*_plane(first), through], np.zeros(3) if first.position is None else first.position)


def _slice_step(source: Source, positions: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The vector from one slice to the next."""
    gaps = np.diff(positions @ normal)
    step = (positions[-1] - positions[0]) / len(gaps)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    slack = max(0.02 * usual, min(0.011, usual / 4))  # positions are often rounded to 0.01 mm
    spans = np.round(gaps / usual)
    if np.abs(gaps - spans * usual).max() > slack or spans.min() < 1:
        source.warn(
            f"the gaps between its slices are uneven, from {gaps.min():.3g} to {gaps.max():.3g} mm; "
            f"their mean, {gaps.mean():.3g} mm, is used, so lengths across slices are inexact"
        )
    elif missing := int(spans.sum()) - len(gaps):
        step *= len(gaps) / spans.sum()
        source.warn(
            f"{'1 slice is' if missing == 1 else f'{missing} slices are'} missing, first after slice "
            f"{np.argmax(spans > 1) + 1}; the slices on either side of a gap are shown as neighbours"
        )
    tilt = np.degrees(np.arctan2(np.linalg.norm(np.cross(step, normal)), step @ normal))
    if tilt < 0.5:
        return normal * (step @ normal)
    source.warn(f"it has a gantry tilt of {tilt:.1f}°; the slices are not resampled, so shapes look skewed")
    return step


def _plane(frame: Frame) -> np.ndarray:
    """The vectors to the next column and to the next row."""
    directions = _AXIAL if frame.directions is None else frame.directions
    return directions if frame.pixel_spacing is None else directions * frame.pixel_spacing[::-1, np.newaxis]


def _normal(frame: Frame) -> np.ndarray:
    return np.cross(*(_AXIAL if frame.directions is None else frame.directions))


def _positions(frames: list[Frame]) -> np.ndarray:
    return np.array([frame.position for frame in frames])


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(f"{file.name} is damaged, truncated or not supported ({error})") from error
