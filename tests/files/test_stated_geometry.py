"""Axes, spacing and place as NIfTI, NRRD, VTK and OME-Zarr state them, and as the user corrects them."""

import json
import pickle

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from files.makers import assert_as_in_itk, oblique, read_warned, read_with_itk, voxels

import napari_maxtree as mt
from napari_maxtree.__main__ import main

DATA = voxels((4, 5, 6), "uint8")
SCANNER = np.diag([-2.0, 2, 3, 1])
TEMPLATE = nibabel.affines.from_matvec(SCANNER[:3, :3], [40, -30, 0])


@pytest.mark.parametrize(("sform", "qform"), [(4, 1), (0, 1), (2, 0), (0, 0)])
def test_a_nifti_output_repeats_its_inputs_forms(tmp_path, sform, qform):
    image = nibabel.Nifti1Image(np.stack([DATA.T] * 2, -1), None)
    image.header.set_qform(SCANNER, qform)
    image.header.set_sform(TEMPLATE, sform)
    image.header["pixdim"][4], image.header["toffset"] = 2.5, 7
    image.to_filename(tmp_path / "a.nii")
    warned = ["disagree, by up to 50"] * bool(sform and qform)
    volume = read_warned(tmp_path / "a.nii", *warned)
    mt.write(tmp_path / "b.nii.gz", volume.with_data(~volume.data))
    before, after = (nibabel.load(tmp_path / name) for name in ("a.nii", "b.nii.gz"))
    np.testing.assert_array_equal(after.affine, before.affine)
    for name in ("sform_code", "qform_code", "pixdim", "toffset", "xyzt_units"):
        np.testing.assert_array_equal(after.header[name], before.header[name])
    first, second = (read_with_itk(tmp_path / name) for name in ("a.nii", "b.nii.gz"))
    assert (first.GetOrigin(), first.GetDirection()) == (second.GetOrigin(), second.GetDirection())
    mt.write(tmp_path / "c.nii", moved := read_warned(tmp_path / "a.nii", *warned, spacing=(1, 2, 4)))
    assert_as_in_itk(moved, read_with_itk(tmp_path / "c.nii"))


def test_an_sform_that_disagrees_with_pixdim(tmp_path):
    image = nibabel.Nifti1Image(DATA.T, None)
    image.header.set_zooms((0.8, 0.8, 2))
    image.header.set_sform(np.eye(4), 1)
    image.to_filename(tmp_path / "a.nii")
    assert read_warned(tmp_path / "a.nii", "pixdim says 2 × 0.8 × 0.8").spacing == (1, 1, 1)


@pytest.mark.parametrize(
    ("fields", "spacing", "origin", "units"),
    [
        ('spacings: 500 500 2\nunits: "nm" "nm" "um"', (2000, 500, 500), (0, 0, 0), "nm"),
        (
            'space: LPS\nspace directions: (5,0,0) (0,0,1) (0,3,0)\nspace units: "mm" "mm" "cm"',
            (3, 10, 5),
            (0, 0, 0),
            "mm",
        ),
        ("axis mins: 0 0 1\naxis maxs: 3 10 13\ncenters: cell cell cell", (3, 2, 0.5), (2.5, 1, 0.25), "mm"),
        ("axis mins: 0 0 1\naxis maxs: 5 8 10\ncenterings: node node node", (3, 2, 1), (1, 0, 0), "mm"),
    ],
)
def test_nrrd_units_and_extents(tmp_path, fields, spacing, origin, units):
    header = f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 6 5 4\nencoding: raw\n{fields}\n0008|0060:=CT\n\n"
    (tmp_path / "a.nrrd").write_bytes(header.encode() + DATA.tobytes())
    volume = read_warned(tmp_path / "a.nrrd")
    assert (volume.spacing, tuple(volume.affine[:3, 3]), volume.units) == (spacing, origin, units)
    assert volume.with_data(~DATA).modality == "CT"


def test_vtk_with_an_empty_section(tmp_path):
    header = (
        "# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 6 5 4\nCELL_DATA 60\n"
    )
    header += "POINT_DATA 120\nSCALARS v unsigned_char\nLOOKUP_TABLE default\n"
    (tmp_path / "a.vtk").write_bytes(header.encode() + DATA.tobytes())
    np.testing.assert_array_equal(read_warned(tmp_path / "a.vtk").data, DATA)


def ome_zarr(path, arrays, image, **options):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    for level, data in enumerate(arrays):
        group.create_array(str(level), data=data, **options)
    group.attrs["multiscales"] = [image]
    return path


