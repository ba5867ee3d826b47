"""What ImageJ, SCIFIO, LSM, Micro-Manager and sets of OME-TIFF state."""

import json
import logging
import struct
import uuid

import numpy as np
import pytest
import tifffile
from files.makers import read_warned, voxels

import napari_maxtree as mt
from napari_maxtree.files.routing import group_paths

DATA = voxels((5, 6, 8), "uint16")
STACK = "ImageJ=1.54g\nimages=5\nslices=5\n"
SCIFIO = "SCIFIO=0.43.3\naxes=X,Y,Z\nimages=5\nslices=5\n"


def described(path, text, data=DATA, resolution=(1, 1), unit="none"):
    options = {"resolution": resolution, "resolutionunit": unit, "photometric": "minisblack"}
    tifffile.imwrite(path, data, description=text, metadata=None, **options)
    return path


@pytest.mark.parametrize(
    ("text", "per_unit", "unit", "spacing", "units", "warning"),
    [
        (f"{STACK}unit=um\nspacing=2", 20_000, "centimeter", (2, 0.5, 0.5), "µm", None),
        (f"{STACK}unit=cm\nspacing=2", 2, "centimeter", (2, 0.5, 0.5), "cm", None),
        (f"{STACK}unit=micron\nspacing=2", 2, "centimeter", (2, 0.5, 0.5), "µm", "marked per cm"),
        (f"{STACK}unit=micron\nspacing=-2", 2, "inch", (2, 0.5, 0.5), "µm", None),
        (f"{STACK}unit=pixel", 10_000, "centimeter", (1, 1, 1), None, None),
        (f"{STACK}unit=inch", 300, "inch", (1, 1, 1), None, None),
        (STACK, 20, "centimeter", (0.5, 0.5, 0.5), "mm", "how far apart"),
        (
            f"{SCIFIO}scales=1.0,1.0,1.0\nunits=pixel,pixel,pixel\nunit=pixel",
            1e4,
            "centimeter",
            (1, 1, 1),
            None,
            None,
        ),
        (
            f"{SCIFIO}scales=0.5,250,2\nunits=micron,nm,micron\nunit=micron",
            2e4,
            "centimeter",
            (2, 0.25, 0.5),
            "µm",
            None,
        ),
        (None, 28.35, "centimeter", (1, 1, 1), None, None),
        (None, 37.795, "centimeter", (1, 1, 1), None, None),
        (None, 95.9866, "inch", (1, 1, 1), None, None),
    ],
)
def test_unit_and_resolution(tmp_path, text, per_unit, unit, spacing, units, warning):
    path = described(tmp_path / "a.tif", text, DATA, (per_unit, per_unit), unit)
    volume = read_warned(path, *filter(None, [warning]))
    assert (volume.axes, volume.spacing, volume.units) == ("ZYX", spacing, units)


@pytest.mark.parametrize("channels", [3, 9])
def test_fijis_channels_stay_channels(tmp_path, channels):
    text = f"ImageJ=1.54g\nimages={channels}\nchannels={channels}\nunit=micron\nspacing=0.5\n"
    assert read_warned(described(tmp_path / "a.tif", text, voxels((channels, 6, 8)))).axes == "CYX"


@pytest.mark.parametrize(
    ("stored", "text", "real"),
    [
        (DATA, "cf=0\nc0=-32768.0\nc1=1.0", (DATA - 32768.0).astype("i2")),
        (DATA.view("i2"), "cf=0\nc0=-32768.0\nc1=1.0", DATA.view("i2")),
        (DATA, "cf=0\nc0=-7\nc1=0.25", (DATA / 4 - 7).astype("f4")),
        (DATA, "cf=0\nc0=-9000\nc1=0.25\nzeroclip=true", (DATA / 4 - 9000).clip(0).astype("f4")),
        (DATA, "cf=7\nc0=1\nc1=2\nc2=3\nc3=4", None),
    ],
)
def test_imagej_calibration(tmp_path, stored, text, real):
    path = described(tmp_path / "a.tif", f"{STACK}{text}\nvunit=HU\n", stored)
    volume = read_warned(path, "not a straight line") if real is None else read_warned(path)
    np.testing.assert_array_equal(volume.data, stored if real is None else real, strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"metadata": None},
        {"ome": True},
    ],
    ids=str,
)
def test_truncation_is_found_without_the_log(tmp_path, options):
    tifffile.imwrite(
        path := tmp_path / "a.tif", voxels((6, 32, 34)), **{"metadata": {"axes": "ZYX"}} | options
    )
    content = path.read_bytes()
    lengths = [len(content) // 4, len(content) // 2]
    if "ome" in options:
        lengths.append(len(content) - 50)
    logging.disable()
    try:
        for length in lengths:
            path.write_bytes(content[:length])
            with pytest.raises(ValueError, match="truncated"):
                mt.read(path)
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"photometric": "miniswhite"}, "white at zero"),
        ({"extratags": [(274, "H", 1, 4, True)]}, "Orientation"),
        ({"colormap": voxels((3, 256), "u2")}, "palette"),
    ],
)
def test_what_others_show_otherwise_is_named(tmp_path, options, warning):
    tifffile.imwrite(tmp_path / "a.tif", plane := voxels((6, 8), "u1"), **options)
    np.testing.assert_array_equal(read_warned(tmp_path / "a.tif", warning).data, plane)


