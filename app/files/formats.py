"""The table of formats. To add one, write its module and list it here."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from napari_maxtree.base.checks import either
from napari_maxtree.base.extras import require_dask_extra, require_formats_extra


@dataclass(frozen=True)
class Format:
    """A module of this package with ``read(source) -> Volume`` and perhaps ``write(path, volume)``."""

    name: str
    module_name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    library: str | None = None  # of the 'formats' extra

    @property
    def module(self) -> ModuleType:
        """The format's module, imported on first use: each library takes a tenth of a second."""
        if self is ZARR:
            require_dask_extra("Zarr")
        if self.library:
            require_formats_extra(self.name, self.library)
        return import_module(f"{__package__}.{self.module_name}")


# With no preamble, the start is an early element of group 2 or 8, and then its type or a short length.
_OLD_DICOM = re.compile(rb"[\x02\x08]\0[\0-\x1f]\0([A-Z]{2}|[\x02-\x80]\0\0\0)")

DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima", ".dcm.gz", ".dicom.gz", ".ima.gz"))
ZIP = Format("zipped DICOM", "dicom", (".zip",))
RAW = Format("raw", "raw", (".raw", ".raw.gz"))
TIFF = Format(
    "TIFF",
    "tiff",
    (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".ome"),
    (".ome.tif", ".ome.tiff", ".tif", ".tiff"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
)
PNG = Format("PNG", "pictures", (".png",), magic=(b"\x89PNG",))
BMP = Format("BMP", "pictures", (".bmp",), magic=(b"BM",))
JPEG = Format("JPEG", "pictures", (".jpg", ".jpeg"), magic=(b"\xff\xd8\xff",))
PICTURES = (PNG, BMP, JPEG)
ARRAYS = Format("NumPy or MATLAB", "arrays", (".npz", ".mat"))
BIG_DATA_VIEWER = Format("BigDataViewer", "big_data_viewer", (".xml",), library="h5py")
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
    Format("VTI", "vti", (".vti",)),
    Format("CZI", "czi", (".czi",), magic=(b"ZISRAWFILE",), library="czifile"),
    Format("ND2", "nd2", (".nd2",), library="nd2"),
    Format("LIF", "lif", (".lif",), library="liffile"),
    Format("HDF5", "hdf5", (".h5", ".hdf5", ".hdf", ".ims"), magic=(b"\x89HDF",), library="h5py"),
    BIG_DATA_VIEWER,
    Format("MGH", "neuroimaging", (".mgz", ".mgh")),
    Format("MINC", "neuroimaging", (".mnc", ".mnc.gz")),
    Format("PAR/REC", "neuroimaging", (".par",)),
    Format("AFNI", "neuroimaging", (".head", ".brik", ".brik.gz")),
    ZIP,
    ARRAYS,
    *PICTURES,
    RAW,
)
READ_SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.reads)
WRITE_SUFFIXES = tuple(suffix for each in FORMATS for suffix in each.writes)


def format_by_name(path: Path) -> Format | None:
    """The format that the extension stands for, in any case."""
    return next((each for each in FORMATS if path.name.lower().endswith(each.reads)), None)


def format_by_content(path: Path) -> Format | None:
    """The format that the file's first bytes identify."""
    with path.open("rb") as file:
        start = file.read(1024)
    if starts_like_dicom(start):
        return DICOM
    if b"<SpimData" in start:
        return BIG_DATA_VIEWER
    # A signature of two bytes is too weak.
    return next((each for each in FORMATS if each is not BMP and start.startswith(each.magic)), None)


def starts_like_dicom(start: bytes) -> bool:
    """Whether the first kilobyte of a file, which may be gzipped, looks like DICOM."""
    with suppress(zlib.error):
        start = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(start, 132)
    return start[128:132] == b"DICM" or bool(_OLD_DICOM.match(start))


def is_zarr(path: Path) -> bool:
    """Whether this is a Zarr array's or group's folder, whatever its name."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def format_to_write(path: Path) -> Format:
    """The format that the extension asks for."""
    for each in FORMATS:
        if path.name.lower().endswith(each.writes):
            if each is ZARR:  # fail before the work, not after it
                require_dask_extra("Zarr")
            return each
    raise ValueError(f"{path}: cannot write this type of file; end the name in {either(WRITE_SUFFIXES)}")


def stem_of(path: Path) -> str:
    """The name without its format's extension, which may have two parts."""
    known = [len(each) for each in READ_SUFFIXES + WRITE_SUFFIXES if path.name.lower().endswith(each)]
    return path.name[: -max(known)] or path.name if known else path.resolve().name
