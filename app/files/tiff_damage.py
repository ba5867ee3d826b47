"""Raises errors for damaged TIFF files, of which tifffile would silently read what is left."""

import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_maxtree.files.source import Source

# The tags whose loss changes how a file is read: description, strips, resolution, tiles and LSM's.
_VITAL_TAGS = {270, 273, 279, 282, 283, 324, 325, 34412}


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Raise the errors that tifffile only logs. They vary by version, so sizes are checked too."""
    thread, damage = threading.get_ident(), []

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.thread == thread and record.levelno >= logging.ERROR and "TiffTag" not in message:
            damage.append(message.rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if damage:
        raise ValueError(f"it is damaged or truncated ({damage[0]})")


def check_file(tiff: Any) -> None:
    """Check that the first page has its tags, and that the file has all the planes that it declares."""
    if not tiff.pages:
        raise ValueError("it is damaged or truncated (it holds no image)")
    page, layout = tiff.pages.first, tiff.tiff
    count = _number(tiff, page.offset, layout.tagnoformat)
    starts = (page.offset + layout.tagnosize + at * layout.tagsize for at in range(count))
    if any(
        code not in page.tags
        for code in _VITAL_TAGS & {_number(tiff, at, f"{tiff.byteorder}H") for at in starts}
    ):
        raise ValueError("it is truncated: its metadata lies beyond the end of the file")
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    if promised > 1 and page.samplesperpixel == 1 and not tiff.is_ome:
        # Beyond 4 GiB ImageJ lists only the first plane, and the others just follow it.
        follow = page.is_final and page.dataoffsets[0] + promised * page.nbytes <= tiff.filehandle.size
        if follow:
            return
        if len(tiff.pages) == 1 and page.is_final:
            raise ValueError(f"it is truncated: it is too short for the {promised} planes that it promises")
    if not (tiff.is_scanimage or tiff.is_ndpi) and _number(
        tiff, tiff.pages.next_page_offset, layout.offsetformat
    ):
        raise ValueError(f"it is damaged or truncated (its list of pages breaks off after {len(tiff.pages)})")


def check_series(source: Source, tiff: Any, series: Any) -> None:
    """Check that every plane is present, in this file or in another of its set."""
    stated = (tiff.shaped_metadata or [{}])[0].get("shape", ())
    if (
        len(tiff.series) == 1
        and tuple(stated[-series.ndim :]) == series.shape
        and math.prod(stated) > series.size
    ):
        raise ValueError(f"it is truncated: it is too short for its shape {tuple(stated)}")
    if series.dataoffset and series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
        raise ValueError(f"it is truncated: it is too short for its shape {series.shape}")
    others: set[Path] = set()
    for page in [series.keyframe] if series.dataoffset else series.pages:
        if page is None:
            raise ValueError("some of its planes are missing: it is truncated, or a file of its set is gone")
        handle = page.parent.filehandle
        others.add(Path(handle.path))
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=math.inf) > handle.size or (tiff.is_micromanager and not any(page.dataoffsets)):
            raise ValueError(f"it is truncated: pixels lie beyond the end of {handle.name}")
    source.companions += others


def _number(tiff: Any, position: int, layout: str) -> int:
    """Read a number from the file; -1 beyond its end."""
    tiff.filehandle.seek(position)
    content = tiff.filehandle.read(struct.calcsize(layout))
    return struct.unpack(layout, content)[0] if len(content) == struct.calcsize(layout) else -1
