"""A scan, its recipe and the view of it, in one versioned file.

The file is a zip archive. ``workspace.toml`` names each image's file, or says that the archive holds its
voxels as ``scan.npy`` or ``links.npy``. Version 2 adds the layers that the user has made, as ``layer_N.npy``.
The format is public: a later version may add keys, and reads these.
"""

import math
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import tomli_w

from napari_maxtree.base.memory import require_memory
from napari_maxtree.base.segments import Segment, segments_of, with_segments
from napari_maxtree.base.volume import Volume
from napari_maxtree.files import load
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.inputs import note_read
from napari_maxtree.files.placing import on_grid
from napari_maxtree.files.source import READING, Source
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.tables import parse, plain, typed

VERSION = 2
SUFFIX = ".maxtree"
ONE_COLOUR = {"one colour": True}  # the header of a scan that is only part of its file
_INDEX = "workspace.toml"
_GEOMETRY = ("spacing", "units", "affine", "axes", "time_step", "modality", "anatomical")
_READING_KINDS: dict[str, Any] = dict.fromkeys(READING, str) | {"series": int, "offset": int}
_READING_KINDS |= {"shape": tuple[int, ...], "spacing": tuple[float, ...]}
_CHECKED_WHOLE = 1 << 28  # voxels; a larger scan may not fit in memory, and only its middle is checked
_MIDDLE = 64
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, AttributeError, RuntimeError, SyntaxError,
    TokenError, OverflowError, NotImplementedError,
)  # fmt: skip


class ScanMissing(FileNotFoundError):
    """A workspace's scan is not where it was."""


@dataclass(frozen=True, eq=False)
class StoredImage:
    """An image of a workspace: the files that it is read from, or else its voxels."""

    name: str
    checksum: str
    paths: tuple[Path, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)
    volume: Volume | None = None

    def source(self) -> Source:
        if not self.paths:
            raise ScanMissing(f"“{self.name}” came from no file: open it first")
        for path in self.paths:
            if not path.exists():
                raise ScanMissing(f"{path} has been moved or deleted: put it back, or beside the workspace")
        return Source(list(self.paths), **self.reading)

    def read(self) -> Volume:
        """Read the image. Raises ValueError if its voxels have changed since the workspace was saved."""
        if self.volume is not None:
            return self.volume
        source = self.source()
        volume = load(source)
        for each in volume, *_colours(volume):
            if checksum(each.data) == self.checksum:
                return each
        raise ValueError(f"{source.path} has changed since the workspace was saved")


@dataclass(frozen=True, eq=False)
class StoredLayer:
    """A layer that the user has made or painted, with its voxels."""

    image: StoredImage
    is_labels: bool
    visible: bool


@dataclass(frozen=True, eq=False)
class Workspace:
    """A loaded workspace. ``recipe`` is in the file's axis order, and ``links`` is a dual input."""

    scan: StoredImage
    recipe: Recipe
    links: StoredImage | None = None
    view: dict[str, Any] = field(default_factory=dict)
    layers: tuple[StoredLayer, ...] = ()

    def volumes(self) -> tuple[Volume, Volume | None]:
        """Read the scan and the dual input, as ``recipe.run`` takes them."""
        scan, links = self.scan.read(), self.links.read() if self.links else None
        if links is not None and len(links.axes) == len(links.spacing):
            links = scan.with_data(on_grid(links, scan, "dual input", lambda _: None))
        return scan, links


