"""Chooses the reader for a file, a folder or a list of files."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import (
    ARRAYS,
    BIG_DATA_VIEWER,
    BMP,
    DICOM,
    JPEG,
    PICTURES,
    RAW,
    TIFF,
    ZARR,
    ZIP,
    Format,
    format_by_content,
    format_by_name,
    is_zarr,
)
from napari_maxtree.files.slices import name_pattern, read_slices
from napari_maxtree.files.source import Source, natural_key

STUDY_INDEX = ".study/index.json"

_FEWEST_SLICES = 3  # two numbered pictures are more likely a pair to compare
_SLICES = (TIFF, *PICTURES)
_SIDE_FORMATS = (BMP, JPEG, ZIP, ARRAYS)  # often found beside a volume, and rarely one
_VOXELS_ONLY = (".img", ".img.gz", ".raw", ".raw.gz", ".zraw")
# For files that may hold only voxels, the extensions of their headers.
_HEADERS = {
    (".img", ".img.gz"): (".hdr", ".hdr.gz"),
    (".raw", ".raw.gz", ".zraw"): (".nhdr", ".mhd", ".mha"),
    (".rec",): (".par",),
    (".brik", ".brik.gz"): (".head",),
    (".h5",): (".xml",),
}
_NAMES_DATA = (".nhdr", ".mhd", ".mha", ".xml")  # the headers that name their data file


def read_any(source: Source) -> Volume:
    """Read with the reader that fits."""
    for path in source.paths:
        if not path.exists():
            raise FileNotFoundError(
                "no such file or folder" if path == source.path else f"no file {path.name}"
            )
    if source.path.name.upper() == "DICOMDIR":
        source.paths = [source.path.parent]
    if is_zarr(source.path):
        return ZARR.module.read(source)
    if source.path.name.lower().endswith(".zarr.partial"):
        raise ValueError("it is an unfinished output; run the same filter again to finish it")
    if source.path.is_dir() and format_by_name(source.path) in (None, DICOM, *_SLICES):
        return _read_many(source)
    if source.path.is_file() and source.path.stat().st_size == 0:
        raise ValueError("the file is empty")
    if source.shape is None and (header := header_of(source.path)):
        source.companions.append(source.path)
        source.paths = [header]
    kind = format_of(source.path)
    if source.shape is not None and (kind is None or source.path.name.lower().endswith(_VOXELS_ONLY)):
        kind = RAW
    if kind is None:
        raise ValueError("it is in no format that can be read; if it has no header, give its shape and dtype")
    return kind.module.read(source)


def is_readable(path: Path) -> bool:
    """Whether this is a folder, or a file in a supported format, by a quick check."""
    try:
        return bool(path.is_dir() or is_workspace(path) or format_of(path) or header_of(path))
    except OSError:
        return True  # reading will say what is wrong


def is_workspace(path: Path) -> bool:
    """Whether this is a workspace file and not a volume."""
    return path.suffix.lower() == ".maxtree"


def is_study(path: Path) -> bool:
    """Whether this is the output folder of ``napari-maxtree study``."""
    return (path / STUDY_INDEX).is_file()


def names_a_file(text: str, folder: Path = Path()) -> bool:
    """Whether a text that may be a channel's name is meant as a path."""
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (it raises for no unknown user)
    return format_by_name(path) is not None or (not text.isdecimal() and os.path.exists(path))  # noqa: PTH110


def format_of(path: Path) -> Format | None:
    """The format by extension or, failing that, by content."""
    named = format_by_name(path)
    if named is BIG_DATA_VIEWER and path.is_file():  # and not any other XML
        return named if format_by_content(path) is named else None
    # Scanners call DICOM files .img too.
    if path.is_file() and (named is None or (path.suffix.lower() == ".img" and not header_of(path))):
        return format_by_content(path) or named
    return named


def header_of(path: Path) -> Path | None:
    """The header of the same name beside a file that holds only voxels."""
    name = path.name.lower()
    end = next((each for ends in _HEADERS for each in ends if name.endswith(each)), None)
    if end is None:
        return None
    stem, suffixes = name.removesuffix(end), next(each for ends, each in _HEADERS.items() if end in ends)
    wanted = {start + suffix for start in (stem, name) for suffix in suffixes}
    wanted |= {stem} if stem.endswith(suffixes) else set()  # as we write them: a.mhd and a.mhd.raw
    beside = sorted(path.parent.iterdir())
    headers = [each for each in beside if each.name.lower() in wanted]
    if end == ".h5":  # BigDataViewer's XML may have any name
        headers = [each for each in headers + beside if each.suffix.lower() == ".xml" and format_of(each)]
    return next((each for each in headers if suffixes[0] not in _NAMES_DATA or _names(each, name)), None)


