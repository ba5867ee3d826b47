"""The frames of one DICOM file: where each lies, and its pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels import apply_color_lut, apply_modality_lut, iter_pixels
from pydicom.pixels.utils import pixel_dtype

_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
)
_ORDER = (
    "TemporalPositionIdentifier",
    "TemporalPositionIndex",
    "EchoNumbers",
    "AcquisitionNumber",
    "InstanceNumber",
)
_CINE = (0x00181063, 0x00181065)  # FrameTime and FrameTimeVector


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture. Vectors are (x, y, z) in millimetres; ``None`` is what the file does not say."""

    path: Path
    index: int
    series: tuple[str, ...]  # equal for frames that can be of one volume
    title: str
    modality: str | None
    identity: tuple[Any, ...]  # equal for copies
    order: tuple[float, ...]  # which pass over the patient, and last the instance number
    shape: tuple[int, int]
    position: np.ndarray | None
    directions: np.ndarray | None  # along a row, and down a column
    pixel_spacing: np.ndarray | None  # between rows, and between columns
    thickness: float | None
    slope: float
    intercept: float
    cine: bool
    mosaic: bool


def read_frames(path: Path) -> list[Frame]:
    """The frames by the header alone; none for a report, a plan or a DICOMDIR."""
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    if not header.get("Rows") or not header.get("Columns"):
        kind = header.file_meta.get("MediaStorageSOPClassUID")
        if not header or "Image Storage" in getattr(kind, "name", ""):
            raise ValueError("its header ends early")
        return []
    count = int(header.get("NumberOfFrames") or 1)
    if count > path.stat().st_size:
        raise ValueError(f"its header claims {count:,} frames")
    return [_frame(path, header, index, count) for index in range(count)]


def read_pixels(path: Path) -> Iterator[np.ndarray]:
    """Each frame's values, before slope and intercept."""
    dataset = pydicom.dcmread(path, force=True)
    if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
        raise ValueError("it has no pixels")
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    syntax = dataset.file_meta.TransferSyntaxUID
    jpeg = syntax in (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
    for pixels in _decode_jpeg(dataset, syntax) if jpeg else iter_pixels(dataset):
        if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
            yield apply_color_lut(pixels, dataset)
        else:
            yield apply_modality_lut(pixels, dataset) if dataset.get("ModalityLUTSequence") else pixels


def _decode_jpeg(dataset: pydicom.Dataset, syntax: str) -> Iterator[np.ndarray]:
    """With imagecodecs, which TIFF needs anyway: pydicom's own decoders would be three more packages."""
    dtype = pixel_dtype(dataset)
    unused = 8 * dtype.itemsize - dataset.BitsStored
    for code in generate_frames(dataset.PixelData, number_of_frames=int(dataset.get("NumberOfFrames") or 1)):
        if syntax in uid.JPEG2000TransferSyntaxes:
            pixels = imagecodecs.jpeg2k_decode(code)
        elif syntax in uid.JPEGLSTransferSyntaxes:
            pixels = imagecodecs.jpegls_decode(code)
        else:
            stored = "RGB" if dataset.get("PhotometricInterpretation") == "RGB" else None
            pixels = imagecodecs.jpeg_decode(code, colorspace=stored, outcolorspace=stored)
        # Most codecs know no sign: the top stored bit is it.
        yield (
            (pixels.astype(dtype) << unused) >> unused
            if dtype.kind != pixels.dtype.kind
            else pixels.astype(dtype)
        )


def _frame(path: Path, header: pydicom.Dataset, index: int, count: int) -> Frame:
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
    nested = [item for group in groups for name in _GROUPS for item in group.get(name, [])]
    places = [*nested, header, *header.get("DetectorInformationSequence", [])[:1]]

    def numbers(size: int, *keywords: str, within: list[Any] = places) -> np.ndarray | None:
        found = (_numbers(place, keyword) for keyword in keywords for place in within)
        return next((each[:size] for each in found if len(each) >= size), None)

    def number(default: Any, *keywords: str) -> Any:
        found = (numbers(1, keyword) for keyword in keywords)
        return next((float(each[0]) for each in found if each is not None and each[0]), default)

    directions = _directions(numbers(6, "ImageOrientationPatient"))
    position = numbers(3, "ImagePositionPatient")
    thickness = number(None, "SpacingBetweenSlices", "SliceThickness")
    cine = (
        count > 1 and header.get("FrameIncrementPointer") in _CINE and not header.get("SpacingBetweenSlices")
    )
    stack = count > 1 and numbers(3, "ImagePositionPatient", within=nested) is None
    if stack and position is not None and directions is not None and not cine:
        offsets = _numbers(header, "GridFrameOffsetVector")
        offset = offsets[index] - offsets[0] if len(offsets) == count else index * (thickness or 1)
        position = position + offset * np.cross(*directions)
    pixel_spacing = numbers(2, "PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    words = (str(header.get(each) or "") for each in ("Modality", "SeriesDescription"))
    order = tuple(number(0, keyword) for keyword in _ORDER)
    return Frame(
        path=path,
        index=index,
        series=(
            f"{number(0, 'SeriesNumber'):012.0f}",
            str(header.get("SeriesInstanceUID")),
            str(path) * stack,
        ),
        title=" ".join(" ".join(words).split()),
        modality=str(header.get("Modality") or "") or None,
        identity=(header.get("SOPInstanceUID") or path, index, order, str(position)),
        order=order,
        shape=(header.Rows, header.Columns),
        position=position,
        directions=directions,
        pixel_spacing=pixel_spacing if pixel_spacing is not None and (pixel_spacing > 0).all() else None,
        thickness=thickness and abs(thickness),
        slope=number(1.0, "RescaleSlope", "DoseGridScaling"),
        intercept=number(0.0, "RescaleIntercept"),
        cine=cine,
        mosaic="MOSAIC" in (header.get("ImageType") or ()),
    )


def _numbers(dataset: pydicom.Dataset, keyword: str) -> np.ndarray:
    """Empty if the element is missing, blank or malformed."""
    try:
        values = np.array(dataset.get(keyword), float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)


def _directions(cosines: np.ndarray | None) -> np.ndarray | None:
    """Made exactly orthonormal: files round them, some to three digits."""
    if cosines is None or np.linalg.norm(np.cross(cosines[:3], cosines[3:])) < 0.5:
        return None
    across = cosines[:3] / np.linalg.norm(cosines[:3])
    down = cosines[3:] - (cosines[3:] @ across) * across
    return np.array([across, down / np.linalg.norm(down)])
