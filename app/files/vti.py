"""VTK's XML image data, in every encoding that VTK writes."""

import base64
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import imagecodecs
import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.header import Fields
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.vtk import grid_volume

_DECODERS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, _: zlib.decompress(block),
    "vtkLZMADataCompressor": lambda block, _: lzma.decompress(block),
    "vtkLZ4DataCompressor": lambda block, size: bytes(imagecodecs.lz4_decode(block, out=size)),
}


def read(source: Source) -> Volume:
    """Read the active scalars, or the chosen array: each array of values is a series."""
    root, appended = _parse(source.path.read_bytes())
    image = root.find("ImageData")
    if image is None:
        raise ValueError(f"it holds {root.get('type', 'something else')}, not a volume (ImageData)")
    pieces = image.findall("Piece")
    if len(pieces) != 1:
        raise ValueError(f"it is in {len(pieces)} pieces, and only one is supported")
    section, array = _choose(source, pieces[0])
    fields = Fields()
    for name, value in (image.attrib | pieces[0].attrib).items():
        fields.add(name, value)
    first, last = fields.numbers("Extent", 6, kind=int).reshape(3, 2).T
    components = int(array.get("NumberOfComponents", 1))
    order: Any = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype = np.dtype(array.get("type", "").lower()).newbyteorder(order)

    def values(shape: list[int]) -> np.ndarray:
        require_room(shape, dtype)
        if array.get("format") == "ascii":
            found = np.array((array.text or "").split()).astype(dtype)
        else:
            found = np.frombuffer(_content(root, array, appended, order), dtype)
        if found.size != math.prod(shape):
            raise ValueError(f"it is truncated: it holds {found.size:,} of {math.prod(shape):,} values")
        return found.reshape(shape)

    colour = components in (3, 4) and dtype == np.uint8
    return grid_volume(
        source, fields, last - first + 1, values, section.tag == "CellData", components, colour, first
    )


def _parse(content: bytes) -> tuple[Element, bytes]:
    """Parse the XML, after cutting out any raw appended data."""
    if b"<VTKFile" not in content[:1000]:
        raise ValueError("it is not a VTK XML file")
    if not content.rstrip().endswith(b"</VTKFile>"):
        raise ValueError("it is truncated: its last tag is missing")
    start = re.search(rb"(<AppendedData[^>]*>)\s*_", content)
    if start is None:
        return fromstring(content), b""
    return fromstring(content[: start.end(1)] + b"</AppendedData></VTKFile>"), content[start.end() :]


def _choose(source: Source, piece: Element) -> tuple[Element, Element]:
    found = [(section, array) for section in piece for array in section.findall("DataArray")]
    if not found:
        raise ValueError("it holds no values")
    active = [
        (section, array) for section, array in found if section.get("Scalars", "?") == array.get("Name")
    ]
    if len(active) == 1 and source.series is None:
        return active[0]
    return found[source.choose_series([f"{array.get('Name')} ({section.tag})" for section, array in found])]


def _content(root: Element, array: Element, appended: bytes, order: Any) -> bytearray:
    """Decode a byte count and the bytes; or a block count, plain and packed sizes, and the blocks."""
    if array.get("format") == "binary":
        stream = io.BytesIO(_from_base64((array.text or "").encode()))
    else:
        start = int(array.get("offset", 0))
        later = [at for each in root.iter("DataArray") if (at := int(each.get("offset", 0))) > start]
        part = appended[start : min(later, default=appended.rindex(b"</AppendedData"))]
        stream = io.BytesIO(
            part if root.find("AppendedData[@encoding='raw']") is not None else _from_base64(part)
        )
    word = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(order)

    def words(count: int) -> list[int]:
        return np.frombuffer(stream.read(count * word.itemsize), word).tolist()

    if not (compressor := root.get("compressor")):
        return bytearray(stream.read(words(1)[0]))
    if compressor not in _DECODERS:
        raise ValueError(f"its compressor, {compressor!r}, is not supported")
    count, plain, _ = words(3)
    return bytearray().join(_DECODERS[compressor](stream.read(size), plain) for size in words(count))


def _from_base64(text: bytes) -> bytes:
    """Decode base64 in which the header and the data may each have their own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