def group_paths(paths: Sequence[Path]) -> list[list[Path]]:
    """Sort dropped files into volumes: DICOM files are one, as is a set or numbered slices."""
    kinds = {path: format_of(path) if path.is_file() else None for path in paths}
    # Selecting all in a folder of DICOM files, slices or a header also brings reports or data files.
    headers = tuple(each for suffixes in _HEADERS.values() for each in suffixes)
    tolerant = any(
        kind is DICOM or (kind and path.name.lower().endswith(headers)) for path, kind in kinds.items()
    )
    tolerant |= sum(kind in _SLICES for kind in kinds.values()) >= _FEWEST_SLICES
    sets = _ome_sets([path for path, kind in kinds.items() if kind is TIFF])
    groups = defaultdict(list)
    for path, kind in kinds.items():
        if kind is DICOM:
            groups["DICOM"].append(path)
        elif path in sets:
            groups[str(sets[path])] = [sets[path]]
        elif kind in _SLICES:
            groups[f"{path.parent}/{name_pattern(path)}{path.suffix}"].append(path)
        elif not path.is_file() or ((kind or not tolerant) and header_of(path) not in kinds):
            groups[str(path)].append(path)
    return [
        volume
        for group in groups.values()
        for volume in ([group] if _is_stack(group, kinds[group[0]]) else [[each] for each in group])
    ]


def _is_stack(files: list[Path], kind: Format | None) -> bool:
    if kind is DICOM or len(files) < _FEWEST_SLICES:
        return kind is DICOM
    return kind in PICTURES or TIFF.module.is_slice(files[0])


def _ome_sets(files: list[Path]) -> dict[Path, Path]:
    if len(files) < 2:
        return {}
    from napari_maxtree.files.ome_tiff import sets_among

    return sets_among(files)


def _read_many(source: Source) -> Volume:
    found = defaultdict(list)
    for file in sorted({each for path in source.paths for each in _files_in(path)}, key=natural_key):
        found[format_of(file)].append(file)
    found.pop(None, None)
    if DICOM in found:
        source.companions += found[DICOM]
        return DICOM.module.read(source, found[DICOM])
    near = {kind: [each for each in files if _is_in(each, source)] for kind, files in found.items()}
    volumes = {each: kind for kind, files in near.items() for each in files if not header_of(each)}
    source.companions += volumes
    if sets := _ome_sets(near.get(TIFF, [])):
        _warn_of_others(source, [each for each in volumes if each not in sets])
        return TIFF.module.read(source, list(dict.fromkeys(sets.values())))
    kind = max(_SLICES, key=lambda each: len(near.get(each, ())))
    slices = near.get(kind, [])
    main = [each for each in volumes if volumes[each] not in _SIDE_FORMATS] or list(volumes)
    if len(main) == 1 and len(slices) < _FEWEST_SLICES:
        _warn_of_others(source, [each for each in volumes if each not in main and volumes[each] in _SLICES])
        return _read_inner(source, main[0])
    if len(slices) < 2:
        advice = f", but {len(volumes)} separate volumes; open them one by one" if volumes else ""
        raise ValueError(f"it holds no DICOM, TIFF, PNG, BMP or JPEG slices{advice}")
    _warn_of_others(source, [each for each in volumes if volumes[each] not in (kind, ZIP, ARRAYS)])
    return read_slices(source, kind, slices)


def _read_inner(source: Source, file: Path) -> Volume:
    """Read one file of the source's folder, and copy what its reader found into the source."""
    inner = replace(source, paths=[file])
    volume = read_any(inner)
    vars(source).update(vars(inner), paths=source.paths)
    return volume


def _warn_of_others(source: Source, others: list[Path]) -> None:
    if others:
        more = f" and {len(others) - 3} more" if len(others) > 3 else ""
        source.warn(
            f"left out {', '.join(each.name for each in others[:3])}{more}, of another kind than the rest"
        )


def _files_in(path: Path) -> list[Path]:
    """The file itself, or a folder's files at any depth, without hidden ones."""
    if not path.is_dir():
        return [path]
    visible = [each for each in path.iterdir() if not each.name.startswith(".")]
    files = [each for each in visible if each.is_file()]
    folders = [each for each in visible if each.is_dir() and not each.is_symlink()]
    return files + [file for folder in folders for file in _files_in(folder)]


def _is_in(file: Path, source: Source) -> bool:
    return file.parent == source.path or file in source.paths


def _names(header: Path, name: str) -> bool:
    with header.open("rb") as file:
        return name in file.read(1 << 16).decode(errors="replace").lower()
