"""Files that scanners, microscopes and other programs wrote."""

import warnings
from pathlib import Path

import h5py
import liffile
import nd2
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from files.makers import assert_as_in_itk, assert_overlays, assert_same, read_with_itk

import napari_maxtree as mt

BALL = (30, 30, 30), "int16", (1, 1, 1)
GE = (37, 64, 64), "int16", (3.8, 3.438, 3.438)
EMRI = (10, 64, 64), "uint16", (1, 1, 1)
FACTS = {
    "../volumes/aorta.mha": ((34, 393, 157), "float32", (1.5, 0.879, 0.879)),
    "../volumes/liver.tiff": ((51, 130, 130), "uint16", (1, 1, 1)),
    "nifti/anatomical.nii": ((25, 41, 33), "int16", (2, 2, 2)),
    "nifti/functional.nii": ((20, 3, 21, 17), "float32", (8, 4, 4)),
    "nifti/example4d.nii.gz": ((2, 24, 96, 128), "int16", (2.2, 2, 2)),
    "nifti/example_nifti2.nii.gz": ((2, 12, 20, 32), "int16", (2.2, 2, 2)),
    "nifti/resampled_anat_moved.nii": ((3, 21, 17), "float32", (8, 4, 4)),
    "nifti/ras.hdr": ((34, 41, 62), "uint8", (2.366, 2.39, 2.385)),
    "nifti/ras.img": ((34, 41, 62), "uint8", (2.366, 2.39, 2.385)),
    "nifti/RAS.nii.gz": ((67, 79, 64), "float32", (2.366, 2.39, 2.385)),
    "nifti/PIL.nii.gz": ((64, 67, 79), "float32", (2.385, 2.366, 2.39)),
    "nrrd/BallBinary30x30x30.nrrd": BALL,
    "nrrd/BallBinary30x30x30.nhdr": BALL,
    "nrrd/BallBinary30x30x30_gz.nrrd": BALL,
    "nrrd/BallBinary30x30x30_bz2.nrrd": BALL,
    "nrrd/test2d_ascii.nrrd": ((9, 3), "uint16", (2, 1.046)),
    "nrrd/nrrd.nhdr": GE,
    "nrrd/headsq": ((93, 64, 64), "int16", (1.5, 3.2, 3.2)),
    "metaimage/mha.mha": GE,
    "metaimage/frogtissue.mhd": ((136, 470, 500), "uint8", (1.5, 1, 1)),
    "metaimage/foot.mha": ((256, 256), "uint8", (1, 1)),
    "dicom/ge_mr_series": GE,
    "dicom/ge_ct_tilt": ((28, 512, 512), "int16", (5.337, 0.4883, 0.4883)),
    "dicom/tiny_ct_noext": ((5, 16, 16), "int16", (2.5, 0.4883, 0.4883)),
    "dicom/tiny_mr_mixed_noext": ((1, 16, 16), "int16", (10, 1.367, 1.367)),
    "dicom/emri_small.dcm": EMRI,
    "dicom/JPEG-LL.dcm": ((1, 1024, 256), "int16", (1, 2.26, 2.26)),
    "tiff/xyz_8bit_calibrated_anisotropic__mri_head.tif": ((27, 226, 186), "uint8", (7, 0.5, 0.5)),
    "tiff/xyzc_16bit__spots.tif": ((17, 2, 88, 89), "uint16", (0.4, 0.09413, 0.09413)),
    "tiff/4D-series.ome.tif": ((7, 5, 167, 439), "int8", (1, 1, 1)),
    "mrc/EMD-3197.map": ((20, 20, 20), "float32", (11.4, 11.4, 11.4)),
    "vtk/ironProt.vtk": ((68, 68, 68), "uint8", (1, 1, 1)),
    "vtk/vase.vti": ((75, 101, 115), "uint8", (1, 1, 1)),
    "tiff/test.lsm": ((512, 512), "uint16", (0.691888, 0.691888)),
    "tiff/xyc_8bit__cyto_nuclei.tif": ((2, 254, 182), "uint8", (0.001, 0.001)),
    "tiff/companion": ((5, 24, 18), "uint8", (1, 1, 1)),
    "czi/two_scenes.czi": ((2, 251, 251), "uint16", (0.3, 0.195644, 0.195644)),
    "nd2/cluster.nd2": ((3, 10, 2, 31, 38), "uint16", (0.5, 0.167809, 0.167809)),
    "lif/xz-example.lif": ((128, 2, 23, 128), "uint8", (0.140279, 0.229062, 0.140280)),
    "hdf5/kidney.h5": ((32, 172, 111), "uint16", (160, 65.604, 65.621)),
    "hdf5/kidney_v1.xml": ((32, 172, 111), "uint16", (160, 65.604, 65.621)),
    "nibabel/test.mgz": ((2, 5, 4, 3), "float32", (1, 1, 1)),
    "nibabel/small.mnc": ((18, 28, 29), "float32", (9, 8, 7)),
    "nibabel/phantom_EPI_asc_CLEAR_2_1.PAR": ((3, 9, 64, 64), "float32", (8, 3.75, 3.75)),
    "nibabel/phantom_EPI_asc_CLEAR_2_1.REC": ((3, 9, 64, 64), "float32", (8, 3.75, 3.75)),
    "dicom/stack.zip": ((3, 512, 512), "uint16", (12, 0.976563, 0.976563)),
}
ALIKE = {  # other ways to the same voxels
    "nrrd/BallBinary30x30x30.nrrd": ["nrrd/BallBinary30x30x30.raw"],
    "nrrd/headsq": ["nrrd/headsq/quarter.nhdr"],
    "nrrd/nrrd.nhdr": ["nrrd/nrrd.raw.gz"],
    "metaimage/foot.mha": ["metaimage/foot.raw"],
    "metaimage/frogtissue.mhd": ["metaimage/frogtissue.zraw"],
    "dicom/emri_small.dcm": [
        f"dicom/emri_small_{each}.dcm" for each in ("RLE", "jpeg_2k_lossless", "jpeg_ls_lossless")
    ],
    "tiff/companion": ["tiff/companion/multifile.companion.ome", "tiff/companion/multifile-Z3.ome.tiff"],
}
FACTS |= {other: FACTS[name] for name, others in ALIKE.items() for other in others}
SERIES = {"czi": 2, "lif": 2, "hdf5": 3, "dicom/tiny_mr_mixed_noext": 7}


