"""Reads DICOM: files into frames, and one series of frames into a volume."""

import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.dicom_frames import DicomFrame, File, NoImage, numbers, read_frames
from napari_maxtree.files.dicom_headers import HeaderReader
from napari_maxtree.files.dicom_pixels import read_pixels
from napari_maxtree.files.dicom_segments import is_segmentation, read_segments
from napari_maxtree.files.dicom_series import (
    TIME,
    Series,
    Stack,
    dimensions,
    kind_of,
    normal,
    plane,
    positions,
    sort_frames,
)
from napari_maxtree.files.formats import starts_like_dicom
from napari_maxtree.files.source import Source, natural_key, require_room
from napari_maxtree.files.voxels import real_values
from napari_maxtree.files.world import affine_from, placed


def read(source: Source, files: Sequence[File] | None = None) -> Volume:
    """Read one series of ``files``, or of the source's one file or archive."""
    source.anatomical = True
    with warnings.catch_warnings(), ExitStack() as closing:
        # Silence warnings about harmless breaches of the standard, and nibabel's experimental DICOM.
        warnings.filterwarnings("ignore", module="pydicom|nibabel")
        warnings.filterwarnings("ignore", "The DICOM readers")
        if files is None and source.path.suffix.lower() == ".zip":
            files = _members(closing.enter_context(zipfile.ZipFile(source.path)))
        found = _series_of(_frames(source, files or source.paths))
        is_one_segmentation = len(found) == 1 and is_segmentation(found[0][0].frames[0])
        series = found[
            0 if is_one_segmentation else source.choose_series([_describe(each) for each in found])
        ]
        if is_segmentation(series[0].frames[0]):
            return read_segments(source, series[0].frames, is_one_segmentation)
        frames = [frame for stack in series for frame in stack.frames]
        data = _read_data(frames)
        _warn_of_values(source, frames, data)
        data = real_values(data, [frame.slope for frame in frames], [frame.intercept for frame in frames])
        first = frames[0]
        source.title = _title(series, is_alone=source.path.is_file() and len(files or ()) < 2)
        modality = str(first.header.get("Modality") or "") or None
    if first.mosaic:
        source.warn("it is a mosaic whose slices stay side by side; convert it with dcm2niix")
    leading = {"T": len(frames)} if first.cine else _leading(source, series) | {"Z": len(series[0].frames)}
    shape, axes = (*leading.values(), *data.shape[1:]), "".join(leading) + "YXS"[: data.ndim - 1]
    units = None if first.pixel_spacing is None else "mm"
    time_step = float(numbers(first.header, "FrameTime").sum()) / 1000 if first.cine else 0
    lps = _lps(source, series[0].frames)
    return placed(
        source, data.reshape(shape), lps, units, axes, time_step=time_step or None, modality=modality
    )


def _series_of(frames: list[DicomFrame]) -> list[Series]:
    """By their numbers. Each file of segments is one series."""
    images: list[DicomFrame] = []
    files: dict[File, list[DicomFrame]] = defaultdict(list)
    for frame in frames:
        (files[frame.file] if is_segmentation(frame) else images).append(frame)
    found = sort_frames(images) + [[Stack(each)] for each in files.values()]
    return sorted(found, key=lambda series: series[0].frames[0].series[0]) if files else found


def _members(archive: zipfile.ZipFile) -> list[File]:
    """An archive's members, without the hidden files that macOS adds."""
    found: list[File] = []
    for name in sorted(archive.namelist(), key=lambda name: natural_key(Path(name))):
        if name.endswith("/") or Path(name).name.startswith("."):
            continue
        if archive.getinfo(name).flag_bits & 1:
            raise ValueError("it is locked with a password; unpack it first")
        with archive.open(name) as member:
            if starts_like_dicom(member.read(1024)):
                found.append(zipfile.Path(archive, name))
    if not found:
        raise ValueError("it holds no DICOM file; unpack it to open anything else")
    return found


