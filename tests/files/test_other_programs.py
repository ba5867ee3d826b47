"""Segmentations, points and odd images as other programs write them."""

import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image, ImageCms
from pydicom import uid

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.segments import segments_of
from napari_maxtree.files.placing import on_grid
from napari_maxtree.separation.marks_file import read_marks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dataset(**elements):
    made = pydicom.Dataset()
    made.update(elements)
    return made


def save(made, path):
    made.SOPInstanceUID = uid.generate_uid()
    made.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)


def save_segmentation(scan, frames, kind="BINARY", states_spacing=True, colour=(0, 0, 0)):
    """``frames`` are a segment's number, a slice's index and its pixels."""
    steps = scan.affine[2::-1, :3]
    measures = dataset(PixelSpacing=list(scan.spacing[1:]), SliceThickness=scan.spacing[0])
    if states_spacing:
        measures.SpacingBetweenSlices = scan.spacing[0]
    directions = (
        np.concatenate([steps[:, 2] / scan.spacing[2], steps[:, 1] / scan.spacing[1]]).round(8).tolist()
    )
    pixels, bits = np.array([each for *_, each in frames], np.uint8), 1 if kind == "BINARY" else 8
    groups = [
        dataset(
            SegmentIdentificationSequence=[dataset(ReferencedSegmentNumber=number)],
            PlanePositionSequence=[
                dataset(ImagePositionPatient=(scan.affine @ [at, 0, 0, 1])[2::-1].round(2).tolist())
            ],
        )
        for number, at, _ in frames
    ]
    names = {1: "artery", 2: "vein"}
    made = dataset(
        SOPClassUID=uid.SegmentationStorage,
        Modality="SEG",
        SegmentationType=kind,
        NumberOfFrames=len(frames),
        SegmentSequence=[
            dataset(SegmentNumber=n, SegmentLabel=name, RecommendedDisplayCIELabValue=list(colour))
            for n, name in names.items()
        ],
        SharedFunctionalGroupsSequence=[
            dataset(
                PixelMeasuresSequence=[measures],
                PlaneOrientationSequence=[dataset(ImageOrientationPatient=directions)],
            )
        ],
        PerFrameFunctionalGroupsSequence=groups,
        Rows=pixels.shape[1],
        Columns=pixels.shape[2],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=bits,
        BitsStored=bits,
        HighBit=bits - 1,
        PixelRepresentation=0,
    )
    if kind == "FRACTIONAL":
        made.MaximumFractionalValue = 200
    content = (np.packbits(pixels, bitorder="little") if bits == 1 else pixels).tobytes()
    made.add_new("PixelData", "OB", content + bytes(len(content) % 2))
    save(made, "seg.dcm")


def oblique_scan(rng, shape=(30, 7, 9)):
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [np.linalg.qr(rng.normal(size=(3, 3)))[0] * [1.25, 0.5, 0.75], rng.normal(size=3) * 99]
    )
    return mt.Volume(rng.integers(0, 250, shape).astype(np.uint8), None, "mm", affine)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
@pytest.mark.parametrize("seed", range(4))
def test_a_dicom_segmentation_lands_on_its_scan_without_its_empty_frames(kind, seed):
    scan = oblique_scan(rng := np.random.default_rng(seed))
    labels = rng.integers(0, 3, scan.data.shape) * (rng.random((30, 1, 1)) < 0.4)
    used = rng.permutation(np.flatnonzero(labels.any(axis=(1, 2))))
    full = 200 if kind == "FRACTIONAL" else 1
    frames = [(number, at, full * (labels[at] == number)) for at in used for number in (1, 2)]
    save_segmentation(
        scan, [(1, at, labels[at]) for at in used] if kind == "LABELMAP" else frames, kind, seed % 2
    )
    found = mt.read("seg.dcm")
    np.testing.assert_array_equal(on_grid(found, scan, "", pytest.fail), labels)
    assert [each.name for each in segments_of(found)] == ["artery", "vein"]


def test_overlapping_segments_and_their_colours():
    large, small = np.ones((7, 9)), np.eye(7, 9)
    to_lab = ImageCms.buildTransform(
        ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB"), "RGB", "LAB"
    )
    grey = ImageCms.applyTransform(Image.new("RGB", (1, 1), (120, 120, 120)), to_lab).getpixel((0, 0))[0]
    save_segmentation(
        oblique_scan(np.random.default_rng(0)),
        [(1, 3, large), (2, 3, small)],
        colour=(257 * grey, 32896, 32896),
    )
    with pytest.warns(UserWarning, match="overlap in 7 voxels"):
        np.testing.assert_array_equal(mt.read("seg.dcm").data[0], 1 + small)
    assert mt.read("seg.dcm", series=1).data.all()
    assert segments_of(mt.read("seg.dcm", series=2))[0].rgb == pytest.approx([120 / 255] * 3, abs=0.01)


def test_a_structure_set_is_refused_by_its_name():
    save(dataset(SOPClassUID=uid.RTStructureSetStorage, Modality="RTSTRUCT"), "a.dcm")
    with pytest.raises(ValueError, match=r"only RT Structure Set \(RTSTRUCT\); export its contours"):
        mt.read("a.dcm")


