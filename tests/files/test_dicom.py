import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from files.makers import assert_as_in_itk, dicom, dicom_series, read_with_itk, voxels
from pydicom import uid
from pydicom.data import get_testdata_file
from pydicom.encaps import encapsulate
from scipy.spatial.transform import Rotation

import napari_maxtree as mt
from napari_maxtree.files import load
from napari_maxtree.files.source import Source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = voxels((6, 32, 34)) // 16


@pytest.mark.parametrize("seed", range(4))
def test_any_orientation_lies_where_itk_puts_it(tmp_path, seed):
    across, down, normal = Rotation.random(random_state=seed).as_matrix().T
    cosines = [f"{each:.7f}" for each in (*across, *down)]
    dicom_series(tmp_path, DATA, normal=normal, ImageOrientationPatient=cosines)
    volume = mt.read(tmp_path)
    np.testing.assert_array_equal(volume.data, DATA, strict=True)
    assert volume.spacing == pytest.approx((2, 0.75, 0.5))
    assert_as_in_itk(volume, read_with_itk(tmp_path))


@pytest.mark.parametrize("name", ["IM{}", "{}.DCM", "1.2.840.{}", "{}.IMA", "{}.img", "é {}.dcm"])
def test_any_name_among_other_files(tmp_path, name):
    paths = dicom_series(tmp_path / "study" / "série 1", DATA, name=name)
    for junk in ("notes.txt", "._1.dcm", "Thumbs.db", "empty"):
        (paths[0].parent / junk).write_bytes(b"" if junk == "empty" else b"junk" * 99)
    (paths[0].parent / "preview.png").write_bytes(imagecodecs.png_encode(voxels((4, 4), "u1")))
    shutil.copy(get_testdata_file("rtplan.dcm", download=False), paths[0].parent)
    shutil.copy(paths[2], tmp_path / "study" / "copy of a slice")
    for source in (tmp_path, paths[0].parent, paths[::-1]):
        np.testing.assert_array_equal(mt.read(source).data, DATA)


@pytest.mark.parametrize(
    ("stored", "slope", "intercept", "dtype"),
    [
        ((DATA + 2048).astype("u2"), 1, -1024, "int16"),
        (DATA, 1, -1024, "int16"),
        (DATA * 16, 1, -1024, "int32"),
        (DATA.astype("u1"), 2, -10, "int16"),
        (DATA, 0.25, 3, "float32"),
    ],
)
def test_real_values_in_the_smallest_type(tmp_path, stored, slope, intercept, dtype):
    dicom_series(tmp_path, stored, RescaleSlope=slope, RescaleIntercept=intercept)
    expected = (stored.astype(float) * slope + intercept).astype(dtype)
    np.testing.assert_array_equal(mt.read(tmp_path).data, expected, strict=True)


def test_each_slice_has_its_own_slope(tmp_path):
    for number in range(3):
        dataset = dicom(DATA[number], ImagePositionPatient=[0, 0, number], RescaleSlope=number + 0.5)
        dataset.save_as(tmp_path / str(number), enforce_file_format=True)
    np.testing.assert_array_equal(mt.read(tmp_path).data, (DATA[:3].T * [0.5, 1.5, 2.5]).T)


@pytest.mark.parametrize(
    ("heights", "normal", "message", "step"),
    [
        ([0, 2, 4, 8, 10, 12], (0, 0, 1), "1 slice is missing, first after slice 3", 2),
        ([0, 2, 8, 10, 12, 16], (0, 0, 1), "3 slices are missing, first after slice 2", 2),
        ([0, 2, 4, 7, 10, 13], (0, 0, 1), "uneven, from 2 to 3 mm", 2.6),
        ([0, 2, 4, 6, 8, 10], (0, 0.2, 1), "gantry tilt of 11.3°", 2),
    ],
)
def test_doubtful_positions_warn(tmp_path, heights, normal, message, step):
    dicom_series(tmp_path, DATA, heights, normal=normal)
    with pytest.warns(UserWarning, match=message):
        volume = mt.read(tmp_path)
    np.testing.assert_array_equal(volume.data, DATA)
    assert volume.spacing == pytest.approx((step, 0.75, 0.5))
    assert volume.affine[:3, 0] == pytest.approx(np.multiply(normal, step)[::-1])


def test_rounded_positions_do_not_warn(tmp_path):
    dicom_series(tmp_path, DATA, np.round(np.arange(6) * 0.3125, 2))
    assert mt.read(tmp_path).spacing[0] == pytest.approx(0.3125, abs=1e-3)


def test_series_and_a_localizer_are_chosen_by_number(tmp_path):
    dicom_series(tmp_path, DATA, name="a{}", SeriesNumber=10, SeriesDescription="late")
    dicom_series(tmp_path, DATA + 1, name="b{}", SeriesNumber=9, SeriesInstanceUID="1.2.4")
    dicom_series(tmp_path, DATA[:1], name="c{}", SeriesNumber=10, ImageOrientationPatient=[0, 1, 0, 0, 0, -1])
    for series in (None, 4, 0):
        with pytest.raises(ValueError, match=r"holds 3 series.*1: CT, axial, 6 × 32 × 34.*CT late"):
            mt.read(tmp_path, series=series)
    np.testing.assert_array_equal(mt.read(tmp_path, series=1).data, DATA + 1)


