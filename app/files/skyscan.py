"""The log that Bruker's SkyScan software leaves beside reconstructed slices."""

import re
from pathlib import Path

from napari_maxtree.files.header import Fields, header_lines
from napari_maxtree.files.source import Source


def logged_spacing(source: Source, first: Path, width: int) -> tuple[float, float, float] | None:
    """The spacing in micrometres, from the log that is named like the slices, or from the only log."""
    logs = {each: _reconstruction(each) for each in first.parent.glob("*.[lL][oO][gG]") if each.is_file()}
    logs = {each: fields for each, fields in logs.items() if fields.text("Pixel Size (um)", "")}
    alike = [each for each in logs if first.name.lower().startswith(each.stem.lower())]
    if not alike and len(logs) != 1:
        if logs:
            source.doubt_spacing("none of its SkyScan logs is named like the slices, so none is used")
        return None
    log = max(alike or logs, key=lambda each: len(each.name))
    fields = logs[log]
    source.companions.append(log)
    try:
        size = float(fields.numbers("Pixel Size (um)", 1)[0])
        logged_width, step = (
            fields.whole("Result Image Width (pixels)", width),
            fields.whole("Section to Section Step", 1),
        )
    except ValueError as error:
        source.doubt_spacing(f"{log.name} is not used: {error}")
        return None
    if logged_width != width or not size > 0:
        source.doubt_spacing(
            f"{log.name} is not used: it is of slices {logged_width} pixels of {size} µm wide"
        )
        return None
    if step > 1:
        source.doubt_spacing(
            f"by {log.name} only 1 section in {step} was kept; they are taken to be {step} pixels apart"
        )
    return size * max(step, 1), size, size


def _reconstruction(log: Path) -> Fields:
    """The fields of the log's reconstruction section, whose numbers may have a decimal comma."""
    fields, section = Fields(), ""
    with log.open("rb") as file:
        for line in header_lines(file):
            name, _, value = line.partition("=")
            if line.startswith("["):
                section = line.lower()
            elif section == "[reconstruction]":
                fields.add(name, re.sub(r"(?<=\d),(?=\d)", ".", value))
    return fields
