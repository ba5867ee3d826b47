"""CZI, HDF5, VTI, named arrays, nibabel's formats, and folders of BMP and JPEG."""

from pathlib import Path

import dask.array
import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from files.makers import SAMPLES, read_warned, voxels
from PIL import Image

import napari_maxtree as mt
from napari_maxtree.base import extras
from napari_maxtree.files import hdf5_arrays, load
from napari_maxtree.files.source import Source

COUNTING = np.arange(120).reshape(4, 5, 6) * 271
DATA = voxels((5, 6, 8), "uint8")


@pytest.mark.parametrize("scene", [0, 1], ids=["zstd0", "zstd1"])
def test_czi_scenes_of_tiles(scene):
    volume = read_warned(SAMPLES / "tiles.czi", "not stitched", series=scene + 1)
    np.testing.assert_array_equal(volume.data, (COUNTING + scene).astype("u2"), strict=True)
    assert (volume.axes, volume.spacing, volume.units) == ("ZYX", (2, 0.75, 0.5), "µm")


def test_czi_in_colour():
    volume = read_warned(SAMPLES / "colour.czi")
    assert (volume.axes, volume.units) == ("TYXS", None)
    np.testing.assert_array_equal(volume.data, [np.arange(90).reshape(5, 6, 3) + time for time in range(2)])


@pytest.mark.parametrize("name", ["text", "base64", "raw", "zlib", "lz4", "lzma_cells"])
def test_vti_as_vtk_writes_and_places_it(name):
    volume = read_warned(SAMPLES / f"{name}.vti")
    np.testing.assert_array_equal(volume.data, (COUNTING - 9000).astype("i2"), strict=True)
    assert list(volume.affine @ [3, 2, 1, 1])[:3] == (
        [10, 3.75, -0.875] if "cells" in name else [9, 3.5, -0.5]
    )
    np.testing.assert_array_equal(read_warned(SAMPLES / f"{name}.vti", series=1).data, volume.data / 2)


def test_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["notes"], file["row"] = "no image", np.zeros((1, 9))
        file.create_dataset("raw/a", data=DATA.astype(">i2")).attrs["element_size_um"] = np.float32(
            [2, 0.7, 0.7]
        )
        file.create_dataset("raw/b", data=DATA.T).attrs["axistags"] = (
            '{"axes": [{"key": "x"}, {"key": "y"}, {"key": "c"}]}'
        )
    with pytest.raises(ValueError, match=r"2 series.*1: /raw/a \(5, 6, 8\) int16"):
        mt.read(tmp_path / "a.h5")
    first, second = (read_warned(tmp_path / "a.h5", series=number) for number in (1, 2))
    np.testing.assert_array_equal(first.data, DATA.astype("i2"), strict=True)
    assert (first.spacing, first.units, second.axes) == ((2, 0.7, 0.7), "µm", "YXC")
    np.testing.assert_array_equal(second.data, DATA.transpose(1, 2, 0))


@pytest.mark.parametrize("large", [False, True])
def test_imaris(tmp_path, monkeypatch, large):
    def state(group, **values):
        group.attrs.update({name: np.frombuffer(str(value).encode(), "S1") for name, value in values.items()})

    data = voxels((2, 3, 5, 6, 8), "u2")
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for level, time, channel in np.ndindex(2, 2, 3):
            part = data[time, channel, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}")
            group.create_dataset("Data", data=np.pad(part, (0, 3)), chunks=(4, 4, 4), compression="gzip")
            state(group, **{f"ImageSize{axis}": size for axis, size in zip("ZYX", part.shape, strict=True)})
        extents = {"ExtMin0": 1, "ExtMax0": 5, "ExtMin1": 0, "ExtMax1": 6, "ExtMin2": -5, "ExtMax2": 5}
        state(file.create_group("DataSetInfo/Image"), Unit="µm", **extents)
        times = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint2": "2020-01-01 10:00:02.500"}
        state(file.create_group("DataSetInfo/TimeInfo"), **times)
    monkeypatch.setattr(hdf5_arrays, "LARGE", data.nbytes - large)
    volume = load(source := Source([tmp_path / "a.ims"]))
    assert isinstance(volume.data, dask.array.Array) == large
    np.testing.assert_array_equal(volume.data, data)
    assert (volume.axes, volume.spacing, volume.units, volume.time_step) == ("TCZYX", (2, 1, 0.5), "µm", 2.5)
    assert list(volume.affine[:3, 3]) == [-4, 0.5, 1.25]
    if large:
        np.testing.assert_array_equal(source.levels[1], data[..., ::2, ::2])