def levels(*transformations):
    return [
        {"path": str(level), "coordinateTransformations": each} for level, each in enumerate(transformations)
    ]


def space(names):
    return [{"name": name, "type": "space", "unit": "micrometer"} for name in names]


def test_zarr_axes_go_by_name_and_a_level_knows_its_scale(tmp_path):
    scales = ([{"type": "scale", "scale": [0.5 * by, 0.6 * by, 3]}] for by in (1, 2))
    path = ome_zarr(
        tmp_path / "a.zarr", [DATA.T, DATA.T[::2, ::2]], {"axes": space("xyz"), "datasets": levels(*scales)}
    )
    for opened, by in ((path, 1), (path / "1", 2)):
        volume = read_warned(opened)
        np.testing.assert_array_equal(volume.data, DATA[:, ::by, ::by])
        assert (volume.spacing, volume.units) == ((3, 0.6 * by, 0.5 * by), "µm")


def test_zarr_0_6_and_unknown_transformations(tmp_path):
    steps = [
        {"type": "scale", "scale": [1, 2, 0.5, 0.5]},
        {"type": "translation", "translation": [0, 1, 2, 3]},
    ]
    systems = [
        {"name": "other", "axes": space("abcd")},
        {"name": "w", "axes": [{"name": "c"}, *space("zyx")]},
    ]
    for more in ([], [{"type": "rotation", "path": "turn"}]):
        sequence = {"type": "sequence", "output": {"name": "w"}, "transformations": steps + more}
        image = {"coordinateSystems": systems, "datasets": levels([sequence])}
        volume = read_warned(ome_zarr(tmp_path / "a.zarr", [DATA[None]], image), *["'rotation'"] * len(more))
        assert (volume.axes, volume.spacing, tuple(volume.affine[:3, 3])) == (
            "CZYX",
            (2, 0.5, 0.5),
            (1, 2, 3),
        )


def test_nested_chunks_that_the_array_does_not_mention(tmp_path):
    (root := tmp_path / "a.zarr").mkdir()
    zarr.open_group(root, mode="w", zarr_format=2).create_group("OME")
    (root / "OME/METADATA.ome.xml").write_text("<OME/>")  # as bioformats2raw leaves it
    nested = {"name": "v2", "separator": "/"}
    ome_zarr(root / "0", [DATA[None, None]], {"datasets": [{"path": "0"}]}, chunk_key_encoding=nested)
    stated = json.loads((root / "0/0/.zarray").read_text())
    del stated["dimension_separator"]
    (root / "0/0/.zarray").write_text(json.dumps(stated))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(read_warned(root).data))[0, 0], DATA)


def test_the_user_names_the_axes(tmp_path):
    metadata = {"axes": "TYX", "unit": "um", "spacing": 3, "finterval": 2}
    tifffile.imwrite(path := tmp_path / "a.tif", DATA, imagej=True, resolution=(2, 4), metadata=metadata)
    volume = read_warned(path, axes="zyx")
    assert (volume.axes, volume.spacing, volume.units, volume.time_step) == (
        "ZYX",
        (3, 0.25, 0.5),
        "µm",
        None,
    )
    turned = read_warned(path, axes="XYZ", spacing=(3, 2, 1), units="nanometers")
    np.testing.assert_array_equal(turned.data, DATA.T)
    assert (turned.axes, turned.spacing, turned.units) == ("ZYX", (3, 2, 1), "nm")
    for wrong in ("YX", "ZZX", "ZYQ", "", 3):
        with pytest.raises(
            ValueError, match=r"axes must be 3 letters for its shape \(4, 5, 6\), read as TYX"
        ):
            mt.read(path, axes=wrong)
    assert main(["distance", str(path), str(tmp_path / "b.npy"), "--axes", "ZYX", "--units", "mm"]) == 0
    assert (mt.read(tmp_path / "b.npy").axes, mt.read(tmp_path / "b.npy").units) == ("ZYX", "mm")


def test_renaming_time_keeps_the_place(tmp_path):
    mt.write(tmp_path / "a.nii", volume := oblique(np.stack([DATA] * 2)))
    renamed = read_warned(tmp_path / "a.nii", axes="CZYX")
    assert renamed.axes == "CZYX"
    np.testing.assert_allclose(renamed.affine, volume.affine, atol=1e-5)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nrrd", ".mha", ".tif", ".npy"])
def test_types_carry_no_byte_order(tmp_path, suffix):
    mt.write(tmp_path / f"a{suffix}", voxels())
    data = mt.read(tmp_path / f"a{suffix}").data
    assert (data.dtype.byteorder, memoryview(data).format, data.flags.writeable) == ("=", "h", True)
