"""TIFF, PNG, folders of slices, .npy and raw."""

import gzip

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from files.makers import voxels
from PIL import Image

import napari_maxtree as mt
from napari_maxtree.files.routing import group_paths

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = voxels((12, 16, 18), "uint16")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"byteorder": ">", "bigtiff": True},
        {"compression": "lzw", "predictor": True},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "packbits", "ome": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"resolution": (72, 72)},
    ],
    ids=str,
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.TIF", DATA, **options)
    volume = mt.read(tmp_path / "a.TIF")
    np.testing.assert_array_equal(volume.data, DATA, strict=True)
    assert (volume.axes, volume.spacing, volume.units) == ("ZYX", (1, 1, 1), None)


def test_stacks_written_a_page_at_a_time(tmp_path):
    first, *others = map(Image.fromarray, DATA)
    first.save(tmp_path / "pillow.tif", save_all=True, append_images=others, compression="tiff_lzw")
    sitk.WriteImage(sitk.GetImageFromArray(DATA), tmp_path / "itk.tif")
    for plane in DATA:
        tifffile.imwrite(tmp_path / "appended.tif", plane, append=True)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(mt.read(path, spacing=1).data, DATA)


@pytest.mark.parametrize(
    ("options", "spacing", "units"),
    [
        ({"imagej": True, "metadata": {"spacing": 3, "unit": "micron"}}, (3, 0.25, 0.5), "µm"),
        ({"imagej": True, "metadata": {"unit": "um"}}, (1, 0.25, 0.5), "µm"),
        ({"imagej": True, "metadata": {"spacing": 3, "unit": "nm", "zunit": "um"}}, (3000, 0.25, 0.5), "nm"),
        ({"imagej": True, "metadata": {"spacing": 3}}, (3, 0.25, 0.5), None),
        ({"metadata": {"spacing": 3, "unit": "um"}}, (3, 0.25, 0.5), "µm"),
        (
            {
                "ome": True,
                "metadata": {
                    "PhysicalSizeX": 2,
                    "PhysicalSizeY": 3,
                    "PhysicalSizeZ": 500,
                    "PhysicalSizeZUnit": "nm",
                },
            },
            (0.5, 3, 2),
            "µm",
        ),
    ],
)
def test_tiff_calibration(tmp_path, options, spacing, units):
    options = options | {"metadata": options["metadata"] | {"axes": "ZYX"}}
    tifffile.imwrite(tmp_path / "a.tif", DATA, resolution=(2, 4), **options)
    volume = mt.read(tmp_path / "a.tif")
    assert (volume.spacing, volume.units) == (spacing, units)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize("axes", ["TYX", "CYX", "TZYX", "ZCYX", "TZCYX", "YXS", "ZYXS"])
