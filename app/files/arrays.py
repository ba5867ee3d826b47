"""Named arrays: NumPy's .npz and MATLAB's .mat. Each with 2 or more axes is a series."""

import zipfile
from typing import Any

import numpy as np

from napari_maxtree.base.extras import require_formats_extra
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.axes import SPACING_NAMES, named_volume, plain_volume
from napari_maxtree.files.npy import read_header
from napari_maxtree.files.source import Source, require_room

_MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "?"}
_MATLAB_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}

Layouts = dict[str, tuple[tuple[int, ...], np.dtype]]


def read(source: Source) -> Volume:
    """Read one array of an .npz or .mat file. It never unpickles."""
    return _read_npz(source) if source.path.suffix.lower() == ".npz" else _read_mat(source)


def _read_npz(source: Source) -> Volume:
    with zipfile.ZipFile(source.path) as archive:
        layouts: Layouts = {}
        for name in (each for each in archive.namelist() if each.endswith(".npy")):
            with archive.open(name) as file:
                shape, _, dtype = read_header(file)
            if not dtype.hasobject:
                layouts[name.removesuffix(".npy")] = shape, dtype
    name = _choose(source, layouts)
    with np.load(source.path, allow_pickle=False) as arrays:
        stated = {
            each: arrays[each]
            for each in (*SPACING_NAMES, "unit", "units")
            if each in layouts and each != name
        }
        return plain_volume(source, arrays[name], stated)


def _read_mat(source: Source) -> Volume:
    """Read a .mat file. Its axes are rows, columns, slices and time: ``A(:, :, k)`` is a slice."""
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(source.path)[0] == 2:
        data, names = _read_hdf5(source)
    else:
        names = {name: (shape, kind) for name, shape, kind in whosmat(source.path)}
        layouts = {
            name: (shape, np.dtype(_MATLAB_TYPES[kind]))
            for name, (shape, kind) in names.items()
            if kind in _MATLAB_TYPES
        }
        name = _choose(source, layouts)
        data = loadmat(source.path, variable_names=[name])[name]
        # Whole numbers are stored in the smallest type that holds them, whatever their class.
        data = data.T if data.dtype.kind == "c" else data.T.astype(layouts[name][1], copy=False)
    if stated := [
        name for name in names if any(word in name.lower() for word in ("spac", "vox", "resol", "pixdim"))
    ]:
        source.doubt_spacing(f"its variable {stated[0]} is not read; check the spacing")
    return named_volume(source, data, "Q" * (data.ndim - 2) + "XY", {})


def _read_hdf5(source: Source) -> tuple[np.ndarray, Any]:
    """Read a MATLAB file of version 7.3 or later, which is HDF5."""
    require_formats_extra("MATLAB 7.3", "h5py")
    from napari_maxtree.files.hdf5 import choose_dataset
    from napari_maxtree.files.hdf5_arrays import grid, open_file, stored, voxels

    with open_file(source.path) as file:
        return voxels(source, [grid([stored(source.path, choose_dataset(source, file))])]), list(file)


def _choose(source: Source, layouts: Layouts) -> str:
    images = [name for name, (shape, _) in layouts.items() if sum(size > 1 for size in shape) > 1]
    images = [name for name in images if layouts[name][0] != (4, 4)] or images  # a 4 × 4 array is an affine
    if not images:
        raise ValueError("it holds no array of numbers with 2 or more axes")
    if "affine" in layouts:
        source.doubt_spacing("its array 'affine' is not applied; check the spacing")
    name = images[
        source.choose_series([f"{name} {layouts[name][0]} {layouts[name][1].name}" for name in images])
    ]
    require_room(*layouts[name])
    return name