def checksum(data: Any) -> str:
    """Compute a checksum of an array's shape, type and values, whatever its layout in memory."""
    shape, crc = tuple(data.shape), 0
    if math.prod(shape) > _CHECKED_WHOLE:
        reach = [1] * (len(shape) - 3) + [_MIDDLE] * min(len(shape), 3)
        data = data[tuple(slice(n // 2, n // 2 + by) for n, by in zip(shape, reach, strict=True))]
    array = np.asarray(data)
    dtype = array.dtype.newbyteorder("<")
    for plane in array:
        crc = zlib.crc32(np.ascontiguousarray(plane, dtype).view(np.uint8).data, crc)
    return f"{'x'.join(map(str, shape))} {dtype.name} {crc:08x}"


def save_workspace(path: str | os.PathLike[str], workspace: Workspace, own: Path | None = None) -> None:
    """Write a workspace. ``own`` is the file that it was opened from, which it may replace."""
    folder = Path(path).expanduser().absolute().parent
    images = {key: each for key in ("scan", "links") if (each := getattr(workspace, key))}
    index: dict[str, Any] = {"version": 1, **{key: _table(each, folder) for key, each in images.items()}}
    index |= {"recipe": workspace.recipe.to_dict(), "view": workspace.view}
    if layers := workspace.layers:  # or an older release would open it without them
        images |= {f"layer_{number}": each.image for number, each in enumerate(layers)}
        tables = [_table(it.image, folder) | {"labels": it.is_labels, "visible": it.visible} for it in layers]
        index |= {"version": 2, "layers": tables}
    with (
        atomic_path(path, own) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        # A file's name need not be valid Unicode.
        archive.writestr(_INDEX, tomli_w.dumps(_plain(index)).encode("utf-8", "surrogateescape"))
        for key, each in images.items():
            if each.volume is not None:
                with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(each.volume.data), allow_pickle=False)


def load_workspace(path: str | os.PathLike[str]) -> Workspace:
    """Read and check a workspace of any version. Its scan is read by `Workspace.volumes`."""
    folder = Path(path).expanduser().absolute().parent
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            index = _index(archive)
            if (version := typed(index["version"], int, "version")) > VERSION:
                raise ValueError(
                    f"it is a workspace of version {version}; upgrade napari-maxtree, which reads {VERSION}"
                )
            links = _stored(index["links"], "links", archive, folder) if "links" in index else None
            scan, recipe = _stored(index["scan"], "scan", archive, folder), Recipe.from_dict(index["recipe"])
            note_read(path, *scan.paths, *(links.paths if links else ()))
            layers = tuple(
                StoredLayer(
                    _stored(table, f"layer_{number}", archive, folder),
                    *(typed(table[key], bool, key) for key in ("labels", "visible")),
                )
                for number, table in enumerate(index.get("layers", ()))
            )
            return Workspace(scan, recipe, links, dict(index.get("view", {})), layers)
    except OSError as error:
        raise type(error)(f"{path}: {error.strerror or error}") from error
    except _DAMAGE as error:
        raise ValueError(f"{path}: it is not a workspace, or it is damaged") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def note_scans_read(path: Path) -> None:
    """Protect the files that a workspace names, before it is opened. A damaged one is reported then."""
    with suppress(OSError, ValueError, *_DAMAGE), zipfile.ZipFile(path) as archive:
        for key, table in _index(archive).items():
            if key in ("scan", "links") and "paths" in table:
                note_read(*_stored(table, key, archive, path.absolute().parent).paths)


def _index(archive: zipfile.ZipFile) -> dict[str, Any]:
    require_memory(sum(each.file_size for each in archive.infolist()), "reading the workspace")
    return parse(archive.read(_INDEX).decode("utf-8-sig", "surrogateescape"))


def _table(stored: StoredImage, folder: Path) -> dict[str, Any]:
    table: dict[str, Any] = {"name": stored.name, "checksum": stored.checksum}
    if stored.volume is not None:
        table["segments"] = plain(segments_of(stored.volume), tuple[Segment, ...]) or None
        return table | {"geometry": {name: getattr(stored.volume, name) for name in _GEOMETRY}}
    relative = [_relative(each, folder) for each in stored.paths]
    return table | {"paths": stored.paths, "relative": relative, "reading": stored.reading}


def _stored(table: dict[str, Any], key: str, archive: zipfile.ZipFile, folder: Path) -> StoredImage:
    stored = StoredImage(*(typed(table[each], str, each) for each in ("name", "checksum")))
    if "geometry" in table:
        with archive.open(f"{key}.npy") as file:
            data = np.lib.format.read_array(file, allow_pickle=False)
            has_more = bool(file.read(1))  # the archive checks its own checksum only at the end
        if has_more or checksum(data) != stored.checksum:
            raise ValueError(f"it is damaged: its copy of “{stored.name}” does not match its checksum")
        segments = typed(table.get("segments", ()), tuple[Segment, ...], "segments")
        for each in segments:
            each.check()
        return replace(stored, volume=with_segments(Volume(data, **table["geometry"]), segments))
    absolute, relative = (typed(table[each], tuple[str, ...], each) for each in ("paths", "relative"))
    if unknown := set(table["reading"]) - set(READING):
        raise ValueError(f"unknown key {unknown.pop()!r}")
    for name, value in table["reading"].items():
        typed(
            [value] if name == "spacing" and not isinstance(value, list) else value,
            _READING_KINDS[name],
            name,
        )
    # A folder that is copied whole takes its own scan, not the original's.
    places = [[folder / each for each in relative], list(map(Path, absolute))]
    places.append([folder / Path(each).name for each in relative])
    paths = next((each for each in places if all(map(Path.exists, each))), places[1])
    return replace(
        stored, paths=tuple(Path(os.path.normpath(each)) for each in paths), reading=table["reading"]
    )


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _plain(value: Any) -> Any:
    """Convert a value to TOML's own types, which have no None."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, np.dtype | type):
        return np.dtype(value).str
    return str(value) if isinstance(value, Path) else value


def _colours(volume: Volume) -> list[Volume]:
    """Split an RGB picture into its colours, which the viewer opens as separate images."""
    if "S" not in volume.axes:
        return []
    planes = np.moveaxis(volume.data, volume.axes.index("S"), 0)
    return [
        replace(volume, data=each, axes=volume.axes.replace("S", ""), header=ONE_COLOUR) for each in planes
    ]
