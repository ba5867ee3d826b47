"""NIfTI-1, NIfTI-2 and Analyze, with nibabel's headers."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_maxtree.base.volume import Volume, default_axes, spacing_of
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import encoding_of, gzipped, read_voxels, real_values, unpacked
from napari_maxtree.files.world import (
    RAS_TO_LPS,
    ascii_unit,
    frames_first,
    lps_of,
    placed,
    rearranged,
    reverse_axes,
    unit_named,
    widened,
)

_LENGTH_CODES = {1: "m", 2: "mm", 3: "µm"}
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
# Our description holds what the header cannot: the order of the axes, and a unit that has no code.
_OURS = re.compile(r"napari-maxtree axes=([ZYXTCS]+) unit=(.*)")
# The fields that place the voxels in space and time. Programs use different ones, so all are copied.
_PLACING: tuple[str, ...] = (
    "qform_code",
    "sform_code",
    "pixdim",
    "xyzt_units",
    "toffset",
    "srow_x",
    "srow_y",
    "srow_z",
)
_PLACING += tuple(f"quatern_{each}" for each in "bcd") + tuple(f"qoffset_{each}" for each in "xyz")


def read(source: Source) -> Volume:
    """Read a volume. Its geometry comes from the sform, or else the qform, or else the spacing."""
    source.anatomical = True
    header = _read_header(source)
    voxels, offset = source.path, int(header["vox_offset"])
    if ".hdr" in source.path.name.lower()[-7:]:
        name = stem_of(source.path) + ".img"
        packed = any(each.name.lower() == f"{name}.gz".lower() for each in source.path.parent.iterdir())
        voxels = source.companion(f"{name}.gz" if packed else name)
    else:
        offset = max(offset, header.sizeof_hdr + 4)
    shape, axes = _layout(header)
    data = read_voxels([voxels], shape, header.get_data_dtype(), encoding_of(voxels), skip=offset)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if data.dtype.names:
        data, axes = data.view(np.uint8).reshape(*shape, -1), axes + "S"
    elif np.isfinite(slope) and slope and data.dtype.kind != "c":
        data = real_values(data, slope, intercept if np.isfinite(intercept) else 0)
    codes = int(header["xyzt_units"]) if isinstance(header, nibabel.Nifti1Header) else 0
    ours = _OURS.fullmatch(header["descrip"].item().decode("latin-1"))
    data, axes = rearranged(data, axes, ours[1] if ours else axes)
    units = _LENGTH_CODES.get(codes & 7, unit_named(ours[2]) if ours else "mm")
    seconds = _SECONDS.get(codes & 56, 0)
    steps = [float(str(step)) for step in np.abs(header["pixdim"][1:5])]  # 0.7, not 0.699999988
    time_step = steps[3] * seconds if "T" in axes and 0 < steps[3] * seconds < np.inf else None
    fields = {name: header[name].tolist() for name in _PLACING if name in header.keys()}  # noqa: SIM118
    volume = placed(source, data, _lps(source, header, steps[:3]), units, axes, time_step=time_step)
    if isinstance(header, nibabel.Nifti1Header):
        meant = {"affine": volume.affine.tolist(), "units": units, "time_step": time_step}
        volume = replace(volume, header={"nifti": fields} | meant)
    stated = tuple(steps[: len(volume.spacing)][::-1])
    return replace(volume, spacing=stated) if np.allclose(stated, volume.spacing, 1e-4, 0) else volume


def write(path: Path, volume: Volume) -> None:
    """Write NIfTI-1, or NIfTI-2 if an axis is too long for that, with both the sform and the qform."""
    data, axes = frames_first(volume)
    if "Z" not in axes and data.ndim > 2:
        data = np.expand_dims(data, -3)
    if "T" in axes:
        data = np.moveaxis(data, axes.index("T"), -4)
    elif data.ndim > 3:
        data = np.expand_dims(data, -4)  # the fourth axis is always time
    if data.ndim > 7:
        raise ValueError(f"NIfTI holds at most 7 axes, not {data.ndim}")
    data = widened(data)
    ras = RAS_TO_LPS @ lps_of(volume, 3)
    kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
    header = kind(data.T, None, dtype=data.dtype).header
    header.set_sform(ras, "scanner")
    header.set_qform(_unsheared(ras), "scanner")
    code = next((code for code, unit in _LENGTH_CODES.items() if unit == unit_named(volume.units)), 0)
    header["descrip"] = f"napari-maxtree axes={volume.axes} unit={ascii_unit(volume.units)}"
    header["xyzt_units"] = code | (8 if volume.time_step else 0)
    header["pixdim"][4] = volume.time_step or 1
    _restate(header, volume)
    header.set_slope_inter(1, 0)
    header.write_to(start := io.BytesIO())
    with path.open("wb") as file, gzipped(file) if path.suffix.lower() == ".gz" else file as stream:
        stream.write(start.getvalue())
        for index in np.ndindex(data.shape[:-2]):
            stream.write(np.ascontiguousarray(data[index]).view(np.uint8).ravel().data)


def _restate(header: Any, volume: Volume) -> None:
    """Copy the input's geometry fields to the header, where they still match the volume."""
    stated: Any = volume.header or {}
    if "nifti" not in stated:
        return
    fields, before = stated["nifti"], np.array(stated["affine"])
    if before.shape == volume.affine.shape and np.allclose(
        before, volume.affine, 1e-6, 1e-5 * min(volume.spacing)
    ):
        for name in set(_PLACING) - {"pixdim", "xyzt_units"}:
            header[name] = fields[name]
        header["pixdim"][:4] = fields["pixdim"][:4]
        if stated["units"] == volume.units:
            header["xyzt_units"] = header["xyzt_units"] & 56 | fields["xyzt_units"] & 7
    if stated["time_step"] == volume.time_step:
        header["pixdim"][4] = fields["pixdim"][4]
        header["xyzt_units"] = header["xyzt_units"] & 7 | fields["xyzt_units"] & 56