def test_micro_managers_positions_are_series(tmp_path):
    """A header, then each plane's pixels 162 bytes after the start of its directory, and an index."""
    summary = {"MicroManagerVersion": "2", "Frames": 1, "Slices": 5, "Channels": 1, "Positions": 2}
    text = json.dumps(summary | {"PixelSize_um": 0.5, "z-step_um": -2}).encode().ljust(200)
    size = 162 + DATA[0].nbytes + 8
    starts = [240 + size * number for number in range(10)]
    content = struct.pack(
        "<2sH9I", b"II", 42, 240, 54773648, 240 + size * 10, 483765892, 0, 99384722, 0, 2355492, 200
    )
    content += text
    for start, plane in zip(starts, [*DATA, *~DATA], strict=True):
        values = {
            256: 8,
            257: 6,
            258: 16,
            259: 1,
            262: 1,
            273: start + 162,
            277: 1,
            278: 6,
            279: plane.nbytes,
        }
        tags = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in values.items())
        tags += struct.pack("<HHIII", 51123, 2, 8, start + size - 8, (start + size) * (start != starts[-1]))
        content += (struct.pack("<H", 10) + tags).ljust(162, b"\0") + plane.tobytes() + b'{"a":1}\0'
    index = [each for number, start in enumerate(starts) for each in (0, number % 5, 0, number // 5, start)]
    (path := tmp_path / "a_MMStack.tif").write_bytes(content + struct.pack("<52I", 3453623, 10, *index))
    with pytest.raises(ValueError, match="2: position 2 ZYX"):
        mt.read(path)
    volume = read_warned(path, series=2)
    np.testing.assert_array_equal(volume.data, ~DATA)
    assert (volume.spacing, volume.units) == ((2, 0.5, 0.5), "µm")


def ome_set(folder, stem, data, master=None):
    """A file for each plane of time, channel and z. The ``master`` alone has the XML, if there is one."""
    places = list(np.ndindex(data.shape[:3]))
    files = {"{}_t{}_c{}_z{}.ome.tif".format(stem, *place): place for place in places}
    ids = {name: uuid.uuid4().urn for name in (*files, master)}
    sizes = " ".join(f'Size{axis}="{size}"' for axis, size in zip("TCZYX", data.shape, strict=True))
    planes = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" FirstZ="{z}" IFD="0">'
        f'<UUID FileName="{name}">{ids[name]}</UUID></TiffData>'
        for name, (t, c, z) in files.items()
    )
    steps = 'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint8" {sizes} {steps}>{planes}</Pixels>'
    image = f'<Image Name="{stem}">{pixels}</Image>'
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    for name in filter(None, ids):
        body = (
            image if master in (None, name) else f'<BinaryOnly MetadataFile="{master}" UUID="{ids[master]}"/>'
        )
        xml = f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="{ids[name]}">{body}</OME>'
        described(folder / name, xml, data[files[name]]) if name in files else (folder / name).write_text(xml)


@pytest.mark.parametrize("master", [None, "a.companion.ome", "a_t0_c0_z0.ome.tif"])
@pytest.mark.parametrize(("sizes", "axes"), [((3, 1, 1), "TYX"), ((2, 2, 2), "TCZYX")])
def test_a_set_opens_once_from_its_folder_or_any_member(tmp_path, master, sizes, axes):
    ome_set(tmp_path, "a", data := voxels((*sizes, 6, 8), "u1"), master)
    files = sorted(tmp_path.iterdir())
    (dropped,) = group_paths(files)
    for path in (tmp_path, files[0], files[-1], files, dropped):
        volume = read_warned(path)
        np.testing.assert_array_equal(volume.data, data.squeeze())
        assert (volume.axes, volume.spacing[-1]) == (axes, 0.5)
    files[-1].unlink()
    with pytest.raises(ValueError, match="a file of its set is gone"):
        mt.read(tmp_path)


def test_two_sets_in_a_folder_are_series(tmp_path):
    data = voxels((1, 1, 3, 6, 8), "u1")
    ome_set(tmp_path, "a", data)
    ome_set(tmp_path, "b", ~data, "b.companion.ome")
    with pytest.raises(ValueError, match="holds 2 series"):
        mt.read(tmp_path)
    np.testing.assert_array_equal(read_warned(tmp_path, series=2).data, ~data[0, 0])