def test_repeated_positions_are_time_points(tmp_path):
    dicom_series(tmp_path, DATA + 1, name="a{}", TemporalPositionIdentifier=2)
    paths = dicom_series(tmp_path, DATA, name="b{}", TemporalPositionIdentifier=1)
    volume = mt.read(tmp_path)
    assert volume.axes == "TZYX"
    np.testing.assert_array_equal(volume.data, [DATA, DATA + 1])
    paths[1].unlink()  # the others must not slide into its place
    np.testing.assert_array_equal(mt.read(tmp_path, series=2).data, DATA + 1)


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return [dataset]


def test_enhanced_multi_frame(tmp_path):
    shared = item(
        PixelMeasuresSequence=item(PixelSpacing=[0.4, 0.3]),
        PlaneOrientationSequence=item(ImageOrientationPatient=[0, 1, 0, 0, 0, -1]),
        PixelValueTransformationSequence=item(RescaleSlope=1, RescaleIntercept=-5),
    )
    frames = [item(PlanePositionSequence=item(ImagePositionPatient=[-3 * n, 1, 2]))[0] for n in range(6)]
    for name, order in (("up.dcm", slice(None)), ("down.dcm", slice(None, None, -1))):
        dataset = dicom(DATA[order].copy(), PixelSpacing=None, ImageOrientationPatient=None)
        dataset.SOPClassUID = uid.EnhancedCTImageStorage
        dataset.SharedFunctionalGroupsSequence, dataset.PerFrameFunctionalGroupsSequence = (
            shared,
            frames[order],
        )
        dataset.save_as(tmp_path / name, enforce_file_format=True)
        assert_as_in_itk(mt.read(tmp_path / name), read_with_itk(tmp_path / "up.dcm"))


def test_cine_frames_are_time(tmp_path):
    dicom(DATA, FrameIncrementPointer=0x00181063, FrameTime=40).save_as(
        tmp_path / "a", enforce_file_format=True
    )
    assert mt.read(tmp_path / "a").axes == "TYX"


def test_no_positions(tmp_path):
    for number, pixels in enumerate(DATA):
        dicom(pixels, InstanceNumber=number).save_as(tmp_path / f"{9 - number}.dcm", enforce_file_format=True)
    with pytest.warns(UserWarning, match="no positions"):
        volume = mt.read(tmp_path)
    np.testing.assert_array_equal(volume.data, DATA)
    assert volume.spacing == (9, 0.75, 0.5)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLSLossless, lambda pixels: imagecodecs.jpegls_encode(pixels.view("u2") & 0xFFF)),
        (
            uid.JPEGLosslessSV1,
            lambda pixels: imagecodecs.ljpeg_encode(pixels.view("u2") & 0xFFF, bitspersample=12),
        ),
        (uid.JPEG2000Lossless, lambda pixels: imagecodecs.jpeg2k_encode(pixels, codecformat="j2k")),
    ],
)
def test_negative_values_in_twelve_compressed_bits(tmp_path, syntax, encode):
    dataset = dicom(DATA, BitsStored=12, HighBit=11, ImagePositionPatient=[0, 0, 0])
    dataset.PixelData = encapsulate([bytes(encode(pixels)) for pixels in DATA])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(mt.read(tmp_path / "a.dcm").data, DATA, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "CT_small",
        "MR_small_bigendian",
        "MR_small_implicit",
        "MR_small_RLE",
        "MR_small_jp2klossless",
        "MR_small_jpeg_ls_lossless",
        "JPGExtended",
        "693_J2KI",
        "image_dfl",
        "SC_rgb_jpeg_dcmtk",
        "SC_jpeg_no_color_transform",
    ],
)
def test_pydicoms_own_files_decode_as_in_gdcm(name):
    path = get_testdata_file(f"{name}.dcm", download=False)
    np.testing.assert_array_equal(
        load(Source([Path(path)])).data, sitk.GetArrayFromImage(sitk.ReadImage(path))
    )


def test_no_preamble(tmp_path):
    dataset = dicom(DATA[0])
    del dataset.file_meta
    dataset.save_as(tmp_path / "old", implicit_vr=True)
    np.testing.assert_array_equal(mt.read(tmp_path / "old").data, DATA[:1])


def test_a_truncated_slice_is_named(tmp_path):
    path = dicom_series(tmp_path, DATA)[-1]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=f"{path.name} is damaged, truncated"):
        mt.read(tmp_path)
    path.write_bytes(path.read_bytes()[:360])
    with pytest.warns(UserWarning, match=f"left out 1 of the files: {path.name}"):
        np.testing.assert_array_equal(mt.read(tmp_path).data, DATA[:-1])