@pytest.mark.parametrize("keys", ["zyxc", "cxyz", "txzyc"])
def test_ilastiks_axes_and_sizes(keys):
    sizes, lengths = {"z": 3.0, "y": 0.4, "x": 0.2}, {"z": 5, "y": 11, "x": 12, "c": 2, "t": 1}
    tags = json.dumps({"axes": [{"key": key, "resolution": sizes.get(key, 0)} for key in keys]})
    for more in {"axis_units": json.dumps(dict.fromkeys(sizes, "um"))}, {"element_size_um": [3, 0.4, 0.2]}:
        with h5py.File("a.h5", "w") as file:
            stated = tags if "axis_units" in more else json.dumps({"axes": [{"key": key} for key in keys]})
            file.create_dataset("a", [lengths[key] for key in keys], "u1").attrs.update(more, axistags=stated)
        assert (mt.read("a.h5").spacing, mt.read("a.h5").units) == ((3, 0.4, 0.2), "µm")
    with h5py.File("a.h5", "w") as file:
        file["data"] = np.zeros((1, 5, 11, 12, 2), "u1")
    with pytest.warns(UserWarning, match="axes"):
        assert mt.read("a.h5").axes == "TZYXC"


@pytest.mark.parametrize(
    ("bits", "greys"), [(1, [0, 255]), (4, [0, 255]), (8, [0, 255]), (4, range(16)), (8, range(256))]
)
def test_a_grey_bmp_of_any_depth(bits, greys):
    indices = np.random.default_rng(0).integers(0, len(greys), (5, 32), np.uint8)
    rows = np.packbits(np.unpackbits(indices[::-1, :, None], axis=2)[..., 8 - bits :]).tobytes()
    palette = b"".join(bytes([grey] * 3 + [0]) for grey in greys)
    info = struct.pack("<I2i2H6I", 40, 32, 5, 1, bits, 0, len(rows), 0, 0, len(greys), 0)
    Path("a.bmp").write_bytes(b"BM" + struct.pack("<3I", 0, 0, 54 + len(palette)) + info + palette + rows)
    np.testing.assert_array_equal(mt.read("a.bmp").data, np.array(greys)[indices])


@pytest.mark.parametrize(("dots", "spacing"), [(96, 1), (4, 0.25)])
def test_a_resolution_with_no_unit(dots, spacing):
    tifffile.imwrite("a.tif", np.zeros((4, 5), "u1"), resolution=(dots, dots), resolutionunit="none")
    assert mt.read("a.tif").spacing == (spacing, spacing)


def test_an_aborted_nd2_says_what_it_lacks(shared_data):
    content, key = (
        (shared_data / "formats/nd2/cluster.nd2").read_bytes(),
        "uiSequenceCount\0".encode("utf-16-le"),
    )
    Path("a.nd2").write_bytes(content.replace(key + b"\x1e\0", key + b"\x1b\0"))
    with pytest.warns(UserWarning, match="3 of its 30 frames"):
        mt.read("a.nd2")


@pytest.mark.parametrize(
    "flags", ["filter a.tif b.tif --connectivity 6", "mesh a.tif b.stl", "label a.tif b.tif --spacing 3,1,1"]
)
def test_an_error_names_channels_that_may_be_slices(flags, capsys):
    tifffile.imwrite("a.tif", np.ones((4, 8, 8), "u2"), imagej=True, metadata={"mode": "composite"})
    assert main(flags.split()) == 1
    assert "4 planes are read as channels, and --axes ZYX" in capsys.readouterr().err


@pytest.mark.parametrize("space", ["LPS", "RAS"])
@pytest.mark.parametrize("units", ["mm", "µm"])
def test_slicers_points_are_placed_as_itk_places_the_scan(space, units):
    import SimpleITK

    scan = oblique_scan(np.random.default_rng(1))
    mt.write("a.nii", mt.Volume(scan.data, None, units, scan.affine))
    voxels, signs = (
        {"Keep-1": (20, 1, 8), "F remove": (0, 6, 2)},
        (1, 1, 1) if space == "LPS" else (-1, -1, 1),
    )
    image = SimpleITK.ReadImage("a.nii")
    points = {
        name: np.multiply(image.TransformIndexToPhysicalPoint(each[::-1]), signs).tolist()
        for name, each in voxels.items()
    }
    listed = [{"label": name, "position": at} for name, at in points.items()] + [
        {"positionStatus": "undefined"}
    ]
    Path("a.mrk.json").write_text(
        json.dumps({"markups": [{"coordinateSystem": space, "controlPoints": listed}]})
    )
    lines = (f"1,{x},{y},{z},0,0,0,1,1,1,0,{name},," for name, (x, y, z) in points.items())
    Path("a.fcsv").write_text(
        "\n".join(["# Markups fiducial file version = 4.11", f"# CoordinateSystem = {space}", *lines])
    )
    for file in "a.mrk.json", "a.fcsv":
        assert [(*mark.voxels, mark.keep) for mark in read_marks(file, mt.read("a.nii"))] == list(
            zip(voxels.values(), (True, False), strict=True)
        )


@pytest.mark.parametrize(("step", "in_table"), [(1, 1), (0.25, 0.25), (0.25, 1)])
def test_fijis_points_count_slices_from_one_and_may_be_calibrated(step, in_table):
    scan = mt.Volume(np.arange(500).reshape(5, 10, 10), (1, step, step))
    rows = [
        f"{n + 1},0,{scan.data[at]},{at[2] * in_table},{at[1] * in_table},{at[0] + 1},keep"
        for n, at in enumerate([(4, 2, 1), (0, 1, 2)])
    ]
    Path("a.csv").write_text("\n".join([" ,Area,Mean,X,Y,Slice,Kind", *rows]))
    assert [mark.voxels for mark in read_marks("a.csv", scan)] == [((4, 2, 1),), ((0, 1, 2),)]
    with pytest.raises(ValueError, match="Fiji"):
        read_marks("a.csv", mt.Volume(scan.data + 1000, 0.5))
