"""OME-TIFF's XML: which files make one set, and where an image lies."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_maxtree.base.volume import SPACE
from napari_maxtree.files.axes import Lengths
from napari_maxtree.files.source import Source
from napari_maxtree.files.tiff_damage import refusing_damage
from napari_maxtree.files.world import seconds_in, unit_named


def opened(source: Source, path: Path) -> Any:
    """A TiffFile that leads to all the planes of the set which ``path`` belongs to or describes."""
    if not _is_companion(path):
        tiff = tifffile.TiffFile(path)
        if "BinaryOnly" not in (tiff.ome_metadata or ""):
            return tiff
        tiff.close()
    master, ome = _master(path)
    source.companions.append(master)
    if not _is_companion(master):
        return tifffile.TiffFile(master)
    members = [] if ome is None else _members(master, ome)
    if ome is None or not members:
        raise ValueError("its OME metadata names no TIFF file")
    if not members[0].is_file():
        raise FileNotFoundError(f"its companion file {members[0].name} is missing")
    return tifffile.TiffFile(members[0], omexml=ElementTree.tostring(ome, "unicode"), is_ome=True)


def sets_among(files: Iterable[Path]) -> dict[Path, Path]:
    """Map each file that is part of a set to one file that represents the set."""
    sets: dict[Path, Path] = {}
    for tried, file in enumerate(files):
        if file in sets or (tried and not sets and ".ome" not in file.name.lower()):
            continue  # of thousands of plain slices, one is enough to look at
        with suppress(Exception), refusing_damage():  # reading it will say what is wrong
            master, ome = _master(file)
            members = [] if ome is None else _members(master, ome)
            if len(members) > 1 or _is_companion(master):
                sets |= dict.fromkeys([file, master, *members], file)
    return sets


def pixels_of(ome: ElementTree.Element, number: int, name: str) -> ElementTree.Element | None:
    """The description of the ``number``-th image that has planes, unless its name points to another."""
    images = [each for each in ome.findall("{*}Image") if each.find("{*}Pixels/{*}TiffData") is not None]
    named = [each for each in images if each.get("Name") == name]
    chosen = named if len(named) == 1 else images[number:] or images or ome.findall("{*}Image")
    return chosen[0].find("{*}Pixels") if chosen else None


def geometry_of(pixels: ElementTree.Element) -> tuple[Lengths, Lengths, float]:
    """The steps, the first plane's position, and the seconds between time points."""
    plane = pixels.find("{*}Plane")
    stage = {} if plane is None else _lengths(plane, "Position", "")
    origin = {axis: length for axis, length in stage.items() if length[1] not in (None, "reference frame")}
    seconds = seconds_in(pixels.get("TimeIncrementUnit", "s"))
    return _lengths(pixels, "PhysicalSize", "µm"), origin, float(pixels.get("TimeIncrement", 0)) * seconds


def _is_companion(path: Path) -> bool:
    return path.suffix.lower() == ".ome"


def _xml(path: Path) -> ElementTree.Element | None:
    if _is_companion(path):
        return ElementTree.fromstring(path.read_bytes())
    with tifffile.TiffFile(path) as tiff:
        return ElementTree.fromstring(tiff.ome_metadata) if tiff.ome_metadata else None


def _master(path: Path) -> tuple[Path, ElementTree.Element | None]:
    """The file that holds the set's metadata, and the metadata."""
    ome = _xml(path)
    pointer = None if ome is None else ome.find("{*}BinaryOnly")
    if pointer is None:
        return path, ome
    master = Source([path]).companion(pointer.get("MetadataFile", ""))
    return master, _xml(master)


def _members(master: Path, ome: ElementTree.Element) -> list[Path]:
    names = dict.fromkeys(each.get("FileName") for each in ome.iterfind(".//{*}TiffData/{*}UUID"))
    return [master.parent / name for name in names if name]


def _lengths(element: ElementTree.Element, prefix: str, default_unit: str) -> Lengths:
    stated = {axis: float(element.get(prefix + axis) or 0) for axis in SPACE}
    return {
        axis: (
            abs(value) if default_unit else value,
            unit_named(element.get(f"{prefix}{axis}Unit", default_unit)),
        )
        for axis, value in stated.items()
        if value
    }
