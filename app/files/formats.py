"""The table of formats. To add one, write its module and list it here."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from napari_maxtree.base.checks import either
from napari_maxtree.base.extras import require_dask_extra


@dataclass(frozen=True)
class Format:
    """A module of this package with ``read(source) -> Volume`` and perhaps ``write(path, volume)``."""

    name: str
    module_name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()

    @property
    def module(self) -> ModuleType:
        """Imported on first use: each library takes a tenth of a second."""
        if self is ZARR:
            require_dask_extra("Zarr")
        return import_module(f"{__package__}.{self.module_name}")


# With no preamble, the start is an early element of group 2 or 8, and then its type or a short length.
_OLD_DICOM = re.compile(rb"[\x02\x08]\0[\0-\x1f]\0([A-Z]{2}|[\x02-\x80]\0\0\0)")

DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"))
RAW = Format("raw", "raw", (".raw", ".raw.gz"))
TIFF = Format(
    "TIFF",
    "tiff",
    (".tif", ".tiff", ".btf", ".tf8"),
    (".ome.tif", ".ome.tiff", ".tif", ".tiff"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
)
PNG = Format("PNG", "png", (".png",), magic=(b"\x89PNG",))
ZARR = Format("Zarr", "zarr_store", (".ome.zarr", ".zarr"), (".ome.zarr", ".zarr"))
FORMATS = (
    Format("NIfTI", "nifti", (".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"), (".nii.gz", ".nii")),
    Format("NRRD", "nrrd", (".nrrd", ".nhdr"), (".nrrd", ".nhdr"), (b"NRRD000",)),
    Format("MetaImage", "metaimage", (".mha", ".mhd"), (".mha", ".mhd"), (b"ObjectType",)),
    TIFF,
    Format("NumPy", "npy", (".npy",), (".npy",), (b"\x93NUMPY",)),
    ZARR,
    DICOM,
    Format("MRC", "mrc", (".mrc", ".map", ".rec", ".ccp4", ".mrc.gz", ".map.gz")),
    Format("VTK", "vtk", (".vtk",), magic=(b"# vtk DataFile",)),
    PNG,
    RAW,
)
READ_SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.reads)
WRITE_SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.writes)


def format_by_name(path: Path) -> Format | None:
    """The format that the extension stands for, in any case."""
    return next((each for each in FORMATS if path.name.lower().endswith(each.reads)), None)


def format_by_content(path: Path) -> Format | None:
    """The format that the first bytes give away."""
    with path.open("rb") as file:
        start = file.read(132)
    if start[128:] == b"DICM" or _OLD_DICOM.match(start):
        return DICOM
    return next((each for each in FORMATS if start.startswith(each.magic)), None)


def is_zarr(path: Path) -> bool:
    """Whether this is a Zarr array's or group's folder, whatever its name."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def format_to_write(path: Path) -> Format:
    """The format that the extension asks for."""
    for each in FORMATS:
        if path.name.lower().endswith(each.writes):
            if each is ZARR:  # now, and not after the work
                require_dask_extra("Zarr")
            return each
    raise ValueError(f"{path}: cannot write this type of file; end the name in {either(WRITE_SUFFIXES)}")


def stem_of(path: Path) -> str:
    """The name without its format's extension, which may have two parts."""
    known = [len(each) for each in READ_SUFFIXES + WRITE_SUFFIXES if path.name.lower().endswith(each)]
    return path.name[: -max(known)] or path.name if known else path.resolve().name