def series_of(name):
    return SERIES.get(name, SERIES.get(name.split("/")[0]))


@pytest.fixture
def read(shared_data):
    def read(name, **options):
        with warnings.catch_warnings(action="ignore"):
            return mt.read(shared_data / "formats" / name, **{"series": series_of(name)} | options)

    return read


@pytest.mark.parametrize("name", FACTS)
def test_shape_type_and_spacing(read, name):
    volume, (shape, dtype, spacing) = read(name), FACTS[name]
    assert (volume.data.shape, volume.data.dtype) == (shape, dtype)
    assert volume.spacing == pytest.approx(spacing, rel=1e-3)


def test_units(read):
    names = "nifti/ras.hdr", "tiff/xyzc_16bit__spots.tif", "mrc/EMD-3197.map", "tiff/4D-series.ome.tif"
    assert [read(name).units for name in names] == ["mm", "µm", "Å", None]


@pytest.mark.parametrize(
    "name",
    [
        "nifti/anatomical.nii",
        "nifti/example4d.nii.gz",
        "nifti/PIL.nii.gz",
        "nifti/ras.hdr",
        "nrrd/nrrd.nhdr",
        "nrrd/test2d_ascii.nrrd",
        "metaimage/mha.mha",
        "metaimage/foot.mha",
        "dicom/ge_mr_series",
        "dicom/tiny_ct_noext",
        "vtk/ironProt.vtk",
    ],
)
def test_itk_agrees_with_what_is_read_and_what_is_written(read, shared_data, tmp_path, name):
    volume = read(name)
    assert_as_in_itk(volume, read_with_itk(shared_data / "formats" / name))
    for path in (tmp_path / "a.nii", tmp_path / "a.nrrd", tmp_path / "a.mha"):
        mt.write(path, volume)
        assert_same(mt.read(path), volume)
        if volume.data.ndim < 4 or path.suffix != ".nrrd":  # ITK makes NRRD's time a vector in each voxel
            assert_as_in_itk(volume, read_with_itk(path))


