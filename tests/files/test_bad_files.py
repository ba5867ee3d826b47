"""Each gets one line that names the file and the cause."""

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from files.makers import dicom, voxels

import napari_maxtree as mt
from napari_maxtree.files.formats import READ_SUFFIXES

DATA = voxels((6, 32, 34), "uint16")


def by_itk(compressed):
    return lambda path: sitk.WriteImage(sitk.GetImageFromArray(DATA), path, compressed)


WRITERS = {
    **{f"a{suffix}": by_itk(False) for suffix in (".nii", ".nii.gz", ".nrrd", ".mha", ".vtk", ".tif")},
    **{f"packed{suffix}": by_itk(True) for suffix in (".nrrd", ".mha", ".tif")},
    "imagej.tif": lambda path: tifffile.imwrite(path, DATA, imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": lambda path: tifffile.imwrite(path, DATA, compression="zlib", metadata={"axes": "ZYX"}),
    "shaped.tif": lambda path: tifffile.imwrite(path, DATA),
    "a.npy": lambda path: np.save(path, DATA),
    "a.mrc": lambda path: mrcfile.write(path, DATA),
    "a.png": lambda path: path.write_bytes(imagecodecs.png_encode(DATA[0])),
    "a.dcm": lambda path: dicom(DATA, ImagePositionPatient=[0, 0, 0]).save_as(path, enforce_file_format=True),
    "a_34x32x6_uint16.raw": DATA.tofile,
}


def refusal(path, **options):
    with pytest.raises((ValueError, OSError, MemoryError)) as caught:
        mt.read(path, **options)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message
    return message


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_anywhere(tmp_path, capfd, name):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes()
    assert np.array_equal(mt.read(path, spacing=1).data, DATA[0] if "png" in name else DATA)
    for length in (0, 3, 20, 100, 300, *(len(content) * tenths // 10 for tenths in range(1, 9))):
        path.write_bytes(content[:length])
        message = refusal(path)
    assert "truncated" in message or "bytes, but" in message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [*READ_SUFFIXES, ".xyz", ""])
def test_something_else_under_that_name(tmp_path, suffix):
    for content in (b"<html>404 Not Found</html>\n" * 99, DATA.tobytes(), bytes(3000)):
        (path := tmp_path / f"a{suffix}").write_bytes(content)
        assert "Error" not in refusal(path)


def test_flipped_bits_in_compressed_data(tmp_path):
    for name in ("a.nii.gz", "packed.nrrd", "packed.mha"):
        WRITERS[name](path := tmp_path / name)
        content = bytearray(path.read_bytes())
        content[-500] ^= 1
        path.write_bytes(content)
        assert "damaged" in refusal(path)


@pytest.mark.parametrize(("header", "data"), [("a.hdr", "a.img"), ("a.nhdr", "a.raw"), ("a.mhd", "a.raw")])
def test_missing_companion(tmp_path, header, data):
    by_itk(False)(tmp_path / header)
    np.testing.assert_array_equal(mt.read(tmp_path / data).data, DATA)
    (tmp_path / data).unlink()
    assert f"companion file {data} is missing" in refusal(tmp_path / header)


def test_missing_header(tmp_path):
    DATA.tofile(tmp_path / "a.img")
    assert "a.hdr is missing" in refusal(tmp_path / "a.img")


def test_headers_that_claim_more_than_memory_holds(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(99))
    sizes = "30000 30000 30000"
    (tmp_path / "a.nrrd").write_text(f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {sizes}\nencoding: gz\n\n")
    (tmp_path / "a.mha").write_text(
        f"NDims = 3\nDimSize = {sizes}\nElementType = MET_CHAR\nElementDataFile = LOCAL\n"
    )
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"shape": (30_000,) * 3, "fortran_order": False, "descr": "<f4"}
        )
    tifffile.imwrite(tmp_path / "a.tif", DATA[0], metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(9_000_000)
    dicom(DATA, Rows=65_000, Columns=65_000, NumberOfFrames=2000).save_as(
        tmp_path / "a.dcm", enforce_file_format=True
    )
    for path in tmp_path.iterdir():
        assert "TiB of memory, and" in refusal(path)


def test_what_is_no_image(tmp_path):
    assert "no such file" in refusal(tmp_path / "gone.nii")
    assert "holds no DICOM, TIFF, PNG, BMP or JPEG slices" in refusal(tmp_path)
    arrays = {
        "complex": DATA * 1j,
        "objects": np.array([[{}]]),
        "2 axes": DATA.ravel(),
        "no voxels": DATA[:0],
    }
    for number, (cause, array) in enumerate(arrays.items()):
        np.save(path := tmp_path / f"{number}.npy", array)
        assert cause in refusal(path)
    assert "4 separate volumes" in refusal(tmp_path)
    (tmp_path / "a.vtk").write_text("# vtk DataFile Version 3.0\nmesh\nASCII\nDATASET POLYDATA\n")
    assert "holds POLYDATA, not a volume" in refusal(tmp_path / "a.vtk")


def test_raw_with_a_wrong_or_no_layout(tmp_path):
    DATA.tofile(path := tmp_path / "a.raw")
    assert "give its shape and dtype" in refusal(path)
    assert "13,056 bytes, but 6 × 32 × 34 voxels of uint8 need 6,528" in refusal(
        path, shape=DATA.shape, dtype="u1"
    )
    assert "dtype must be like uint8" in refusal(path, shape=DATA.shape, dtype="word")
