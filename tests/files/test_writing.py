import os

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from files.makers import assert_as_in_itk, assert_same, oblique, read_with_itk, voxels

import napari_maxtree as mt
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.formats import WRITE_SUFFIXES

DTYPES = ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
ITK_SUFFIXES = [".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd"]
SIZES = {"T": 2, "C": 5, "Z": 4, "Y": 6, "X": 7, "S": 3}


def read_with_another_library(path):
    if path.suffix == ".zarr":
        return zarr.open_array(path / "0")[:]
    if ".nii" in path.name:
        return np.asarray(nibabel.load(path).dataobj).T
    if path.suffix in (".nrrd", ".nhdr"):
        return nrrd.read(str(path), index_order="C")[0]
    if path.suffix in (".mha", ".mhd"):
        return sitk.GetArrayFromImage(read_with_itk(path))
    return np.load(path) if path.suffix == ".npy" else tifffile.imread(path)


@pytest.mark.parametrize("suffix", WRITE_SUFFIXES)
def test_every_type_keeps_its_values_and_place(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for seed, dtype in enumerate(DTYPES):
        volume = oblique(voxels(dtype=dtype), seed)
        mt.write(path, volume)
        assert_same(mt.read(path), volume)
        np.testing.assert_array_equal(read_with_another_library(path), volume.data, strict=True)
        if suffix in ITK_SUFFIXES:
            assert_as_in_itk(volume, read_with_itk(path))


@pytest.mark.parametrize("suffix", [".nii", ".nrrd", ".mha", ".ome.tif", ".npy"])
class TestEachFormat:
    @pytest.mark.parametrize(
        "axes", ["YX", "TYX", "CYX", "YXS", "TZYX", "ZCYX", "TZCYX", "ZYXC", "ZYXS", "TYXS"]
    )
    def test_axes(self, tmp_path, suffix, axes):
        data = voxels([SIZES[axis] for axis in axes], "uint8")
        plane = [[0, 2, 5], [-3, 0, 7], [0, 0, 1]]
        options = {"axes": axes, "time_step": 2.5 if "T" in axes else None}
        volume = oblique(data, **options) if "Z" in axes else mt.Volume(data, None, "mm", plane, **options)
        mt.write(tmp_path / f"a{suffix}", volume)
        back = mt.read(tmp_path / f"a{suffix}")
        assert_same(back, volume)
        assert back.time_step == volume.time_step

    @pytest.mark.parametrize("shape", [(1, 5, 6), (5, 1, 6), (5, 6, 1), (3, 4, 3), (1, 1, 1), (1, 4, 5, 6)])
    def test_short_axes(self, tmp_path, suffix, shape):
        volume = oblique(voxels(shape, "uint8"))
        mt.write(tmp_path / f"a{suffix}", volume)
        assert_same(mt.read(tmp_path / f"a{suffix}"), volume)

    @pytest.mark.parametrize("units", [None, "m", "µm", "nm", "Å", "inch"])
    def test_units(self, tmp_path, suffix, units):
        volume = oblique(voxels(), units=units)
        mt.write(tmp_path / f"a{suffix}", volume)
        assert_same(mt.read(tmp_path / f"a{suffix}"), volume)

    def test_awkward_arrays(self, tmp_path, suffix):
        special = np.array([[np.nan, np.inf], [-np.inf, 1e-40]], "float32")
        for data in (
            voxels().astype(">i2"),
            voxels().T[::-1],
            special,
            voxels(dtype=bool),
            voxels(dtype="f2"),
        ):
            mt.write(tmp_path / f"a{suffix}", data)
            np.testing.assert_array_equal(mt.read(tmp_path / f"a{suffix}").data, data)

    def test_shear_survives(self, tmp_path, suffix):
        volume = mt.Volume(voxels(), None, "mm", [[2, 0, 0, 1], [0.6, 1, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]])
        mt.write(tmp_path / f"a{suffix}", volume)
        assert_same(mt.read(tmp_path / f"a{suffix}"), volume)
        if suffix in ITK_SUFFIXES:
            assert read_with_itk(tmp_path / f"a{suffix}").GetOrigin() == (3, 2, 1)


@pytest.mark.parametrize("suffix", WRITE_SUFFIXES)
def test_awkward_names(tmp_path, suffix):
    path = tmp_path / f"Schädel 頭 50% v1.2{suffix.upper()}"
    mt.write(str(path), volume := oblique(voxels()))
    assert_same(mt.read(str(path)), volume)
    assert all(each.name.startswith(path.name) for each in tmp_path.iterdir())


def test_ome_states_the_spacing_for_others(tmp_path):
    mt.write(tmp_path / "a.ome.tif", oblique(voxels(), units="µm"))
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in ("Z", "Y", "X", "XUnit")] == [2.5, 0.75, 0.5, "µm"]
    assert read_with_itk(tmp_path / "a.ome.tif").GetSpacing()[:2] == pytest.approx(
        (0.5e-3, 0.75e-3), rel=1e-5
    )  # TIFF holds a fraction


def test_a_long_axis_makes_nifti_2(tmp_path):
    mt.write(tmp_path / "a.nii", data := voxels((2, 40_000), "uint8"))
    np.testing.assert_array_equal(read_with_another_library(tmp_path / "a.nii"), data)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, error):
    (path := tmp_path / "a.nii").write_text("old")
    with pytest.raises(type(error)), atomic_path(path) as draft:
        draft.write_text("half")
        raise error
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_replacing_keeps_the_link_and_the_mode(tmp_path):
    (real := tmp_path / "real.npy").touch(0o600)
    (link := tmp_path / "link.npy").symlink_to(real)
    mt.write(link, voxels())
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    np.testing.assert_array_equal(np.load(real), voxels())


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.jpg", voxels(), r"a\.jpg: cannot write this type of file; end the name in \.nii\.gz"),
        ("gone/a.nii", voxels(), "its folder does not exist"),
        ("a.nii", voxels() * 1j, r"a\.nii: cannot be written: it holds complex"),
        ("a.nii", np.zeros(4), "at least 2 axes"),
    ],
)
def test_refusals(tmp_path, name, data, message):
    with pytest.raises((ValueError, OSError), match=message):
        mt.write(tmp_path / name, data)
    assert not list(tmp_path.iterdir())


def test_with_data_takes_the_whole_or_one_frame():
    volume = oblique(voxels((2, 4, 5, 6)))
    assert volume.with_data(voxels((2, 4, 5, 6), "f4")).axes == "TZYX"
    assert_same(volume.with_data(voxels()), oblique(voxels()))
    with pytest.raises(ValueError, match="must have the volume's shape"):
        volume.with_data(voxels().T)