def _frames(source: Source, files: Sequence[File]) -> list[DicomFrame]:
    frames: dict[object, DicomFrame] = {}
    failures, others, headers = [], [], HeaderReader()
    for file in files:
        try:
            with _blaming(file):
                frames |= {frame.identity: frame for frame in read_frames(file, headers)}
        except NoImage as kind:
            others.append(str(kind))
        except ValueError as error:
            failures.append(str(error))
    if not frames:
        only = f", only {', '.join(dict.fromkeys(filter(None, others)))}" if any(others) else ""
        advice = "; export its contours as a mask or a DICOM SEG" if "RTSTRUCT" in only else ""
        raise ValueError(failures[0] if failures else f"it holds no DICOM image{only}{advice}")
    if failures:
        source.warn(f"left out {len(failures)} of the files: {failures[0]}")
    return list(frames.values())


def _words(series: Series) -> list[str]:
    """The modality, the description, and the kind of image where a series holds several."""
    header = series[0].frames[0].header
    kinds = [
        f"{each:g}" if isinstance(each, float) else each for _, value in kind_of(series[0]) for each in value
    ]
    stated = (header.get("Modality"), header.get("SeriesDescription"), " ".join(kinds))
    return [" ".join(str(each or "").split()) for each in stated]


def _title(series: Series, is_alone: bool) -> str | None:
    """A layer name from the description, or else the series number. A lone file keeps its own name."""
    modality, description, kind = _words(series)
    if not description and not is_alone:
        description = "".join(
            f"series {each:g}" for each in numbers(series[0].frames[0].header, "SeriesNumber")
        )
    return " ".join(filter(None, (modality, description, kind))) if description else None


def _describe(series: Series) -> str:
    first = series[0].frames[0]
    sizes = [len(series[0].frames), *first.shape]
    if len(series) > 1:
        sizes.insert(0, len(series))
    view = ("sagittal", "coronal", "axial")[np.abs(normal(first)).argmax()]
    view = "" if first.directions is None else view
    title = " ".join(filter(None, _words(series)))
    return ", ".join(filter(None, (title, view, " × ".join(map(str, sizes)), first.file.name)))


