"""NIfTI, NRRD, MetaImage, VTK and MRC, as other programs write them."""

import gzip
import warnings

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from files.makers import (
    assert_as_in_itk,
    assert_overlays,
    assert_same,
    itk_image,
    oblique,
    read_with_itk,
    voxels,
)

import napari_maxtree as mt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = voxels()
RAS = np.array([[0, -2, 0, 5], [1.5, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]])
NHDR = "NRRD0004\ntype: short\ndimension: 3\nsizes: 6 5 4\nspacings: 1 2 3\nendian: big\nencoding: raw\n"
MHD = "NDims = 3\nDimSize = 6 5 4\nElementSize = 1 2 3\nElementType = MET_SHORT\nElementByteOrderMSB = True\n"


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".hdr", ".img.gz", ".nrrd", ".nhdr", ".mha", ".mhd"])
def test_what_itk_writes(tmp_path, suffix):
    for seed, dtype in enumerate(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]):
        volume = oblique(voxels(dtype=dtype), seed)
        sitk.WriteImage(itk_image(volume), path := tmp_path / f"{seed}{suffix}", useCompression=seed % 3 == 0)
        assert_same(mt.read(path), volume)


@pytest.mark.parametrize("suffix", [".nii", ".nrrd", ".mha", ".vtk"])
def test_itks_planes_vectors_and_time_series(tmp_path, suffix):
    images = {
        "YX": sitk.GetImageFromArray(DATA[0]),
        "ZYX": sitk.GetImageFromArray(DATA),
        "ZYXC": sitk.GetImageFromArray(voxels((4, 5, 6, 2), "f4"), isVector=True),
    }
    if suffix != ".vtk":
        images["TZYX"] = sitk.JoinSeries([images["ZYX"]] * 2)
    for axes, image in images.items():
        image.SetSpacing([0.5, 2, 3, 4][: image.GetDimension()])
        image.SetOrigin([5, -6, 7, 0][: image.GetDimension()])
        sitk.WriteImage(image, path := tmp_path / f"{axes}{suffix}")
        volume = mt.read(path)
        data = volume.data.transpose([volume.axes.index(axis) for axis in axes])
        np.testing.assert_array_equal(data, sitk.GetArrayFromImage(image))
        if "C" not in axes:
            assert_as_in_itk(volume, image)


def test_all_48_axis_orders_lie_in_one_place(tmp_path):
    image = nibabel.Nifti1Image(DATA, RAS)
    nibabel.save(image, tmp_path / "first.nii")
    for order in [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]:
        for flips in np.ndindex(2, 2, 2):
            nibabel.save(image.as_reoriented(np.c_[order, 1 - 2 * np.array(flips)]), tmp_path / "turned.nii")
            assert_overlays(mt.read(tmp_path / "turned.nii"), mt.read(tmp_path / "first.nii"))


@pytest.mark.parametrize(
    "kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti2Pair, nibabel.AnalyzeImage]
)
@pytest.mark.parametrize("order", "<>")
def test_nibabels_kinds_in_both_byte_orders(tmp_path, kind, order):
    path = tmp_path / f"a{kind.valid_exts[0]}"
    kind(DATA.T, RAS, kind.header_class(endianness=order), dtype="i2").to_filename(path)
    volume = mt.read(path)
    np.testing.assert_array_equal(volume.data, DATA, strict=True)
    assert (volume.spacing, volume.units) == ((3, 2, 1.5), "mm")
    right, front, up, _ = nibabel.load(path).affine @ [3, 2, 1, 1]
    assert volume.affine @ [1, 2, 3, 1] == pytest.approx([up, -front, -right, 1])


@pytest.mark.parametrize(("sform", "qform"), [(0, 1), (2, 0), (0, 0)])
def test_nifti_falls_back_as_itk_does(tmp_path, sform, qform):
    image = nibabel.Nifti1Image(DATA.T, RAS)
    image.set_sform(RAS, sform)
    image.set_qform(RAS, qform)
    nibabel.Nifti1Image(DATA.T, None, image.header).to_filename(tmp_path / "a.nii")
    assert_as_in_itk(mt.read(tmp_path / "a.nii"), read_with_itk(tmp_path / "a.nii"))


