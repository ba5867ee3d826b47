"""The frames of one DICOM file: what each is, and where it lies."""

import gzip
import io
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import pydicom
from pydicom.datadict import keyword_dict
from pydicom.dataelem import RawDataElement
from pydicom.tag import BaseTag, Tag

from napari_maxtree.files.dicom_headers import HeaderReader

File = Path | zipfile.Path
Name = str | int  # a keyword, or the tag of a private element

_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
)
# Parsed only when frames share a position.
_CONTRAST_GROUPS = (
    "MREchoSequence",
    "MRDiffusionSequence",
    "MRModifierSequence",
    "MRImageFrameTypeSequence",
    "CTImageFrameTypeSequence",
    "CardiacSynchronizationSequence",
    "MRArterialSpinLabelingSequence",
    "MRVelocityEncodingSequence",
)
_ORDER = (
    "AcquisitionNumber",
    "TriggerTime",
    "FrameReferenceTime",
    "AcquisitionDate",
    "AcquisitionTime",
    "InstanceNumber",
)
_NUMBERS = ("DS", "IS", "DA", "TM")  # as text; dates and times sort as numbers do
_CINE = (0x00181063, 0x00181065)  # FrameTime and FrameTimeVector


class NoImage(Exception):
    """A sound DICOM file of another kind, which its text names."""


@dataclass(frozen=True, eq=False)
class DicomFrame:
    """One picture. Vectors are (x, y, z) in millimetres; ``None`` is what the file does not say."""

    file: File
    index: int
    header: pydicom.Dataset
    pixels_at: int  # where the element of the pixels begins
    groups: list[pydicom.Dataset]  # the functional groups that apply to it
    series: tuple[str, ...]  # equal for frames that can belong to one volume
    identity: tuple[Any, ...]  # equal for copies
    order: tuple[float, ...]  # sorts by acquisition, and last by instance number
    shape: tuple[int, int]
    position: np.ndarray | None
    directions: np.ndarray | None  # along a row, and down a column
    pixel_spacing: np.ndarray | None  # between rows, and between columns
    thickness: float | None
    slope: float
    intercept: float
    cine: bool
    mosaic: bool  # a mosaic whose slices cannot be separated
    corner: tuple[int, int] = (0, 0)  # of its tile, in a mosaic that was separated

    def stated(self, name: Name) -> tuple[Any, ...]:
        """The values of an element that applies to this frame, as numbers if they are numeric."""
        values = next(filter(None, (_values(place, name) for place in self._places)), ())
        # In nuclear medicine an element lists every frame's place along a dimension.
        return values[self.index : self.index + 1] if str(name).endswith("Vector") else values

    @cached_property
    def _places(self) -> list[pydicom.Dataset]:
        nested = _items(self.groups, ("FrameContentSequence", *_CONTRAST_GROUPS))
        return [*nested, *_items(nested, ("DiffusionGradientDirectionSequence",)), self.header]


def opened(file: File) -> IO[bytes]:
    """The file's bytes, unpacked if it is in an archive or gzipped."""
    stream = file.open("rb") if isinstance(file, Path) else io.BytesIO(file.read_bytes())
    is_packed = stream.read(3) == b"\x1f\x8b\x08"
    stream.seek(0)
    if not is_packed:
        return stream
    with stream:
        return io.BytesIO(gzip.decompress(stream.read()))


def read_frames(file: File, headers: HeaderReader) -> list[DicomFrame]:
    """List a file's frames from its header. A report, plan, spectrum or DICOMDIR raises `NoImage`."""
    with opened(file) as stream:
        header, pixels_at, size = headers.read(stream)
    if pixels_at is None or not numbers(header, "Rows").any() or not numbers(header, "Columns").any():
        kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
        if not header or "Image Storage" in getattr(kind, "name", ""):
            raise ValueError("its header ends early")
        name = getattr(kind, "name", "").removesuffix(" Storage")
        raise NoImage(f"{name} ({header.Modality})" if name and header.get("Modality") else name)
    count = int(next(iter(numbers(header, "NumberOfFrames")), 1) or 1)
    if count > size:
        raise ValueError(f"its header claims {count:,} frames")
    return [tile for index in range(count) for tile in _tiles(_frame(file, header, pixels_at, index, count))]


def numbers(dataset: pydicom.Dataset, name: Name) -> np.ndarray:
    """An element's numbers; empty if it is missing, blank or malformed."""
    return np.array(_numbers(dataset, name))


def _numbers(dataset: pydicom.Dataset, name: Name) -> tuple[float, ...]:
    values = _values(dataset, name)
    return values if all(isinstance(each, float) and math.isfinite(each) for each in values) else ()


def _values(dataset: pydicom.Dataset, name: Name) -> tuple[Any, ...]:
    """Split an element's text. pydicom's own conversion would dominate the time to read a series."""
    tag = _tag(name)
    if (element := dataset.get_item(tag)) is None:
        return ()
    if isinstance(element, RawDataElement) and isinstance(name, str):
        kind = element.VR or pydicom.datadict.dictionary_VR(tag)
        if kind in (*_NUMBERS, "CS", "UI"):
            return _words(element.value or b"", kind in _NUMBERS)
    try:
        value = dataset[tag].value
    except Exception:  # pydicom raises many kinds of error for malformed values
        return ()
    several = value if isinstance(value, list | pydicom.multival.MultiValue) else [value]
    return tuple(
        float(each) if isinstance(each, int | float) else str(each)
        for each in several
        if each not in (None, "")
    )


@lru_cache(256)
def _tag(name: Name) -> BaseTag:
    return Tag(name)


