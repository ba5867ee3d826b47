"""BigDataViewer's XML and HDF5: a series for each setup, which is a channel, a tile or an angle."""

import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.axes import Lengths, named_volume
from napari_maxtree.files.hdf5_arrays import grid, open_file, stored, voxels
from napari_maxtree.files.source import Source
from napari_maxtree.files.world import unit_named


def read(source: Source) -> Volume:
    """Read the dataset that the XML file describes."""
    root = ElementTree.fromstring(source.path.read_bytes())
    loader = root.find("SequenceDescription/ImageLoader")
    if loader is None or not loader.findtext("hdf5"):
        kind = "unknown" if loader is None else loader.get("format")
        raise ValueError(f"its images are stored as {kind}, and only bdv.hdf5 is supported")
    path = source.companion(loader.findtext("hdf5", "").strip())
    with open_file(path) as file:
        return read_views(source, file, root)


def read_views(source: Source, file: h5py.File, root: ElementTree.Element | None) -> Volume:
    """Read one setup at all its time points."""
    setups = sorted((name for name in file if re.fullmatch(r"s\d\d+", name)), key=lambda name: int(name[1:]))
    times = sorted(name for name in file if re.fullmatch(r"t\d{5,}", name))
    views = {
        setup: [file[time][setup] for time in times if f"{time}/{setup}/0/cells" in file] for setup in setups
    }
    setups = [setup for setup in setups if views[setup]]
    if not setups:
        raise ValueError("it holds no image, or the files of its partitions are missing")
    stated = {} if root is None else {int(each.findtext("id", "")): each for each in root.iter("ViewSetup")}
    names = [
        f"{_name(int(each[1:]), stated.get(int(each[1:])))} {views[each][0]['0/cells'].shape}"
        for each in setups
    ]
    setup = setups[source.choose_series(names)]
    if len(views[setup]) < len(times):
        source.warn(f"{len(times) - len(views[setup])} of its time points lack this setup, and are left out")
    # Unsigned 16-bit, originally the only type, is stored as signed. Newer files state their type.
    is_unsigned = views[setup][0]["0/cells"].dtype.name == "int16" and "dataType" not in file[setup].attrs
    dtype = "uint16" if is_unsigned or file[setup].attrs.get("dataType") in ("uint16", b"uint16") else None
    pyramid = [
        grid([stored(Path(cells.file.filename), cells, None, dtype) for cells in level], len(level))
        for level in (
            [view[f"{number}/cells"] for view in views[setup]] for number in range(len(views[setup][0]))
        )
    ]
    data = voxels(source, pyramid)
    steps, origin = ({}, {}) if root is None else _geometry(source, root, stated[int(setup[1:])])
    return named_volume(source, data, "TZYX"[-data.ndim :], steps, origin)


def _name(number: int, setup: ElementTree.Element | None) -> str:
    attributes = [] if setup is None else setup.findall("attributes/*")
    return ", ".join([f"setup {number}", *(f"{each.tag} {each.text}" for each in attributes)])


def _geometry(
    source: Source, root: ElementTree.Element, setup: ElementTree.Element
) -> tuple[Lengths, Lengths]:
    """The voxel size, and the registration if it adds only a translation."""
    unit = unit_named(setup.findtext("voxelSize/unit"))
    sizes = np.array(setup.findtext("voxelSize/size", "1 1 1").split(), float)
    matrices = []
    for registration in root.iterfind(f"ViewRegistrations/ViewRegistration[@setup='{setup.findtext('id')}']"):
        matrices.append(np.eye(4))
        for each in registration.iterfind("ViewTransform/affine"):
            matrices[-1] = matrices[-1] @ np.array([*(each.text or "").split(), 0, 0, 0, 1], float).reshape(
                4, 4
            )
    first = matrices[0] if matrices else np.diag([*sizes, 1])
    scale = first[0, 0] / sizes[0]  # its world is often in units of the finest step
    is_shift = scale > 0 and np.allclose(first[:3, :3] / scale, np.diag(sizes), 1e-3, 1e-3 * sizes.min())
    if not is_shift or not all(np.allclose(each, first) for each in matrices):
        source.warn("its registration turns, scales or moves it over time; that is not applied")
    shift = first[:3, 3] / scale if is_shift else np.zeros(3)
    steps, origin = (
        {axis: (float(each[at]), unit) for at, axis in enumerate("XYZ")} for each in (sizes, shift)
    )
    return dict(steps), dict(origin)