def test_nifti_that_is_not_quite_orthonormal(tmp_path):
    nibabel.Nifti1Image(DATA.T, RAS + np.diag([0.01, 0.002, 0, 0])).to_filename(tmp_path / "a.nii")
    assert mt.read(tmp_path / "a.nii").spacing == pytest.approx((3, 2, 1.5), rel=1e-3)


def test_nifti_scaling_keeps_ct_whole(tmp_path):
    image = nibabel.Nifti1Image(stored := voxels(dtype="u2") // 16, RAS)
    image.header.set_slope_inter(1, -1024)
    image.to_filename(tmp_path / "a.nii")
    np.testing.assert_array_equal(mt.read(tmp_path / "a.nii").data, stored.T.astype("i2") - 1024, strict=True)


def test_nifti_colour_single_time_point_and_misnamed_compression(tmp_path):
    colours = voxels((6, 5, 4, 3), "u1")
    nibabel.Nifti1Image(colours.view([(c, "u1") for c in "RGB"]), RAS).to_filename(tmp_path / "a.nii")
    volume = mt.read((tmp_path / "a.nii").rename(tmp_path / "a.nii.gz"))
    assert volume.axes == "ZYXS"
    np.testing.assert_array_equal(volume.data, colours.transpose(2, 1, 0, 3))


def test_a_spacing_of_zero_warns(tmp_path):
    (tmp_path / "a.mha").write_bytes(
        f"{MHD}ElementSpacing = 1 2 0\nElementDataFile = LOCAL\n".encode() + DATA.tobytes()
    )
    with pytest.warns(UserWarning, match="spacing or orientation is not valid"):
        assert mt.read(tmp_path / "a.mha").spacing == (1, 2, 1)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("space", ["right-anterior-superior", "LAS", "left-posterior-superior"])
def test_what_pynrrd_writes(tmp_path, encoding, space):
    header = {
        "space": space,
        "space directions": RAS[:3, :3].T,
        "space origin": RAS[:3, 3],
        "encoding": encoding,
    }
    nrrd.write(str(tmp_path / "a.nrrd"), DATA, header, index_order="C")
    sitk_copy = tmp_path / "b.nrrd"  # ITK has no bzip2
    nrrd.write(str(sitk_copy), DATA, header | {"encoding": "raw"}, index_order="C")
    assert_as_in_itk(mt.read(tmp_path / "a.nrrd"), read_with_itk(sitk_copy))


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.nrrd", f"{NHDR}# comment: x\nsizes:=a key, not a field\n\n"),
        ("a.NHDR", f"{NHDR}data file: DÄTA all.bin\n"),
        ("a.nhdr", f"\ufeff{NHDR}datafile: ./padded.gz\nencoding: gz\nbyte skip: 7\n"),
        ("a.nhdr", f"{NHDR}byte skip: -1\ndata file: padded\n"),
        ("a.nhdr", f"{NHDR}line skip: 2\ndata file: padded\n"),
        ("a.nhdr", f"{NHDR}data file: slice%02d 3 0 -1 2\n"),
        ("a.nhdr", f"{NHDR}data file: LIST\nslice03\nslice02\nslice01\nslice00\n"),
        ("a.mha", f"{MHD}ElementDataFile = LOCAL\n"),
        ("a.MHD", f"{MHD}ElementDataFile = C:\\scans\\däta all.bin\n"),
        ("a.mhd", f"{MHD}HeaderSize = 7\nElementDataFile = padded\n"),
        ("a.mhd", f"{MHD}HeaderSize = -1\nElementDataFile = padded\n"),
        ("a.mhd", f"{MHD}ElementDataFile = slice%02d 3 0 -1\n"),
        ("a.mhd", f"{MHD}ElementDataFile = LIST 2D\nslice03\nslice02\nslice01\nslice00\n"),
        (
            "a.vtk",
            "# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\n\nspacing 1 2 3\n"
            "DIMENSIONS 6 5 4\nPOINT_DATA 120\nSCALARS v short 1\nLOOKUP_TABLE default\n",
        ),
        (
            "a.vtk",
            "# vtk DataFile Version 5.1\ncells\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 7 6 5\n"
            "SPACING 1 2 3\nCELL_DATA 120\nFIELD FieldData 1\nv 1 120 short\n",
        ),
    ],
    ids=lambda value: value[-28:],
)
def test_text_headers(tmp_path, name, header, ending):
    content = DATA.astype(">i2").tobytes()
    (tmp_path / "däta all.bin").write_bytes(content)
    (tmp_path / "padded").write_bytes(b"ab\ncde\n" + content)
    (tmp_path / "padded.gz").write_bytes(gzip.compress(b"1234567" + content))
    for number, plane in enumerate(DATA[::-1]):
        plane.astype(">i2").tofile(tmp_path / f"slice{number:02}")
    attached = name[2:] in ("nrrd", "mha", "vtk")
    (tmp_path / name).write_bytes(header.replace("\n", ending).encode() + content * attached)
    volume = mt.read(tmp_path / name)
    np.testing.assert_array_equal(volume.data, DATA, strict=True)
    assert volume.spacing == (3, 2, 1)