@pytest.mark.parametrize("turned", [False, True])
def test_big_data_viewer(tmp_path, turned):
    data = voxels((2, 5, 6, 8), "u2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"] = [[1.0, 1, 1]]
        for time in range(2):
            file[f"t{time:05}/s00/0/cells"] = data[time].view("i2")
    assert read_warned(tmp_path / "a.h5", "XML").units is None
    shift = "0 1 0 0 1 0 0 0 0 0 1 0" if turned else "1 0 0 10 0 1 0 0 0 0 1 0"
    steps = "".join(
        f"<ViewTransform><affine>{each}</affine></ViewTransform>"
        for each in (shift, "1 0 0 0 0 1 0 0 0 0 4 0")
    )
    (tmp_path / "b.xml").write_text(
        "<SpimData><SequenceDescription><ImageLoader><hdf5>a.h5</hdf5></ImageLoader><ViewSetups><ViewSetup>"
        "<id>0</id><voxelSize><unit>um</unit><size>0.5 0.5 2</size></voxelSize></ViewSetup></ViewSetups>"
        f"</SequenceDescription><ViewRegistrations><ViewRegistration setup='0'>{steps}</ViewRegistration>"
        "</ViewRegistrations></SpimData>"
    )
    for name in ("a.h5", "b.xml", ""):
        volume = read_warned(tmp_path / name, *["registration"] * turned)
        np.testing.assert_array_equal(volume.data, data, strict=True)
        assert (volume.axes, volume.spacing, volume.affine[2, 3]) == (
            "TZYX",
            (2, 0.5, 0.5),
            0 if turned else 5,
        )


def test_npz(tmp_path):
    np.savez_compressed(
        tmp_path / "a.npz", image=DATA, spacing=[2, 1, 0.5], unit="um", notes=np.array([[{}] * 2] * 2)
    )
    volume = read_warned(tmp_path / "a.npz")
    np.testing.assert_array_equal(volume.data, DATA)
    assert (volume.spacing, volume.units) == ((2, 1, 0.5), "µm")


def test_matlabs_third_index_is_the_slice(tmp_path):
    stack = np.dstack(DATA)
    scipy.io.savemat(tmp_path / "old.mat", {"V": stack, "name": "text", "count": 3})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["V"] = stack.T
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for name in ("old.mat", "new.mat"):
        np.testing.assert_array_equal(read_warned(tmp_path / name).data, DATA, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "test.mgz",
        "tiny.mnc",
        "minc1_4d.mnc",
        "minc2_4d.mnc",
        "phantom_varscale.PAR",
        "example4d+orig.BRIK.gz",
        "scaled+tlrc.HEAD",
    ],
)
def test_nibabels_samples_lie_where_nibabel_puts_them(name):
    path = Path(nibabel.__file__).parent / "tests/data" / name
    image, volume = nibabel.load(path), load(Source([path]))
    slowest_first = name.endswith("mnc")
    expected = image.get_fdata() if slowest_first else image.get_fdata().T
    np.testing.assert_allclose(volume.data, expected.squeeze(), rtol=1e-6)
    right, front, up, _ = image.affine @ ([1, 2, 3, 1] if slowest_first else [3, 2, 1, 1])
    assert volume.affine @ [1, 2, 3, 1] == pytest.approx([up, -front, -right, 1])


@pytest.mark.parametrize(("suffix", "mode"), [("bmp", "L"), ("BMP", "RGB"), ("png", "P"), ("jpg", "L")])
def test_slices_with_a_skyscan_log_and_a_preview(tmp_path, suffix, mode):
    for number, plane in enumerate(DATA):
        Image.fromarray(plane).convert(mode).save(tmp_path / f"bone_rec{number:04}.{suffix}")
    Image.fromarray(DATA[0, :3]).save(tmp_path / "preview.tif")
    log = "[Acquisition]\r\nPixel Size (um)=1\r\n[Reconstruction]\r\nPixel Size (um)=9,5\r\n"
    (tmp_path / "bone_rec.log").write_text(f"{log}Result Image Width (pixels)=8\r\n")
    volume = read_warned(tmp_path, "left out preview.tif")
    expected = [Image.open(each).convert("L") for each in sorted(tmp_path.glob(f"*.{suffix}"))]
    np.testing.assert_array_equal(volume.data, expected)
    assert (volume.axes, volume.spacing, volume.units) == ("ZYX", (9.5, 9.5, 9.5), "µm")
    (tmp_path / "bone_rec.log").write_text(f"{log}Result Image Width (pixels)=16\r\n")
    assert read_warned(tmp_path, "left out", "bone_rec.log is not used").units is None


def test_a_volume_is_opened_among_its_side_files(tmp_path):
    mt.write(tmp_path / "a.nii", DATA)
    Image.fromarray(DATA[0]).save(tmp_path / "shot.jpg")
    scipy.io.savemat(tmp_path / "notes.mat", {"table": np.eye(3)})
    (tmp_path / "report.xml").write_text("<report/>")
    np.testing.assert_array_equal(read_warned(tmp_path, "left out shot.jpg").data, DATA)


def test_without_the_extra_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(
        ModuleNotFoundError, match=r"tiles\.czi: CZI needs .* 'formats' extra.* pip install czifile$"
    ):
        mt.read(SAMPLES / "tiles.czi")
