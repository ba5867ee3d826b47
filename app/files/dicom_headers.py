"""Reads DICOM headers in turn. A series' files differ in a few elements, so only those are parsed again."""

import io
import struct
from typing import IO, Any, NamedTuple

import pydicom
from pydicom import uid
from pydicom.filereader import data_element_generator

_PIXELS = [struct.pack(f"{order}HH", 0x7FE0, element) for order in "<>" for element in (0x10, 0x08, 0x09)]
_FIRST_ELEMENT = 132  # after the preamble and "DICM"
_LONGEST, _SLACK = 1 << 16, 1 << 10  # bytes of a header that is compared, and that the next may have more
_META_END, _OWN_META = 0x00030000, (0x00020000, 0x00020003)  # the group's length, and the file's own UID
_DECODING = (0x00080005, 0x00280103)  # the character set and the sign say how other elements are read


class Header(NamedTuple):
    dataset: pydicom.Dataset
    pixels_at: int | None  # where the element of the pixels begins
    size: int  # of the file, or of what it inflates to


class HeaderReader:
    def __init__(self) -> None:
        self._last: pydicom.Dataset | None = None
        self._elements: list[tuple[int, bytes]] = []  # its tags and bytes
        self._length, self._is_implicit = 0, False

    def read(self, stream: IO[bytes]) -> Header:
        if (header := self._like_the_last(stream)) is not None:
            return header
        stream.seek(0)
        dataset = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
        is_deflated = dataset.file_meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian
        rest: Any = dataset.buffer if is_deflated else stream
        end, has_pixels, size = rest.tell(), rest.read(4) in _PIXELS, rest.seek(0, io.SEEK_END)
        dataset.buffer, self._last = None, None  # or a whole archive would stay in memory
        is_implicit, is_little = dataset.original_encoding
        if has_pixels and is_little and dataset.preamble and end < _LONGEST and not is_deflated:
            self._length, self._is_implicit = end, bool(is_implicit)
            self._remember(dataset, stream)
        return Header(dataset, end if has_pixels else None, size)

    def _remember(self, dataset: pydicom.Dataset, stream: IO[bytes]) -> None:
        stream.seek(0)
        content, start, self._elements = stream.read(self._length), _FIRST_ELEMENT, []
        for tag in (*dataset.file_meta.keys(), *dataset.keys()):
            if (found := self._element(content, start, tag)) is None:
                return
            self._elements.append((tag, content[start : (start := found[1])]))
        self._last = dataset if start == self._length else None

    def _like_the_last(self, stream: IO[bytes]) -> Header | None:
        last, self._last = self._last, None
        content = b"" if last is None else stream.read(self._length + _SLACK)
        if last is None or not content.startswith(b"DICM", _FIRST_ELEMENT - 4):
            return None
        elements, start = dict(last.items()), _FIRST_ELEMENT
        for place, (tag, known) in enumerate(self._elements):
            if content.startswith(known, start):
                start += len(known)
                continue
            may_differ = tag in _OWN_META if tag < _META_END else tag not in _DECODING
            if not may_differ or (found := self._element(content, start, tag)) is None:
                return None
            self._elements[place] = tag, content[start : (start := found[1])]
            if tag >= _META_END:
                elements[found[0].tag] = found[0]
        if content[start : start + 4] not in _PIXELS:
            return None
        self._last = dataset = pydicom.Dataset(elements)
        dataset.file_meta, self._length = last.file_meta, start
        dataset.set_original_encoding(self._is_implicit, True, last.original_character_set)
        return Header(dataset, start, stream.seek(0, io.SEEK_END))

    def _element(self, content: bytes, start: int, tag: int) -> tuple[Any, int] | None:
        """The element with this tag that begins at ``start``, and where it ends."""
        stream, encoding = io.BytesIO(content), self._is_implicit and tag >= _META_END
        stream.seek(start)
        try:
            element = next(data_element_generator(stream, encoding, True))
        except Exception:  # of many kinds; reading the whole header will name the fault
            return None
        return (element, stream.tell()) if element.tag == tag else None
