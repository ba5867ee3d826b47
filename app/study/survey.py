"""A first look at every scan: whether it opens, its unit and size, and a digest of its files."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.volume import frame_shape, world_order
from napari_maxtree.base.wording import counted
from napari_maxtree.study.folder import Folder, digest_of, read_record, write_record
from napari_maxtree.study.opening import OpenScan
from napari_maxtree.study.problems import refuse, why
from napari_maxtree.study.sheet import FILE, PATHS, Entry

_BYTES_A_VOXEL, _MORE_FOR_FLOATS = 40, 40  # at the peak of one frame's work


@dataclass(frozen=True)
class Facts:
    """``digest`` stands for the files' content and how they are read. ``stamp`` is quicker to check."""

    error: str = ""
    digest: str = ""
    stamp: str = ""
    files: list[str] = field(default_factory=list)
    unit: str | None = None
    spacing: list[float] = field(default_factory=list)  # in the world's axis order
    memory: int = 0
    channels: int = 1  # that are segmented

    def save(self, folder: Folder, entry: Entry) -> None:
        write_record(folder.records(entry.name) / "facts.json", asdict(self))

    @classmethod
    def load(cls, folder: Folder, entry: Entry) -> "Facts":
        try:
            return cls(**read_record(folder.records(entry.name) / "facts.json"))
        except TypeError:
            return cls()

    def hold_for(self, entry: Entry) -> bool:
        try:
            return bool(self.digest) and self.stamp == _stamp(entry, map(Path, self.files))
        except OSError:
            return False


def survey(entry: Entry, threads: int | None, cancel: Cancel) -> Facts:
    try:
        scan = OpenScan(entry)
        read = [path for each in scan.sources for path in (*each.paths, *each.companions)]
        files, volume = list(dict.fromkeys([*entry.files, *read])), scan.volume
        stamp, voxels = _stamp(entry, files), math.prod(frame_shape(volume))
        is_float = volume.data.dtype.kind == "f"
        return Facts(
            "",
            digest_of(_choices(entry), content_digest(files)),
            stamp,
            list(map(str, files)),
            volume.units,
            [volume.spacing[axis] for axis in world_order(volume)],
            volume.data.nbytes
            + voxels * (_BYTES_A_VOXEL + _MORE_FOR_FLOATS * is_float + 5 * len(scan.frames)),
            scan.series.count("C") if entry.channel is None else 1,
        )
    except Exception as error:
        return Facts(why(error, entry.file))


def check_units(entries: Sequence[Entry], facts: Sequence[Facts]) -> None:
    """Refuse scans whose numbers would not be in the same units."""
    kinds = defaultdict(list)
    for entry, each in zip(entries, facts, strict=True):
        if not each.error:
            kinds[f"{len(each.spacing)}-D in {each.unit or 'pixels, with no unit'}"].append(entry.cells[FILE])
    if len(kinds) > 1:
        listed = (
            f"{counted(len(files), 'scan')} {kind} ({', '.join(files[:3])}{', …' if len(files) > 3 else ''})"
            for kind, files in sorted(kinds.items(), key=lambda each: -len(each[1]))
        )
        advice = (
            "Leave the odd ones out, or state their voxel size in a column such as spacing: 2 x 0.5 x 0.5 um"
        )
        refuse("", [f"the scans mix units: {'; '.join(listed)}. {advice}"])


def content_digest(paths: Iterable[Path]) -> str:
    digests = []
    for path in _files_under(paths):
        with path.open("rb") as file:
            digests.append((path.name, hashlib.file_digest(file, "sha1").hexdigest()))
    return digest_of(digests)


def _choices(entry: Entry) -> object:
    """What the sheet and the flags say about the scan, beside where its files are."""
    paths = {name: getattr(entry, name) is not None for name in PATHS}
    return asdict(replace(entry, cells={}, key="", name="")) | paths


def _stamp(entry: Entry, paths: Iterable[Path]) -> str:
    states = [
        (path, (state := path.stat()).st_size, state.st_mtime_ns, state.st_ctime_ns)
        for path in _files_under(paths)
    ]
    return digest_of(_choices(entry), entry.files, states)


def _files_under(paths: Iterable[Path]) -> Iterator[Path]:
    within = (sorted(filter(Path.is_file, each.rglob("*"))) if each.is_dir() else [each] for each in paths)
    return iter(dict.fromkeys(file for files in within for file in files))
