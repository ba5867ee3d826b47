"""The names that a file gives its channels, kept with a Volume."""

from collections.abc import Iterable
from dataclasses import replace

from napari_maxtree.base.segments import one_line
from napari_maxtree.base.volume import CHANNEL_NAMES, Volume


def with_channel_names(volume: Volume, names: Iterable[object]) -> Volume:
    """Name the channels, unless there is not one name for each. An empty or None name is no name."""
    texts = tuple(one_line(str(each or "")) for each in names)
    if (
        volume.axes.count("C") != 1
        or len(texts) != volume.data.shape[volume.axes.index("C")]
        or not any(texts)
    ):
        return volume
    return replace(volume, header={**(volume.header or {}), CHANNEL_NAMES: texts})


def without_channel_names(volume: Volume) -> Volume:
    return replace(volume, header={**(volume.header or {}), CHANNEL_NAMES: ()})