def _leading(source: Source, series: Series) -> dict[str, int]:
    """The axes before Z: time, and channels too if the volumes are a grid of time and something else."""
    if len(series) == 1:
        return {}
    names = dimensions(series)
    others = ", ".join(name for name in names if name != TIME)
    counts = Counter(tuple(label for label in stack.labels if label[0] == TIME) for stack in series)
    if others and 1 < len(counts) < len(series) and len(set(counts.values())) == 1:
        source.warn(f"its channels are volumes that differ in {others}")
        return {"T": len(counts), "C": len(series) // len(counts)}
    if others:
        source.warn(f"its {len(series)} time points are volumes that differ in {others}")
    return {"T": len(series)}


def _read_data(frames: list[DicomFrame]) -> np.ndarray:
    places: dict[File, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, frame in enumerate(frames):
        places[frame.file][frame.index].append(place)
    rows, columns = frames[0].shape
    require_room((len(frames), rows, columns), np.uint8)
    data = np.empty(0)
    for file, wanted in places.items():
        with _blaming(file):
            for index, pixels in enumerate(read_pixels(frames[next(iter(wanted.values()))[0]])):
                if not data.size:
                    require_room(shape := (len(frames), rows, columns, *pixels.shape[2:]), pixels.dtype)
                    data = np.zeros(shape, pixels.dtype.name)
                for place in wanted.pop(index, ()):
                    top, left = frames[place].corner
                    data = data.astype(np.promote_types(data.dtype, pixels.dtype), copy=False)
                    data[place] = pixels[top : top + rows, left : left + columns]
            if wanted:
                raise ValueError(f"it lacks {len(wanted)} of its frames")
    return data


def _warn_of_values(source: Source, frames: list[DicomFrame], stored: np.ndarray) -> None:
    """Warn about values that other programs would display differently."""
    first = frames[0]
    if first.stated("PhotometricInterpretation") == ("MONOCHROME1",):
        source.warn("it is MONOCHROME1: its values are kept, so what other programs show bright is dark here")
    padding = [
        each for name in ("Value", "RangeLimit") for each in numbers(first.header, f"PixelPadding{name}")
    ]
    if padding and stored.dtype.kind in "iu":
        low, *_, high = sorted(np.array(padding * 2, np.int64).astype(stored.dtype).tolist())  # signed or not
        samples = stored[:: max(len(stored) // 2, 1)]
        padded = (low <= samples) & (samples <= high)
        rest = samples[~padded]
        # Padding that merely continues the range of the values, such as 0 or air's, changes nothing.
        if padded.any() and rest.size and not int(rest.min()) - 1 <= high <= int(rest.max()) + 1:
            value = low * first.slope + first.intercept
            source.warn(f"voxels outside its field of view hold the padding value {value:g}, which is kept")
    for place in (*first.groups, first.header):
        for mapping in place.get("RealWorldValueMappingSequence") or []:
            line = [*numbers(mapping, "RealWorldValueSlope"), *numbers(mapping, "RealWorldValueIntercept")]
            if len(line) != 2 or not np.allclose(line, (first.slope, first.intercept), 1e-3, 0):
                source.warn(
                    "its real world value mapping is not applied; its rescale slope and intercept are"
                )


def _lps(source: Source, stack: list[DicomFrame]) -> np.ndarray:
    first = stack[0]
    if first.position is not None and len(stack) > 1 and not first.cine:
        through = _slice_step(source, stack)
    else:
        # Without a pixel size, a thickness in millimetres would give false proportions.
        through = normal(first) * ((first.pixel_spacing is not None and first.thickness) or 1)
        if first.pixel_spacing is not None and len(stack) > 1 and not first.cine:
            source.warn("its slices have no positions; they are taken in the order of their numbers")
    if first.pixel_spacing is None and source.spacing is None:
        source.warn("it does not state the size of its pixels; 1 is assumed")
    return affine_from([*plane(first), through], np.zeros(3) if first.position is None else first.position)


def _slice_step(source: Source, stack: list[DicomFrame]) -> np.ndarray:
    """The vector from one slice to the next."""
    corners, up = positions(stack), normal(stack[0])
    gaps = np.diff(corners @ up)
    step = (corners[-1] - corners[0]) / len(gaps)
    off_line = corners - corners[0] - np.outer((corners - corners[0]) @ up / (step @ up), step)
    if (shift := np.linalg.norm(off_line, axis=1).max()) > max(
        np.linalg.norm(plane(stack[0]), axis=1).min() / 2, 0.02
    ):
        source.warn(f"its slices are shifted against each other by up to {shift:.3g} mm, and are not aligned")
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    slack = max(0.02 * usual, min(0.011, usual / 4))  # positions are often rounded to 0.01 mm
    spans = np.round(gaps / usual)
    # Thicker slices, or three wider gaps in a row, mean a second protocol and not missing slices.
    thicknesses = [frame.thickness or 0 for frame in stack]
    is_meant = spans.max() > 1 and (
        np.ptp(thicknesses) > slack or "111" in "".join("01"[int(each > 1)] for each in spans)
    )
    if np.abs(gaps - spans * usual).max() > slack * max(spans.max() / 2, 1) or spans.min() < 1 or is_meant:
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
    tilt = np.degrees(np.arctan2(np.linalg.norm(np.cross(step, up)), step @ up))
    if tilt < 0.5:
        return up * (step @ up)
    source.warn(f"it has a gantry tilt of {tilt:.1f}°; the slices are not resampled, so shapes look skewed")
    return step


@contextmanager
def _blaming(file: File) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError, NoImage):
        raise
    except Exception as error:
        raise ValueError(f"{file.name} is damaged, truncated or not supported ({error})") from error
