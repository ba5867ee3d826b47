"""DICOM SEG as one label image with its segments' names. It stores only the frames that are not empty."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pydicom

from napari_maxtree.base.segments import Segment, colour_of, one_line, with_segments
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.dicom_frames import DicomFrame, numbers
from napari_maxtree.files.dicom_pixels import read_pixels
from napari_maxtree.files.dicom_series import normal, plane, positions
from napari_maxtree.files.slicer_segments import in_one_image
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.world import affine_from, placed

_SLACK = 0.2  # voxels
_WHITE = np.array([0.95047, 1, 1.08883])
_XYZ_TO_RGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]])


def is_segmentation(frame: DicomFrame) -> bool:
    return "SegmentSequence" in frame.header


def read_segments(source: Source, frames: Sequence[DicomFrame], is_alone: bool) -> Volume:
    """From all the frames of one file. If that ``is_alone``, a series is one of its segments."""
    frames = sorted(frames, key=lambda frame: frame.index)
    header = frames[0].header
    segments = [each for each in map(_segment, header.SegmentSequence) if each.label]
    if not segments:
        raise ValueError("it is a DICOM segmentation with no segments")
    if is_alone and source.series is not None:
        segments = [segments[source.choose_series([each.name for each in segments])]]
    corners, lps = _grid(frames)
    shape = tuple((corners.max(axis=0) + np.array([1, *frames[0].shape])).tolist())
    require_room(shape, np.uint16)
    full, parts = max(numbers(header, "MaximumFractionalValue"), default=1), defaultdict(list)
    for frame, corner, pixels in zip(frames, corners, read_pixels(frames[0], as_stored=True), strict=True):
        if header.get("SegmentationType") == "LABELMAP":
            masks = {label: pixels == label for label in np.unique(pixels[pixels > 0]).tolist()}
        else:
            if ((pixels > 0) & (pixels < full)).any():
                source.warn("its segments are fractions; each takes the voxels that it has half of, or more")
            masks = {_number_of(frame): pixels >= full / 2}
        for label, mask in masks.items():
            parts[label].append(
                np.ravel_multi_index(np.array(np.nonzero(mask[None])) + corner[:, None], shape)
            )
    voxels = [np.unique(np.concatenate([np.empty(0, np.intp), *parts[each.label]])) for each in segments]
    units = None if frames[0].pixel_spacing is None else "mm"
    labels = in_one_image(source, segments, voxels, shape)
    return with_segments(placed(source, labels, lps, units, "ZYX", modality="SEG"), segments)


def _segment(item: pydicom.Dataset) -> Segment:
    label = int(item.SegmentNumber)
    name = one_line(str(item.get("SegmentLabel") or item.get("SegmentDescription") or "")) or f"label {label}"
    if len(stored := numbers(item, "RecommendedDisplayCIELabValue")) != 3:
        return Segment(label, name, colour_of(label))
    lightness, a, b = stored / 65535 * (100, 255, 255) - (0, 128, 128)
    roots = (lightness + 16) / 116 + np.array([a / 500, 0, -b / 200])
    linear = (_XYZ_TO_RGB @ (_WHITE * np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841))).clip(
        0, 1
    )
    rgb = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return Segment(label, name, "#" + np.rint(255 * rgb).astype(np.uint8).tobytes().hex())


def _number_of(frame: DicomFrame) -> int:
    for group in frame.groups:
        for item in group.get("SegmentIdentificationSequence") or ():
            return int(item.ReferencedSegmentNumber)
    return int(frame.header.SegmentSequence[0].SegmentNumber)


def _grid(frames: Sequence[DicomFrame]) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's first voxel as slice, row and column, and the grid's matrix."""
    first = frames[0]
    if any(each.position is None for each in frames):
        raise ValueError(
            "it is a DICOM segmentation whose frames state no positions, so they cannot be placed"
        )
    if not all(np.allclose(plane(each), plane(first), atol=1e-3) for each in frames):
        raise ValueError("it is a DICOM segmentation whose frames differ in orientation or pixel size")
    places, up = positions(list(frames)), normal(first)
    gaps = np.diff(np.unique((places @ up).round(3)))
    least = gaps[gaps > 0.011].min(initial=np.inf)  # positions are often rounded to 0.01 mm
    is_stated = any(
        "SpacingBetweenSlices" in each
        for group in first.groups
        for each in group.get("PixelMeasuresSequence", ())
    )
    thickness = first.thickness or (least if np.isfinite(least) else 1)
    # A thickness alone need not be the spacing, so it counts only where no two frames are neighbours.
    for step in (thickness, least) if is_stated or least > 2 * thickness else (least, thickness):
        depths = (places - places[0]) @ up
        if (span := round(np.ptp(depths) / step)) and abs(np.ptp(depths) / span - step) < 0.011:
            step = np.ptp(depths) / span
        if np.isfinite(step):
            axes = np.array([*plane(first), up * step])
            indices = np.linalg.solve(axes.T, (places - places[0]).T).T
            if np.abs(indices - np.rint(indices)).max() < _SLACK:
                start = np.rint(indices).min(axis=0)
                return (np.rint(indices) - start).astype(np.intp)[:, ::-1], affine_from(
                    axes, places[0] + start @ axes
                )
    raise ValueError(
        "it is a DICOM segmentation whose frames lie on no even grid, as with uneven or tilted slices"
    )