def test_metaimage_as_text(tmp_path):
    header = "NDims = 2\nDimSize = 2 2\nBinaryData = False\nElementType = MET_INT\nElementDataFile = LOCAL\n"
    (tmp_path / "a.mha").write_text(f"{header}1 2\n3 -4\n")
    assert mt.read(tmp_path / "a.mha").data.tolist() == [[1, 2], [3, -4]]


def test_vtk_as_text(tmp_path):
    header = (
        "# vtk DataFile Version 2.0\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nPOINT_DATA 6\n"
    )
    (tmp_path / "a.vtk").write_text(
        f"{header}SCALARS v float\nLOOKUP_TABLE default\n1 2.5 -3\n4e2 5\n6\nMETADATA\n"
    )
    assert mt.read(tmp_path / "a.vtk").data.tolist() == [[1, 2.5, -3], [400, 5, 6]]


@pytest.mark.parametrize(
    ("dtype", "compression"), [("i1", None), (">i2", None), ("u2", "gzip"), ("f2", None)]
)
def test_what_mrcfile_writes(tmp_path, dtype, compression):
    data = (DATA // 256).astype(dtype)
    path = tmp_path / ("a.map.gz" if compression else "a.MRC")
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path, data, compression) as mrc:
        mrc.set_extended_header(np.zeros(80, "u1"))
        mrc.voxel_size, mrc.nstart = (1.5, 2, 3), (1, 2, 3)
    volume = mt.read(path)
    np.testing.assert_array_equal(volume.data, data)
    assert (volume.spacing, volume.units, list(volume.affine[:3, 3])) == ((3, 2, 1.5), "Å", [9, 4, 1.5])


def test_a_stack_of_mrc_volumes(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", np.stack([DATA, ~DATA]))
    np.testing.assert_array_equal(mt.read(tmp_path / "a.mrc").data, [DATA, ~DATA])


def test_mrc_with_permuted_axes(tmp_path):
    with mrcfile.new(tmp_path / "plain.mrc", DATA) as mrc:
        mrc.voxel_size = (1.5, 2, 3)
    with mrcfile.new(tmp_path / "turned.mrc", DATA.transpose(1, 2, 0).copy()) as mrc:
        header = mrc.header
        header.mapc, header.mapr, header.maps, header.mx, header.my, header.mz = 3, 1, 2, 6, 5, 4
        mrc.voxel_size = (1.5, 2, 3)
    assert_overlays(mt.read(tmp_path / "turned.mrc"), mt.read(tmp_path / "plain.mrc"))
