import json
import struct
import threading
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import trimesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOGeometry import vtkGLTFReader, vtkOBJReader, vtkSTLReader
from vtkmodules.vtkIOPLY import vtkPLYReader

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.mask.mask import as_it_is, cut_at
from napari_maxtree.mesh.surface import surface

CENTRE = np.array([12.3, 14.6, 16.1])
DEPTHS = 10 - np.linalg.norm(np.moveaxis(np.indices((26, 30, 34)), 0, -1) - CENTRE, axis=-1)
BALL = 4 / 3 * np.pi * 10**3


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def closed(vertices, faces):
    """Vertices in one place are merged, as they are in STL."""
    mesh = trimesh.Trimesh(np.asarray(vertices, np.float32), faces)
    assert mesh.is_watertight and mesh.is_winding_consistent
    return mesh


def solid(image, threshold=None, smoothing=20):
    mesh = surface(as_it_is(image, False) if threshold is None else cut_at(image, threshold), smoothing)
    return closed(mesh.vertices, mesh.faces)


def read_with_vtk(name):
    reader = {"stl": vtkSTLReader, "ply": vtkPLYReader, "obj": vtkOBJReader, "glb": vtkGLTFReader}[
        name[-3:]
    ]()
    reader.SetFileName(name)
    reader.Update()
    data = reader.GetOutput()
    if name.endswith("glb"):
        parts = data.NewIterator()
        parts.InitTraversal()
        data = parts.GetCurrentDataObject()
    faces = vtk_to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return closed(vtk_to_numpy(data.GetPoints().GetData()), faces)


@pytest.mark.parametrize(
    ("image", "threshold"),
    [
        (DEPTHS > 0, None),
        ((DEPTHS > 0) * np.uint8(255), 0),
        (DEPTHS, 0),
        (np.where(DEPTHS < -3, np.nan, np.where(DEPTHS > 3, np.inf, DEPTHS)), 0),
        (np.rint(100 + 40 * DEPTHS).astype(np.int16), 100),
    ],
)
def test_a_ball_is_closed_smooth_and_true(image, threshold):
    ball = solid(image, threshold)
    assert ball.volume == pytest.approx(BALL, rel=0.02)
    assert ball.area == pytest.approx(4 * np.pi * 10**2, rel=0.02)  # voxel steps would add 8%
    np.testing.assert_allclose(ball.center_mass, CENTRE, atol=0.05)


@pytest.mark.parametrize("suffix", ["stl", "ply", "obj", "glb"])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_file_lies_on_its_scan_and_faces_outwards(suffix, mirror):
    scan = SimpleITK.GetImageFromArray(DEPTHS.astype(np.float32))
    scan.SetSpacing((0.5, 0.7, 2))
    scan.SetOrigin((10, -40, 300))
    scan.SetDirection((0.6, -0.8, 0, 0.8, 0.6, 0, 0, 0, mirror))
    SimpleITK.WriteImage(scan, "in.nii")
    assert main(["mesh", "in.nii", f"out.{suffix}", "--threshold", "0"]) == 0
    ball = read_with_vtk(f"out.{suffix}")
    if suffix == "glb":  # in metres, with y up
        ball.vertices = 1000 * ball.vertices[:, [0, 2, 1]] * [1, -1, 1]
    assert ball.volume == pytest.approx(BALL * 0.7, rel=0.02)
    centre = scan.TransformContinuousIndexToPhysicalPoint(CENTRE[::-1].tolist())
    np.testing.assert_allclose(ball.center_mass, centre, atol=0.05)


def test_the_images_edge_closes_it():
    assert solid(np.ones((10, 10, 10))).volume == pytest.approx(1000, rel=0.02)
    half = solid(DEPTHS[:13], 0)
    assert half.bounds[1, 0] == pytest.approx(12.5, abs=0.2)
    assert half.volume == pytest.approx((DEPTHS[:13] > 0).sum(), rel=0.02)


@pytest.mark.parametrize("width", [1, 2])
def test_smoothing_does_not_shrink_a_thin_vessel(width):
    vessel = np.pad(np.ones((width, width, 30)), 2)
    assert solid(vessel, None, 100).volume == pytest.approx(solid(vessel, None, 0).volume, rel=0.03)


@pytest.mark.parametrize("threshold", [1, 2, 4])
def test_noise_is_closed_across_slabs(monkeypatch, threshold):
    monkeypatch.setattr("napari_maxtree.mesh.surface._SLAB_VOXELS", 1)
    noise = np.random.default_rng(0).integers(0, 6, (14, 12, 12))
    noise[3:9] *= threshold != 4
    assert solid(noise, threshold).volume > 0
    assert solid(noise > threshold).volume > 0


def test_each_label_and_a_batch():
    labels = np.zeros((12, 12, 30), np.uint16)
    labels[1:11, 1:11, :10], labels[1:11, 1:11, 10:] = 3, 700
    mt.write("in.nii", mt.Volume(labels))
    assert main(["mesh", "in.nii", "out.stl", "--labels"]) == 0
    volumes = [read_with_vtk(f"out_{label}.stl").volume for label in (3, 700)]
    assert volumes == pytest.approx([1000, 2000], rel=0.02)
    assert main(["mesh", "in.nii", "gone.nii", "--labels", "--output-dir", "out", "--format", "glb"]) == 1
    content = Path("out/in_mesh.glb").read_bytes()
    header = json.loads(content[20 : 20 + struct.unpack_from("<I", content, 12)[0]])
    assert [mesh["name"] for mesh in header["meshes"]] == ["label_3", "label_700"]
    assert main(["mesh", "in.nii", "out.obj", "--labels"]) == 0
    assert [line for line in Path("out.obj").read_text().splitlines() if line[:2] == "o "] == [
        "o label_3",
        "o label_700",
    ]


@pytest.mark.parametrize(
    ("image", "words", "message"),
    [
        (DEPTHS, "out.stl --threshold 50", "no voxel is above the threshold"),
        (DEPTHS, "out.stl --labels", "whole numbers"),
        (DEPTHS, "out.vrml", ".stl, .ply, .obj or .glb"),
        (DEPTHS[12], "out.stl", "3-D"),
        (np.arange(30**3).reshape(30, 30, 30), "out.stl --labels", "too many"),
    ],
)
def test_refusals(capsys, image, words, message):
    np.save("in.npy", image)
    assert main(["mesh", "in.npy", *words.split()]) != 0
    assert message in capsys.readouterr().err
    assert [each.name for each in Path().iterdir()] == ["in.npy"]


def test_progress_and_cancel():
    cancel = threading.Event()
    with pytest.raises(mt.Cancelled):
        surface(cut_at(DEPTHS, 0), 20, progress=lambda done: done > 0.7 and cancel.set(), cancel=cancel)
