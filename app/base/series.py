"""The time points and channels of a scan, and which of them an export takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import SPACE, Volume, frame_shape, space_last

FrameIndex = tuple[int, ...]  # an index for each axis that is not space

_NAMES = {"T": "time", "C": "channel", "S": "colour"}


@dataclass(frozen=True)
class Series:
    """The time and channel axes of a scan. ``axes`` has a T, C or S for each of a frame's indices."""

    axes: str = ""
    sizes: tuple[int, ...] = ()
    channel_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, volume: Volume) -> Self:
        others = [each for each in zip(volume.axes, volume.data.shape, strict=True) if each[0] not in SPACE]
        return cls(
            "".join(axis for axis, _ in others), tuple(size for _, size in others), volume.channel_names
        )

    def __len__(self) -> int:
        return math.prod(self.sizes)

    def count(self, axis: str) -> int:
        """How many time points, or channels, there are."""
        return self.sizes[self.axes.index(axis)] if axis in self.axes else 1

    def name(self, frame: FrameIndex) -> str:
        """Name a frame, such as ``T=2 C=0``; empty if there is no other frame."""
        return " ".join(f"{a}={at}" for a, at in zip(self.axes, frame, strict=True)) if len(self) > 1 else ""

    def title(self, frame: FrameIndex) -> str:
        """`name` for a reader, such as ``T=2 C=0 (DAPI)``."""
        channel = self.channel_name(frame) if len(self) > 1 else ""
        return f"{self.name(frame)} ({channel})" if channel else self.name(frame)

    def channel_name(self, frame: FrameIndex) -> str:
        return self.channel_names[frame[self.axes.index("C")]] if self.channel_names else ""

    def channel_labels(self) -> list[str]:
        """A different word for each channel: its name, or else its number."""
        names = self.channel_names or ("",) * self.count("C")
        return [
            name if name and names.count(name) == 1 else f"{name} {number}".strip()
            for number, name in enumerate(names)
        ]

    def channel(self, wanted: int | str | None) -> int | None:
        """The number of a channel that is given by its number, or by its name in any case."""
        if isinstance(wanted, int) and wanted >= self.count("C") and str(wanted) in self.channel_names:
            wanted = str(wanted)  # such as 488
        if not isinstance(wanted, str):
            return wanted
        for same in str, str.casefold:
            found = [at for at, name in enumerate(self.channel_names) if same(name) == same(wanted.strip())]
            if len(found) == 1:
                return found[0]
        names = ", ".join(f"{at}: {name}" for at, name in enumerate(self.channel_names))
        advice = f"its channels are {names}" if names else "the file names none, so give a number from 0"
        raise ValueError(
            f"{'several channels are' if found else 'no channel is'} called {wanted!r}; {advice}"
        )

    def places(self, frame: FrameIndex) -> dict[str, int]:
        """Return a frame's indices by name, for the first columns of a table of several frames."""
        places: dict[str, int] = {}
        for axis, at in zip(self.axes, frame, strict=True):
            places[_NAMES[axis] + (f"_{len(places)}" if _NAMES[axis] in places else "")] = at
        return places

    def frames(self, **fixed: int | None) -> list[FrameIndex]:
        """List all frames, or with ``T=2`` or ``C=0`` only those that match."""
        for axis, at in fixed.items():
            if at is not None and not 0 <= at < self.count(axis):
                name, last = _NAMES[axis].replace("time", "time point"), self.count(axis) - 1
                raise ValueError(f"there is no {name} {at}; counting from 0, the last is {last}")
        ranges = [
            range(size) if (at := fixed.get(axis)) is None or axis in self.axes[:place] else [at]
            for place, (axis, size) in enumerate(zip(self.axes, self.sizes, strict=True))
        ]
        return list(product(*ranges))

    def chosen(self, time: int | None, channel: int | str | None) -> list[FrameIndex]:
        """The frames of a time point and a channel. None is all."""
        return self.frames(T=time, C=self.channel(channel))

    def in_channel(self, frame: FrameIndex, channel: int) -> FrameIndex:
        """The same time point in another channel."""
        self.frames(C=channel)
        return tuple(channel if place == self.axes.find("C") else at for place, at in enumerate(frame))

    def readers(
        self, frame: FrameIndex, read: Callable[[FrameIndex], np.ndarray]
    ) -> dict[str, Callable[[], np.ndarray]]:
        """For each of several channels by its label, a function that reads it at this time point."""
        labels = self.channel_labels() if self.count("C") > 1 else []
        return {label: partial(read, self.in_channel(frame, at)) for at, label in enumerate(labels)}

    def scopes(self, frame: FrameIndex) -> dict[str, tuple[str, list[FrameIndex]]]:
        """List the export choices while ``frame`` is shown: for each key, its label and its frames."""
        scopes = {"one": (f"Only {self.title(frame)}", [frame])}
        times, channels = self.count("T"), self.count("C")
        if times > 1 and channels > 1:
            channel = frame[self.axes.index("C")]
            scopes["times"] = (
                f"All {times} time points of {self.channel_name(frame) or f'C={channel}'}",
                self.frames(C=channel),
            )
        if len(self) > 1:
            what = "time points" if len(self) == times else "channels" if len(self) == channels else "frames"
            scopes["all"] = f"All {len(self)} {what}", self.frames()
        return scopes


def frame_index(volume: Volume, frame: FrameIndex) -> tuple[int | slice, ...]:
    """The index into ``volume.data`` of one time point and channel."""
    places = iter(frame)
    return tuple(slice(None) if axis in SPACE else next(places) for axis in volume.axes)


def frame_of(volume: Volume, frame: FrameIndex) -> np.ndarray:
    """The voxels of one time point and channel. This reads them, if they are on disk."""
    return np.asarray(volume.data[frame_index(volume, frame)])


def stacked(volume: Volume, frames: Sequence[FrameIndex], images: Sequence[np.ndarray]) -> Volume:
    """Stack one image per frame into a Volume with these axes. An axis with one index has length 1."""
    sizes = [len(set(along)) for along in zip(*frames, strict=True)]
    data = np.stack(images).reshape(*sizes, *frame_shape(volume))
    stack = replace(volume, data=data.transpose(np.argsort(space_last(volume.axes))))
    return with_channel_names(stack, [Series.of(volume).channel_name(frames[0])])  # if it has only that one