@lru_cache(256)
def _words(text: bytes, are_numbers: bool) -> tuple[float | str, ...]:
    words = text.decode("latin-1").strip("\0 ").split("\\")
    return tuple(_number(word) if are_numbers else word.strip() for word in words if any(words))


def _number(word: str) -> float | str:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return word


def _items(datasets: list[pydicom.Dataset], names: tuple[str, ...]) -> list[pydicom.Dataset]:
    found = ((dataset, keyword_dict[name]) for dataset in datasets for name in names)
    return [item for dataset, tag in found if tag in dataset.keys() for item in dataset[tag].value or []]  # noqa: SIM118


def _frame(file: File, header: pydicom.Dataset, pixels_at: int, index: int, count: int) -> DicomFrame:
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    groups = [*own, *_items([header], ("SharedFunctionalGroupsSequence",))]
    nested = _items(groups, _GROUPS)
    places = [*nested, header, *_items([header], ("DetectorInformationSequence",))[:1]]

    def vector(size: int, *keywords: str, within: list[Any] = places) -> np.ndarray | None:
        found = (numbers(place, keyword) for keyword in keywords for place in within)
        return next((each[:size] for each in found if len(each) >= size), None)

    def number(default: Any, *keywords: str) -> Any:
        for keyword in keywords:
            first = next((values[0] for place in places if (values := _numbers(place, keyword))), 0)
            if first:
                return first
        return default

    directions = _directions(vector(6, "ImageOrientationPatient"))
    position = vector(3, "ImagePositionPatient")
    thickness = number(None, "SpacingBetweenSlices", "SliceThickness")
    cine = (
        count > 1 and header.get("FrameIncrementPointer") in _CINE and not header.get("SpacingBetweenSlices")
    )
    stack = count > 1 and vector(3, "ImagePositionPatient", within=nested) is None
    if stack and position is not None and directions is not None and not cine:
        position = position + _offset(header, index, count, thickness or 1) * np.cross(*directions)
    pixel_spacing = vector(2, "PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    order = tuple(number(0, keyword) for keyword in _ORDER)
    passes = [number(0, each) for each in ("TemporalPositionIdentifier", "EchoNumbers", "EchoTime")]
    kind, place = _values(header, "ImageType"), position is None or position.tobytes()
    return DicomFrame(
        file=file,
        index=index,
        header=header,
        pixels_at=pixels_at,
        groups=groups,
        series=(
            f"{number(0, 'SeriesNumber'):012.0f}",
            str(_values(header, "SeriesInstanceUID")),
            str(file) * stack,
        ),
        identity=(_values(header, "SOPInstanceUID") or file, index, order, *passes, kind, place),
        order=order,
        shape=(int(number(0, "Rows")), int(number(0, "Columns"))),
        position=position,
        directions=directions,
        pixel_spacing=pixel_spacing if pixel_spacing is not None and (pixel_spacing > 0).all() else None,
        thickness=thickness and abs(thickness),
        slope=number(1.0, "RescaleSlope", "DoseGridScaling"),
        intercept=number(0.0, "RescaleIntercept"),
        cine=cine,
        mosaic=bool({"MOSAIC", "VFRAME"} & set(kind)),
    )


def _offset(header: pydicom.Dataset, index: int, count: int, thickness: float) -> float:
    """How far a frame lies from the first, in a file that states only the first one's position."""
    if len(offsets := numbers(header, "GridFrameOffsetVector")) == count:
        return offsets[index] - offsets[0]
    if len(slices := numbers(header, "SliceVector")) == count:
        return (slices[index] - 1) * thickness
    return 0 if "EnergyWindowVector" in header else index * thickness  # planar views have no depth


def _directions(cosines: np.ndarray | None) -> np.ndarray | None:
    """The row and column directions, made orthonormal: files round them, some to three digits."""
    if cosines is None or (length := math.hypot(*cosines[:3])) == 0:
        return None
    across = cosines[:3] / length
    down = cosines[3:] - (cosines[3:] @ across) * across
    return np.array([across, down / math.hypot(*down)]) if length * math.hypot(*down) >= 0.5 else None


def _tiles(frame: DicomFrame) -> Iterator[DicomFrame]:
    """The slices of a Siemens mosaic, whose stated position is that of one slice as large as the mosaic."""
    count, normal = _mosaic_layout(frame.header) if frame.mosaic else (0, None)
    side = math.isqrt(max(count, 1) - 1) + 1
    if (
        not count
        or not frame.thickness
        or any(size % side for size in frame.shape)
        or frame.position is None
        or frame.directions is None
        or frame.pixel_spacing is None
    ):
        yield frame
    else:
        rows, columns = (size // side for size in frame.shape)
        margin = np.subtract(frame.shape, (rows, columns)) / 2 * frame.pixel_spacing
        step = np.cross(*frame.directions) * frame.thickness
        step = -step if normal is not None and step @ normal < 0 else step
        for tile in range(count):
            yield replace(
                frame,
                identity=(*frame.identity, tile),
                shape=(rows, columns),
                position=frame.position + margin[::-1] @ frame.directions + tile * step,
                mosaic=False,
                corner=(tile // side * rows, tile % side * columns),
            )


def _mosaic_layout(header: pydicom.Dataset) -> tuple[int, np.ndarray | None]:
    """The number of slices and the direction in which they follow, from Siemens's own header."""
    from nibabel.nicom import csareader

    try:
        private = csareader.get_csa_header(header)
        return int(csareader.get_n_mosaic(private)), np.array(
            csareader.get_slice_normal(private), float
        ).reshape(3)
    except Exception:  # anonymisers remove or cut it, and the slices' direction is then unknown
        return 0, None
