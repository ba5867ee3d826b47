"""The input of a format's reader, and the errors with which it asks the user for more."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.memory import require_memory

# What the user may say about a file: keyword arguments of ``read``, and flags of the same names.
READING = ("series", "shape", "dtype", "offset", "spacing", "axes", "units")


@dataclass
class Source:
    """One volume to read: a file, a folder or several slices, and the user's reading options."""

    paths: list[Path]
    series: int | None = None
    shape: Sequence[int] | None = None
    dtype: Any = None
    offset: int = 0
    spacing: Sequence[float] | None = None
    axes: str | None = None
    units: str | None = None
    # The rest is filled in by reading.
    warnings: list[str] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    anatomical: bool = False
    title: str | None = None  # what the file calls the volume, where that says more than its name
    levels: list[Any] = field(default_factory=list)  # of a volume that stays on disk: finest first
    is_plain_zarr: bool = False
    slice_step: float | None = None  # stated by a file that has no axis of slices
    stated_axes: tuple[tuple[str, int], ...] = ()  # each letter and length, before ``axes`` is applied

    @property
    def path(self) -> Path:
        """The file, or the folder of the slices."""
        return self.paths[0] if len(self.paths) == 1 else self.paths[0].parent

    def warn(self, message: str) -> None:
        """Note something that the user should know about a file that does open."""
        if (line := f"{self.path}: {message}") not in self.warnings:
            self.warnings.append(line)

    def doubt_spacing(self, message: str) -> None:
        """`warn`, unless the user has given the spacing."""
        if self.spacing is None:
            self.warn(message)

    def doubt_axes(self, message: str) -> None:
        """`warn`, unless the user has given the axes."""
        if self.axes is None:
            self.warn(message)

    def companion(self, name: str) -> Path:
        """The data file that the header names, even if a copy between systems changed its case or folder."""
        stated = self.path.parent / name.replace("\\", "/")
        alike = (each for each in self.path.parent.iterdir() if each.name.lower() == stated.name.lower())
        found = stated if stated.is_file() else next(alike, None)
        if found is None:
            raise FileNotFoundError(f"its companion file {name} is missing")
        self.companions.append(found)
        return found

    def choose_series(self, descriptions: list[str]) -> int:
        """The index of the one series, or of the one that the user chose."""
        if len(descriptions) == 1 and self.series is None:
            return 0
        if self.series is None or not 1 <= self.series <= len(descriptions):
            raise SeriesNeeded(self.path, descriptions)
        return self.series - 1


class SeriesNeeded(ValueError):
    """The source holds several volumes. ``descriptions[0]`` is series 1."""

    def __init__(self, path: Path, descriptions: list[str]) -> None:
        listing = "; ".join(f"{number}: {each}" for number, each in enumerate(descriptions, 1))
        super().__init__(f"{path}: holds {len(descriptions)} series; choose one with series=N ({listing})")
        self.path, self.descriptions = path, descriptions


class LayoutNeeded(ValueError):
    """A headerless file whose shape and type nothing states."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path}: a raw file has no header; give its shape and dtype, "
            "or name it like foot_256x256x256_uint8.raw"
        )


def require_room(shape: Sequence[int], dtype: Any) -> None:
    """Raise if a header's shape and type describe no image, or one too large for memory."""
    sizes = " × ".join(map(str, shape))
    if min(shape, default=0) < 1:
        raise ValueError(f"it holds no voxels (its shape is {sizes or 'empty'})")
    needed = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    require_memory(needed, f"reading {sizes} voxels of {np.dtype(dtype).name}")


@contextmanager
def errors_of_chunks() -> Iterator[None]:
    """Turn a codec's errors into ours. Lazy data is decoded long after its file was opened."""
    try:
        yield
    except (MemoryError, OSError):
        raise
    except Exception as error:
        raise ValueError(f"a chunk cannot be read: it is damaged or truncated ({error})") from error


def natural_key(path: Path) -> list[int | str]:
    """Sorts slice2 before slice10."""
    parts = re.split(r"(\d+)", str(path).lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