@pytest.mark.parametrize(
    "names",
    [
        ("dicom/ge_mr_series", "metaimage/mha.mha"),
        ("dicom/ge_mr_series", "nrrd/nrrd.nhdr"),
        ("nifti/RAS.nii.gz", "nifti/PIL.nii.gz"),
    ],
)
def test_one_scan_in_two_files_lies_in_one_place(read, names):
    assert_overlays(*map(read, names))


@pytest.mark.parametrize(
    "name", ["emri_small_RLE", "emri_small_jpeg_2k_lossless", "emri_small_jpeg_ls_lossless", "JPEG-LL"]
)
def test_compressed_dicom_decodes_as_in_gdcm(read, shared_data, name):
    expected = sitk.GetArrayFromImage(read_with_itk(shared_data / f"formats/dicom/{name}.dcm"))
    np.testing.assert_array_equal(read(f"dicom/{name}.dcm").data, expected)


def test_a_file_for_each_slice(read, shared_data):
    slices = [np.fromfile(shared_data / f"formats/nrrd/headsq/quarter.{n}", "<i2") for n in range(1, 94)]
    np.testing.assert_array_equal(read("nrrd/headsq/quarter.nhdr").data.reshape(93, -1), slices)


def test_headerless_gzip(read):
    raw = read("raw/aneurism.raw.gz", shape=(256, 256, 256), dtype="uint8")
    assert np.array_equal(raw.data, read("../volumes/aneurism.nii.gz").data)


def test_tilt_and_uneven_gaps_are_told(shared_data):
    with pytest.warns(UserWarning) as caught:
        mt.read(shared_data / "formats/dicom/ge_ct_tilt")
    padding, gaps, tilt = (str(each.message) for each in caught)
    assert "padding value -1500" in padding
    assert "uneven, from 1.08 to 7 mm" in gaps
    assert "gantry tilt of 18.5°" in tilt


def test_mixed_folder_needs_a_choice(read):
    with pytest.raises(ValueError, match=r"holds 7 series.*FAST LOCALIZER"):
        read("dicom/tiny_mr_mixed_noext", series=None)


def test_microscopes_voxels_are_those_of_their_libraries(read, shared_data):
    folder = shared_data / "formats"
    np.testing.assert_array_equal(read("nd2/cluster.nd2").data, nd2.imread(folder / "nd2/cluster.nd2"))
    sections = liffile.imread(folder / "lif/xz-example.lif", image=1)  # y, channel, z, x
    np.testing.assert_array_equal(read("lif/xz-example.lif").data, sections.swapaxes(0, 2))
    assert read("lif/xz-example.lif", series=1).time_step == pytest.approx(0.53)
    with h5py.File(folder / "hdf5/kidney.h5") as file:
        np.testing.assert_array_equal(read("hdf5/kidney.h5").data, file["t00000/s02/0/cells"])
    planes = [tifffile.imread(each, key=0) for each in sorted(folder.glob("tiff/companion/*.tiff"))]
    for name in ("", "multifile-Z4.ome.tiff", "multifile.companion.ome"):
        np.testing.assert_array_equal(read(f"tiff/companion/{name}").data, planes)


@pytest.mark.parametrize("name", [name for name in FACTS if "." in name[3:] and name[0] != "."])
def test_a_truncated_copy_gets_one_line(shared_data, tmp_path, capfd, name):
    original = shared_data / "formats" / name
    for each in filter(Path.is_file, original.parent.iterdir()):
        (tmp_path / each.name).symlink_to(each)
    (copy := tmp_path / original.name).unlink()
    content = original.read_bytes()
    for share in (0.1, 0.5, 0.9)[: 2 if original.suffix in (".nhdr", ".PAR") else 3]:  # which end in comments
        copy.write_bytes(content[: int(len(content) * share)])
        with pytest.raises((ValueError, OSError)) as caught:
            mt.read(copy, series=series_of(name))
        assert str(caught.value).startswith(f"{copy}: ") and "\n" not in str(caught.value)
    assert capfd.readouterr() == ("", "")
