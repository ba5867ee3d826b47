"""Nikon ND2, with nd2: a series for each position on the stage."""

import math
import warnings

import nd2

from napari_maxtree.base.channels import with_channel_names
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.axes import Lengths, named_volume, squeezed
from napari_maxtree.files.source import SeriesNeeded, Source, require_room


def read(source: Source) -> Volume:
    """Read one position, with the axes as stored."""
    if not nd2.is_supported_file(source.path):
        raise ValueError("it is not an ND2 file")
    with warnings.catch_warnings(action="ignore"):
        try:
            with nd2.ND2File(source.path) as file:
                sizes = {axis: size for axis, size in file.sizes.items() if axis != "P"}
                layout = f"{''.join(sizes)} {tuple(sizes.values())}"
                positions = [f"position {number + 1} {layout}" for number in range(file.sizes.get("P", 1))]
                chosen = source.choose_series(positions)
                require_room(list(sizes.values()), file.dtype)
                data, axes = squeezed(file.asarray(chosen), list(file.sizes))
                planned = math.prod(size for axis, size in file.sizes.items() if axis not in "CYXS")
                if not file.is_legacy and (missing := planned - file.attributes.sequenceCount) > 0:
                    source.warn(f"the last {missing} of its {planned} frames were not acquired, and are 0")
                volume = named_volume(source, data, axes, _steps(file), None, _time_step(file))
                channels = () if file.is_legacy else file.metadata.channels or ()
                return with_channel_names(volume, [each.channel.name for each in channels])
        except ValueError as error:
            if isinstance(error, SeriesNeeded) or "signature" not in str(error).lower():
                raise
            raise ValueError("it is damaged or truncated (the index at its end is missing)") from error


def _steps(file: nd2.ND2File) -> Lengths:
    """The calibrated steps. nd2 reports 1 µm for an axis that was never calibrated."""
    channels = None if file.is_legacy else file.metadata.channels
    known = channels[0].volume.axesCalibrated if channels else [step != 1 for step in file.voxel_size()]
    steps: Lengths = {
        axis: (abs(step), "µm")
        for axis, step, is_known in zip("XYZ", file.voxel_size(), known, strict=True)
        if is_known
    }
    return steps if "X" in steps else {}


def _time_step(file: nd2.ND2File) -> float:
    """The mean interval that was measured, or else the one that was set."""
    loops = [loop.parameters for loop in file.experiment if loop.type == "TimeLoop"]
    return max((loop.periodDiff.avg or loop.periodMs for loop in loops), default=0) / 1000
