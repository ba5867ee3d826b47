"""FreeSurfer's MGH, MINC, Philips PAR/REC and AFNI, with nibabel."""

import io
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel import brikhead, minc1, minc2, parrec

from napari_maxtree.base.extras import require_formats_extra
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import stem_of
from napari_maxtree.files.source import Source, require_room
from napari_maxtree.files.voxels import encoding_of, unpacked
from napari_maxtree.files.world import RAS_TO_LPS, placed


def read(source: Source) -> Volume:
    """Read the voxels as stored, slowest axis first, with nibabel's rescaled values and affine."""
    source.anatomical = True
    with warnings.catch_warnings(record=True) as caught, ExitStack() as closing:
        warnings.simplefilter("always")
        image = _load(source, closing)
        stored = np.dtype(image.get_data_dtype())
        require_room(image.shape, stored)
        data = np.asarray(image.dataobj)
    voxels = Path(image.file_map["image"].filename)
    if encoding_of(voxels) == "gzip":
        with unpacked(voxels, "gzip") as file:
            file.seek(0, io.SEEK_END)  # nibabel stops short of the checksum
    for each in caught:
        if each.category is UserWarning:
            source.warn(" ".join(str(each.message).split()))
    if data.dtype.kind == "f" and stored.kind != "f" and stored.itemsize <= 2:
        data = data.astype(np.float32)  # enough to keep 65,536 scaled levels distinct
    lps = RAS_TO_LPS @ image.affine
    if isinstance(image, minc1.Minc1Image):  # slowest axis first, unlike the others
        lps, time_step = lps[:, [2, 1, 0, 3]], None
    else:
        data, time_step = data.T, _time_step(image)
    if data.ndim not in (3, 4):
        raise ValueError(f"it has {data.ndim} axes, and only 3 or 4 are supported")
    data = data[0] if data.ndim == 4 and len(data) == 1 else data
    modality = "MR" if isinstance(image, parrec.PARRECImage) else None
    time_step = time_step if data.ndim == 4 else None
    volume = placed(source, data, lps, "mm", "TZYX"[-data.ndim :], time_step=time_step, modality=modality)
    if not isinstance(image, nibabel.MGHImage):
        return volume
    stated = tuple(float(str(step)) for step in image.header.get_zooms()[2::-1])
    if not np.allclose(stated, volume.spacing, 5e-3, 0):
        source.doubt_spacing(
            "its directions are not perpendicular unit vectors; its stated voxel size is used"
        )
    return replace(volume, spacing=stated)


def _load(source: Source, closing: ExitStack) -> Any:
    name = source.path.name.lower()
    if name.endswith((".mgz", ".mgh")):
        return nibabel.MGHImage.from_filename(source.path, mmap=False)
    if name.endswith(".par"):
        # Strict sorting tells echoes, phases and image types apart by what the header states.
        files = {"header": source.path, "image": source.companion(stem_of(source.path) + ".REC")}
        holders = _file_map(files)
        holders["image"].fileobj = closing.enter_context(files["image"].open("rb"))
        return parrec.PARRECImage.from_file_map(holders, mmap=False, strict_sort=True)
    if name.endswith((".head", ".brik", ".brik.gz")):
        stem = stem_of(source.path)
        packed = any(each.name.lower() == f"{stem}.brik.gz".lower() for each in source.path.parent.iterdir())
        files = {
            "header": source.companion(f"{stem}.HEAD"),
            "image": source.companion(f"{stem}.BRIK.gz" if packed else f"{stem}.BRIK"),
        }
        return brikhead.AFNIImage.from_file_map(_file_map(files), mmap=False)
    with source.path.open("rb") as file:
        start = file.read(4)
    if not start.startswith((b"\x89HDF", b"CDF", b"\x1f\x8b")):
        raise ValueError("it is not a MINC file")
    if is_hdf5 := start == b"\x89HDF":
        require_formats_extra("MINC 2", "h5py")
    return (minc2.Minc2Image if is_hdf5 else minc1.Minc1Image).from_file_map(
        _file_map({"image": source.path})
    )


def _file_map(files: dict[str, Path]) -> dict[str, nibabel.FileHolder]:
    return {part: nibabel.FileHolder(str(path)) for part, path in files.items()}


def _time_step(image: Any) -> float | None:
    steps = image.header.get_zooms()
    seconds = (
        float(str(steps[3])) / (1000 if isinstance(image, nibabel.MGHImage) else 1) if len(steps) > 3 else 0
    )
    return seconds if 0 < seconds < np.inf else None
