"""Named, coloured labels of a mask, and keeping them with a Volume."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from napari_maxtree.base.volume import Volume

UNNAMED = 1  # the label of all that is in a plain mask
MOST_LABEL = 2**31 - 1

_KEY = "segments"  # in a Volume's header
_COLOURS = (
    "#ff6b33", "#e8e23a", "#3d9bff", "#3fd67a", "#d95cf0", "#37e0dc", "#ff9cbe", "#a48cff", "#c9a36a",
    "#b2f060",
)  # fmt: skip


@dataclass(frozen=True)
class Segment:
    """The name and colour of one label. ``colour`` is like ``"#ff8000"``."""

    label: int
    name: str
    colour: str

    def check(self) -> None:
        if not 0 < self.label <= MOST_LABEL:
            raise ValueError(f"a segment's label must be from 1 to {MOST_LABEL}, not {self.label}")
        if not self.name.strip() or not self.name.isprintable():
            raise ValueError(f"a segment's name must be one line of text, not {self.name!r}")
        if not re.fullmatch("#[0-9a-fA-F]{6}", self.colour):
            raise ValueError(f"a segment's colour must be like #ff8000, not {self.colour!r}")

    @property
    def rgb(self) -> tuple[float, ...]:
        """From 0 to 1."""
        return tuple(each / 255 for each in bytes.fromhex(self.colour[1:]))


def colour_of(label: int) -> str:
    return _COLOURS[(label - 1) % len(_COLOURS)]


def one_line(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def merged(*groups: Iterable[Segment]) -> tuple[Segment, ...]:
    """One segment for each label, in rising order. A later group's replaces an earlier one's."""
    by_label = {each.label: each for group in groups for each in group}
    return tuple(by_label[label] for label in sorted(by_label))


def completed(segments: Sequence[Segment], labels: Iterable[int]) -> tuple[Segment, ...]:
    """The segments, and one with a plain name for each other of these labels."""
    names = ((label, "unnamed" if label == UNNAMED else f"label {label}") for label in labels)
    return merged((Segment(label, name, colour_of(label)) for label, name in names), segments)


def segments_of(volume: Volume) -> tuple[Segment, ...]:
    """The segments that a label image's file has named."""
    segments = (volume.header or {}).get(_KEY)
    return segments if isinstance(segments, tuple) else ()


def with_segments(volume: Volume, segments: Sequence[Segment]) -> Volume:
    if not (segments or segments_of(volume)):
        return volume
    return replace(volume, header={**(volume.header or {}), _KEY: tuple(segments)})
