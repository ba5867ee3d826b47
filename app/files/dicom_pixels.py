"""The stored values of one DICOM file's frames."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels import apply_color_lut, apply_modality_lut, iter_pixels

from napari_maxtree.files.dicom_frames import DicomFrame, numbers, opened

_DEFLATED_FRAMES, _PLAIN_FRAMES = "1.2.840.10008.1.2.8.1", "1.2.840.10008.1.2.1.98"
_JPEG_XL = tuple(f"1.2.840.10008.1.2.4.{number}" for number in (110, 111, 112))
_JPEG = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes, *_JPEG_XL)
_ELEMENT_BYTES = {uid.ImplicitVRLittleEndian: 8, uid.ExplicitVRLittleEndian: 12}  # before the value
_LAYOUT = ("SamplesPerPixel", "BitsAllocated", "BitsStored", "PixelRepresentation", "Rows", "Columns")


def read_pixels(frame: DicomFrame, as_stored: bool = False) -> Iterator[np.ndarray]:
    """The values, before slope and intercept, of each frame in this frame's file.

    With ``as_stored`` no palette is applied.
    """
    with opened(frame.file) as stream:
        if (plain := _plain_frames(frame, stream)) is not None:
            yield from plain
            return
        stream.seek(0)
        dataset = pydicom.dcmread(stream, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    syntax = dataset.file_meta.TransferSyntaxUID
    is_ours = syntax in (*_JPEG, _DEFLATED_FRAMES, _PLAIN_FRAMES)
    if dataset.get("BitsAllocated") == 1 and not (is_ours or syntax.is_compressed):
        yield from _bit_frames(dataset)
        return
    for pixels in _decoded(dataset, syntax) if is_ours else iter_pixels(dataset):
        if dataset.get("PhotometricInterpretation") == "PALETTE COLOR" and not as_stored:
            yield apply_color_lut(pixels, dataset)
        else:
            yield apply_modality_lut(pixels, dataset) if dataset.get("ModalityLUTSequence") else pixels


def _plain_frames(frame: DicomFrame, stream: IO[bytes]) -> Iterator[np.ndarray] | None:
    """Read uncompressed grey frames, the usual case, without parsing the header again."""
    header = frame.header
    skip = _ELEMENT_BYTES.get(header.file_meta.get("TransferSyntaxUID"))
    layout = [int(each) for keyword in _LAYOUT for each in numbers(header, keyword)]
    if skip is None or len(layout) != len(_LAYOUT) or "ModalityLUTSequence" in header:
        return None
    samples, allocated, stored, signed, *shape = layout
    stream.seek(frame.pixels_at)
    start = stream.read(skip)
    is_grey = samples == 1 and "RedPaletteColorLookupTableDescriptor" not in header
    if not is_grey or allocated not in (8, 16, 32) or len(start) < skip or start[2] != 0x10:
        return None
    dtype = np.dtype(f"<{'i' if signed else 'u'}{allocated // 8}")
    (length,) = struct.unpack("<I", start[-4:])
    if length == 0xFFFFFFFF:  # compressed, whatever the header says
        return None

    def frames() -> Iterator[np.ndarray]:
        for _ in range(length // (shape[0] * shape[1] * dtype.itemsize)):
            pixels = np.empty(shape, dtype)
            if stream.readinto(pixels.data) < pixels.nbytes:  # type: ignore[attr-defined]
                raise ValueError("its pixels end early")
            yield _without_unused_bits(pixels, stored)

    return frames()


def _bit_frames(dataset: pydicom.Dataset) -> Iterator[np.ndarray]:
    """Frames of one bit a pixel may start within a byte, which pydicom does not expect."""
    packed, size = np.frombuffer(dataset.PixelData, np.uint8), dataset.Rows * dataset.Columns
    for start in range(0, size * int(dataset.get("NumberOfFrames") or 1), size):
        bits = np.unpackbits(packed[start // 8 : (start + size + 7) // 8], bitorder="little")[start % 8 :]
        if len(bits) < size:
            raise ValueError("its pixels end early")
        yield bits[:size].reshape(dataset.Rows, dataset.Columns)


def _decoded(dataset: pydicom.Dataset, syntax: str) -> Iterator[np.ndarray]:
    """Decode with imagecodecs, which TIFF needs anyway. pydicom's decoders need three more packages."""
    for code in generate_frames(dataset.PixelData, number_of_frames=int(dataset.get("NumberOfFrames") or 1)):
        if syntax in (_DEFLATED_FRAMES, _PLAIN_FRAMES):
            yield _native(
                dataset, zlib.decompress(code, -zlib.MAX_WBITS) if syntax == _DEFLATED_FRAMES else code
            )
            continue
        if syntax in uid.JPEG2000TransferSyntaxes:
            pixels = imagecodecs.jpeg2k_decode(code)
        elif syntax in uid.JPEGLSTransferSyntaxes:
            pixels = imagecodecs.jpegls_decode(code)
        elif syntax in _JPEG_XL:
            pixels = imagecodecs.jpegxl_decode(code)
        else:
            if b"\xff\xd9" not in code:
                raise ValueError("its pixels end early")  # the decoder would make the rest grey
            stored = "RGB" if dataset.get("PhotometricInterpretation") == "RGB" else None
            pixels = imagecodecs.jpeg_decode(code, colorspace=stored, outcolorspace=stored)
        dtype = np.dtype(f"{'i' if dataset.PixelRepresentation else 'u'}{-(-dataset.BitsAllocated // 8)}")
        # Most codecs return unsigned values: the top stored bit is the sign.
        has_sign = dtype.kind == pixels.dtype.kind
        yield (
            pixels.astype(dtype)
            if has_sign
            else _without_unused_bits(pixels.astype(dtype), dataset.BitsStored)
        )


def _native(dataset: pydicom.Dataset, content: bytes) -> np.ndarray:
    """One uncompressed frame of the dataset's layout."""
    one: Any = dataset.group_dataset(0x0028)
    one.add_new("NumberOfFrames", "IS", 1)
    one.add_new("PixelData", "OW", content + bytes(len(content) % 2))
    one.file_meta = pydicom.FileMetaDataset()
    one.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return one.pixel_array


def _without_unused_bits(pixels: np.ndarray, stored: int) -> np.ndarray:
    if 0 < (unused := 8 * pixels.itemsize - stored) < 8 * pixels.itemsize:
        pixels <<= unused
        pixels >>= unused
    return pixels
