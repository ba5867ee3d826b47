"""DICOM beyond one plain series: several dimensions, mosaics, special values and packing."""

import gzip
import warnings
import zipfile
import zlib
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from files.makers import dicom, dicom_series, read_warned, voxels
from pydicom import uid
from pydicom.encaps import encapsulate

import napari_maxtree as mt

DATA = voxels((3, 4, 5, 6)) // 16
NIBABELS = Path(nibabel.__file__).parent / "nicom/tests/data"


def shuffled_series(folder, variants, lacking=None):
    """A volume of DATA for each dict of elements, numbered at random but for each volume's first slice."""
    random = np.random.default_rng(0)
    for number, (volume, z) in enumerate(np.ndindex(len(variants), 4)):
        if (volume, z) != lacking:
            instance = int(random.integers(99, 999)) if z else volume
            dataset = dicom(DATA[volume % 3, z] + volume // 3, InstanceNumber=instance)
            dataset.ImagePositionPatient = [0, 0, 2 * z]
            for name, value in variants[volume].items():
                setattr(dataset, name, value) if isinstance(name, str) else dataset.add_new(name, "IS", value)
            dataset.save_as(folder / f"{number}.dcm", enforce_file_format=True)


@pytest.mark.parametrize(
    ("name", "values", "word"),
    [
        ("EchoTime", (5, 10, 20), "echo"),
        ("InversionTime", (90, 200, 1000), "inversion time"),
        ("DiffusionBValue", (1000.0, 0.0, 500.0), "b-value"),
        (0x0019100C, (0, 1000, 500), "b-value"),
        ("FlipAngle", (15, 3, 9), "flip angle"),
        ("TriggerTime", (0, 50, 100), None),
        ("AcquisitionTime", ("095959.5", "100003", "100010.25"), None),
    ],
)
def test_volumes_are_told_apart_by_what_is_stated(tmp_path, name, values, word):
    shuffled_series(tmp_path, [{name: value} for value in values])
    volume = read_warned(tmp_path, *[f"differ in {word}"] * bool(word))
    np.testing.assert_array_equal(volume.data, DATA)
    assert (volume.axes, volume.modality, volume.anatomical) == ("TZYX", "CT", True)


def test_time_and_echoes_are_two_axes(tmp_path):
    shuffled_series(
        tmp_path, [{"TemporalPositionIdentifier": t, "EchoTime": e} for t in (1, 2) for e in (1, 2, 3)]
    )
    volume = read_warned(tmp_path, "channels are volumes that differ in echo")
    assert volume.axes == "TCZYX"
    np.testing.assert_array_equal(volume.data, [DATA, DATA + 1])


def test_magnitude_and_phase_are_series(tmp_path):
    shuffled_series(tmp_path, [{"ImageType": ["ORIGINAL", "PRIMARY", kind]} for kind in "MP"])
    with pytest.raises(ValueError, match="2: CT ORIGINAL PRIMARY P"):
        mt.read(tmp_path)
    np.testing.assert_array_equal(read_warned(tmp_path, series=2).data, DATA[1])


def test_no_echo_takes_the_place_of_a_missing_one(tmp_path):
    shuffled_series(tmp_path, [{"EchoTime": 5}, {"EchoTime": 9}], lacking=(0, 1))
    np.testing.assert_array_equal(
        read_warned(tmp_path, "1 slice is missing", series=1).data, DATA[0, [0, 2, 3]]
    )
    np.testing.assert_array_equal(read_warned(tmp_path, series=2).data, DATA[1])


def test_an_enhanced_files_own_dimension(tmp_path):
    order = np.random.default_rng(0).permutation(list(np.ndindex(3, 4)))
    groups = [pydicom.Dataset() for _ in order]
    for group, (other, z) in zip(groups, order.tolist(), strict=True):
        group.PlanePositionSequence, group.FrameContentSequence = [pydicom.Dataset()], [pydicom.Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, z]
        group.FrameContentSequence[0].DimensionIndexValues = [1, z + 1, other + 1]
    dicom(DATA[tuple(order.T)], PerFrameFunctionalGroupsSequence=groups).save_as(
        tmp_path / "a", enforce_file_format=True
    )
    np.testing.assert_array_equal(read_warned(tmp_path / "a", "dimension index").data, DATA)


def test_positions_rounded_differently_are_the_same(tmp_path):
    for time in range(3):
        dicom_series(
            tmp_path, DATA[time], 2 * np.arange(4) + 0.01 * time, f"{time}-{{}}", AcquisitionNumber=time
        )
    np.testing.assert_array_equal(read_warned(tmp_path).data, DATA)


@pytest.mark.parametrize(("step", "pixel"), [(0.005, 0.005), (0.1, 0.7)])
def test_close_slices_are_not_the_same(tmp_path, step, pixel):
    dicom_series(tmp_path, DATA[0], step * np.arange(4), PixelSpacing=[pixel, pixel])
    assert read_warned(tmp_path).spacing == pytest.approx((step, pixel, pixel))


def test_two_thicknesses_are_uneven_and_not_missing(tmp_path):
    dicom_series(tmp_path, DATA[0], [0, 2.5, 5, 7.5], "a{}", SliceThickness=2.5)
    dicom_series(tmp_path, DATA[1, :2], [12.5, 17.5], "b{}", SliceThickness=5)
    assert read_warned(tmp_path, "uneven, from 2.5 to 5 mm").spacing[0] == 3.5


def test_an_object_without_pixels_is_no_series(tmp_path):
    dicom_series(tmp_path, DATA[0])
    dicom(DATA[0, 0], SOPClassUID=uid.MRSpectroscopyStorage, PixelData=None).save_as(
        tmp_path / "XX", enforce_file_format=True
    )
    np.testing.assert_array_equal(read_warned(tmp_path).data, DATA[0])


def test_monochrome1_and_padding_are_named(tmp_path):
    data = DATA[0].copy()
    data[:, 0] = -9000
    dataset = dicom(
        data, PhotometricInterpretation="MONOCHROME1", RescaleIntercept=-24, ImagePositionPatient=[0, 0, 0]
    )
    dataset.add_new("PixelPaddingValue", "US", 65536 - 9000)
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    np.testing.assert_array_equal(
        read_warned(tmp_path / "a", "MONOCHROME1", "padding value -9024").data, data - 24
    )


def test_bits_that_are_not_stored_are_dropped(tmp_path):
    dicom_series(tmp_path, DATA[0] & 0xFFF | 0x5000, BitsStored=12, HighBit=11)
    np.testing.assert_array_equal(read_warned(tmp_path).data, DATA[0])


def test_siemens_mosaics_are_taken_apart_as_in_nibabel():
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom.dicomwrappers import wrapper_from_file

    files = sorted(NIBABELS.glob("siemens_dwi_*.dcm.gz"))
    reference = wrapper_from_file(files[0])
    volume = read_warned(files, "differ in b-value")
    assert volume.data.shape == (2, 48, 128, 128)
    np.testing.assert_array_equal(volume.data[0], reference.get_data().transpose(2, 0, 1))
    assert (volume.affine @ [40, 20, 10, 1])[2::-1] == pytest.approx(
        (reference.affine @ [20, 10, 40, 1])[:3], abs=0.01
    )


def test_the_tiles_of_a_mosaic_go_row_by_row(tmp_path):
    dataset = pydicom.dcmread(gzip.open(NIBABELS / "siemens_dwi_0.dcm.gz"))  # noqa: SIM115
    dataset.PixelData = np.arange(49, dtype="u2").reshape(7, 7).repeat(128, 0).repeat(128, 1).tobytes()
    dataset.save_as(tmp_path / "a.dcm")
    assert (np.arange(48) == read_warned(tmp_path / "a.dcm").data.T).all()


def test_other_mosaics_are_time_points_with_a_warning(tmp_path):
    for time in range(3):
        dataset = dicom(DATA[time, 0], InstanceNumber=time, ImageType=["ORIGINAL", "PRIMARY", "VFRAME"])
        dataset.save_as(tmp_path / str(time), enforce_file_format=True)
    np.testing.assert_array_equal(read_warned(tmp_path, "mosaic").data, DATA[:, :1])


def test_deflated_frames(tmp_path):
    dataset = dicom(DATA[0], ImagePositionPatient=[0, 0, 0])
    dataset.PixelData = encapsulate([zlib.compress(plane.tobytes(), wbits=-15) for plane in DATA[0]])
    dataset.file_meta.TransferSyntaxUID = uid.RLELossless  # pydicom writes only the syntaxes that it knows
    dataset.save_as(path := tmp_path / "a.dcm", enforce_file_format=True)
    content = path.read_bytes().replace(uid.RLELossless.encode() + b"\0", b"1.2.840.10008.1.2.8.1\0")
    path.write_bytes(content.replace(b"\2\0\x10\0UI\x14", b"\2\0\x10\0UI\x16"))
    np.testing.assert_array_equal(read_warned(path).data, DATA[0], strict=True)


def test_zipped_and_gzipped(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "no slice")
        for path in dicom_series(tmp_path / "ct", DATA[0], name="IM{}"):
            archive.write(path, f"study/{path.name}")
            path.write_bytes(gzip.compress(path.read_bytes()))
    for name in ("a.zip", "ct"):
        np.testing.assert_array_equal(read_warned(tmp_path / name).data, DATA[0])