def test_tiff_axes(tmp_path, kind, axes):
    data = voxels([{"S": 3, "T": 2}.get(axis, 5) for axis in axes], "uint8")
    tifffile.imwrite(tmp_path / "a.tif", data, metadata={"axes": axes}, **{kind: True})
    volume = mt.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(volume.data, data)
    assert (volume.axes, len(volume.spacing)) == (axes, 2 + ("Z" in axes))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_slices_that_were_saved_with_no_axes(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", DATA, **{kind: True})  # tifffile calls them channels
    with pytest.warns(UserWarning, match="12 channels are taken to be slices"):
        assert mt.read(tmp_path / "a.tif").axes == "ZYX"


@pytest.mark.parametrize(("stated", "axes"), [("QQYX", "TZYX"), ("QQQYX", "TCZYX"), ("XYZ", "ZYX")])
def test_axes_that_are_unnamed_or_reversed(tmp_path, stated, axes):
    data = voxels(range(5, 5 + len(axes)))
    tifffile.imwrite(tmp_path / "a.tif", data, metadata={"axes": stated})
    volume = mt.read(tmp_path / "a.tif")
    assert volume.axes == axes
    np.testing.assert_array_equal(volume.data, data.T if stated == "XYZ" else data)


def test_several_tiff_series(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for step, name in enumerate(("left", "right"), 1):
            sizes = {f"PhysicalSize{axis}": step for axis in "XYZ"}
            tiff.write(DATA // step, metadata={"axes": "ZYX", "Name": name, **sizes})
    with pytest.raises(ValueError, match=r"holds 2 series.*2: right"):
        mt.read(tmp_path / "a.ome.tif")
    volume = mt.read(tmp_path / "a.ome.tif", series=2)
    np.testing.assert_array_equal(volume.data, DATA // 2)
    assert volume.spacing == (2, 2, 2)


@pytest.mark.parametrize("suffix", [".tif", ".PNG"])
def test_a_folder_of_slices_in_natural_order(tmp_path, suffix):
    for number, plane in enumerate(DATA):
        Image.fromarray(plane).save(tmp_path / f"scan 2 z{number}{suffix}")
    (tmp_path / "log.txt").write_text("not a slice")
    (tmp_path / f"._scan 2 z1{suffix}").write_text("left by macOS")
    volume = mt.read(tmp_path, spacing=(3, 2, 1))
    np.testing.assert_array_equal(volume.data, DATA, strict=True)
    assert volume.spacing == (3, 2, 1)
    Image.fromarray(DATA[0, :4]).save(tmp_path / f"preview{suffix}")
    (tmp_path / f"scan 2 z5{suffix}").unlink()
    with (
        pytest.warns(UserWarning, match="left out preview"),
        pytest.warns(UserWarning, match="skip after scan 2 z4"),
    ):
        np.testing.assert_array_equal(mt.read(tmp_path).data, np.delete(DATA, 5, 0))
    Image.fromarray(DATA[0, :4]).save(tmp_path / f"scan 2 z5{suffix}")
    with pytest.raises(ValueError, match=r"z5\.\w+ is \(4, 18\) uint16, but"):
        mt.read(tmp_path)


@pytest.mark.parametrize(
    ("mode", "axes"), [("L", "YX"), ("LA", "YX"), ("RGB", "YXS"), ("RGBA", "YXS"), ("1", "YX")]
)
def test_png(tmp_path, mode, axes):
    image = Image.fromarray(voxels((5, 6, 3), "uint8")).convert(mode)
    image.save(tmp_path / "a.png")
    volume = mt.read(tmp_path / "a.png")
    assert volume.axes == axes
    np.testing.assert_array_equal(volume.data, image.convert("L") if axes == "YX" else image)


def test_files_dropped_together(tmp_path):
    for number in range(3):
        tifffile.imwrite(tmp_path / f"slice{number}.tif", DATA[number])
        tifffile.imwrite(tmp_path / f"stack{number}.tif", DATA)
    mt.write(tmp_path / "pair.nhdr", DATA)
    groups = group_paths(sorted(tmp_path.iterdir()))
    assert [(each[0].stem, len(each)) for each in groups] == [
        ("pair", 1), ("slice0", 3), ("stack0", 1), ("stack1", 1), ("stack2", 1)
    ]  # fmt: skip
    np.testing.assert_array_equal(mt.read(groups[1]).data, DATA[:3])


def test_npy_in_any_order(tmp_path):
    for data in (DATA, DATA.T, DATA.astype(">f4"), DATA > 999):
        np.save(tmp_path / "a.npy", data)
        np.testing.assert_array_equal(mt.read(tmp_path / "a.npy").data, data)


def test_npy_that_looks_like_a_photograph(tmp_path):
    np.save(tmp_path / "a.npy", voxels((40, 50, 3), "uint8"))
    with pytest.warns(UserWarning, match="taken to be colour"):
        assert mt.read(tmp_path / "a.npy").axes == "YXS"


@pytest.mark.parametrize(
    ("name", "dtype", "options"),
    [
        ("foot_18x16x12_uint16.raw", "<u2", {}),
        ("scan2_0.5x0.5x1mm_18X16X12_UINT16_BE.RAW.GZ", ">u2", {}),
        ("a_18x16x12.raw", "<f4", {"dtype": np.float32}),
        ("a.vol", ">u2", {"shape": DATA.shape, "dtype": ">u2", "offset": 5}),
        ("a.img", "<u2", {"shape": DATA.shape, "dtype": "uint16"}),
    ],
)
def test_raw(tmp_path, name, dtype, options):
    content = bytes(options.get("offset", 0)) + DATA.astype(dtype).tobytes()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("GZ") else content)
    np.testing.assert_array_equal(mt.read(tmp_path / name, **options).data, DATA)


@pytest.mark.parametrize("suffix", [".nii", ".mha"])
def test_a_stack_in_micrometres_is_no_patient(tmp_path, suffix):
    for units in "mm", "µm":
        mt.write(tmp_path / f"a{suffix}", mt.Volume(np.zeros((2, 3, 4), np.uint8), (2, 1, 1), units))
        assert mt.read(tmp_path / f"a{suffix}").anatomical == (units == "mm")
