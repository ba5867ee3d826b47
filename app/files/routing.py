"""Which reader a file, a folder or a handful of files goes to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_maxtree.base.checks import either
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import (
    DICOM,
    FORMATS,
    PNG,
    RAW,
    TIFF,
    ZARR,
    Format,
    format_by_content,
    format_by_name,
    is_zarr,
)
from napari_maxtree.files.slices import name_pattern, read_slices
from napari_maxtree.files.source import Source, natural_key

_HEADERS = (".hdr", ".hdr.gz", ".nhdr", ".mhd", ".mha")
_FEWEST_SLICES = 3  # two numbered pictures are more likely a pair to compare
_VOXELS_ONLY = (".img", ".img.gz", ".raw", ".raw.gz", ".zraw")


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
    if source.path.is_dir() and format_by_name(source.path) in (None, DICOM, TIFF, PNG):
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
        raise ValueError(f"it is not a {either([each.name for each in FORMATS])} file")
    return kind.module.read(source)


def is_readable(path: Path) -> bool:
    """Whether this is a folder or a file of ours, by a quick look."""
    try:
        return bool(path.is_dir() or is_workspace(path) or format_of(path) or header_of(path))
    except OSError:
        return True  # reading will say what is wrong


def is_workspace(path: Path) -> bool:
    """Whether this is a saved state of the viewer, which is no volume."""
    return path.suffix.lower() == ".maxtree"


def format_of(path: Path) -> Format | None:
    """The format by extension or, failing that, by content."""
    named = format_by_name(path)
    # Scanners call DICOM files .img too.
    if path.is_file() and (named is None or (path.suffix.lower() == ".img" and not header_of(path))):
        return format_by_content(path) or named
    return named


def header_of(path: Path) -> Path | None:
    """The header of the same name beside a file that holds only voxels."""
    name = path.name.lower()
    stem = next((name.removesuffix(suffix) for suffix in _VOXELS_ONLY if name.endswith(suffix)), None)
    if stem is None:
        return None
    suffixes = _HEADERS[:2] if ".img" in name[len(stem) :] else _HEADERS[2:]
    wanted = {start + suffix for start in (stem, name) for suffix in suffixes}
    wanted |= {stem} if stem.endswith(suffixes) else set()  # as we write them: a.mhd and a.mhd.raw
    headers = sorted(each for each in path.parent.iterdir() if each.name.lower() in wanted)
    return next((each for each in headers if suffixes[0] == ".hdr" or _names(each, name)), None)


def group_paths(paths: Sequence[Path]) -> list[list[Path]]:
    """Sort what was dropped together into volumes: DICOM files are one, and so are numbered slices."""
    kinds = {path: format_of(path) if path.is_file() else None for path in paths}
    # A select-all beside DICOM files or a header brings along reports, or the header's own data.
    tolerant = any(kind is DICOM or path.name.lower().endswith(_HEADERS) for path, kind in kinds.items())
    groups = defaultdict(list)
    for path, kind in kinds.items():
        if kind is DICOM:
            groups["DICOM"].append(path)
        elif kind in (TIFF, PNG):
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
    return kind is PNG or TIFF.module.is_slice(files[0])


def _read_many(source: Source) -> Volume:
    found = defaultdict(list)
    for file in sorted({each for path in source.paths for each in _files_in(path)}, key=natural_key):
        found[format_of(file)].append(file)
    found.pop(None, None)
    if DICOM in found:
        source.companions += found[DICOM]
        return DICOM.module.read(source, found[DICOM])
    near = {kind: [each for each in files if _is_in(each, source)] for kind, files in found.items()}
    volumes = [each for files in near.values() for each in files if not header_of(each)]
    if len(volumes) == 1:
        inner = replace(source, paths=volumes)
        source.companions += volumes
        volume = read_any(inner)
        source.anatomical, source.title = inner.anatomical, inner.title
        return volume
    kind = max((TIFF, PNG), key=lambda each: len(near.get(each, ())))
    if len(near.get(kind, ())) < 2:
        advice = f", but {len(volumes)} separate volumes; open them one by one" if volumes else ""
        raise ValueError(f"it holds no DICOM, TIFF or PNG slices{advice}")
    source.companions += near[kind]
    return read_slices(source, kind, near[kind])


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