def _read_header(source: Source) -> Any:
    if ".img" in source.path.name.lower()[-7:]:
        source.companion(
            stem_of(source.path) + ".hdr"
        )  # routing would have found it: this says it is missing
    with unpacked(source.path, encoding_of(source.path)) as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    for kind in (nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm2AnalyzeHeader):
        if kind.may_contain_header(start):
            return kind(start[: kind.sizeof_hdr], check=False)
    raise ValueError("it has no whole NIfTI or Analyze header")


def _layout(header: Any) -> tuple[list[int], str]:
    """The shape and axes, without those beyond space that have length 1."""
    sizes = [int(size) for size in header.get_data_shape()]
    space = sizes[:3] if len(sizes) > 1 else [*sizes, 1]
    more = [(size, axis) for size, axis in zip(sizes[3:], "TCCC", strict=False) if size != 1]
    shape = [*space, *(size for size, _ in more)][::-1]
    return shape, "".join(axis for _, axis in more[::-1]) + default_axes(len(space))


def _lps(source: Source, header: Any, steps: list[float]) -> np.ndarray:
    if not isinstance(header, nibabel.Nifti1Header):
        if source.path.with_name(stem_of(source.path) + ".mat").exists():
            source.warn("SPM's .mat file beside it is not applied; the header alone places the voxels")
        return RAS_TO_LPS @ header.get_best_affine()
    header["pixdim"][:4] = [-1 if header["pixdim"][0] < 0 else 1, *(step or 1 for step in steps)]
    if header["sform_code"] > 0:
        sform = header.get_sform()
        if header["dim"][0] < 3:
            return RAS_TO_LPS @ sform
        if np.isfinite(sform).all() and np.linalg.det(sform):
            _compare_forms(source, header, sform, steps)
            return RAS_TO_LPS @ sform
        source.warn("its sform is not valid, and is not used")
    if header["qform_code"] > 0:
        return RAS_TO_LPS @ header.get_qform()
    return np.diag([*steps, 1])  # as ITK does


def _compare_forms(source: Source, header: Any, sform: np.ndarray, steps: list[float]) -> None:
    lengths = np.linalg.norm(sform[:3, :3], axis=0)
    upright = spacing_of(reverse_axes(sform))[::-1]
    if all(steps) and not any(np.allclose(steps, each, 5e-3, 0) for each in (lengths, upright)):
        used, other = (" × ".join(f"{step:.4g}" for step in each[::-1]) for each in (lengths, steps))
        source.doubt_spacing(f"its sform's spacing, {used}, is used, but its pixdim says {other}")
    elif header["qform_code"] > 0:
        try:
            qform = header.get_qform()
        except ValueError:
            return source.warn("its qform is not valid, and is not used")
        corners = [[*(corner * header["dim"][1:4]), 1] for corner in map(np.array, np.ndindex(2, 2, 2))]
        apart = min(
            np.linalg.norm(corners @ (each - qform).T, axis=1).max() for each in (sform, _unsheared(sform))
        )
        if apart > lengths.min() / 2:
            source.warn(f"its sform and its qform disagree, by up to {apart:.3g}; the sform is used")


def _unsheared(affine: np.ndarray) -> np.ndarray:
    """The affine without shear, which a qform cannot hold: the slices are stacked along their normal."""
    rotation, triangle = np.linalg.qr(affine[:3, :3])
    upright = affine.copy()
    upright[:3, :3] = rotation * np.diag(triangle)
    return upright
