"""Exports against their specifications, as other libraries read them."""

import csv
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import trimesh

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.segments import Segment, with_segments

ROD = np.pad(np.ones((30, 4, 4), np.uint8), 3)  # from the feet to the head
MIDDLE = 4.5, 4.5, 17.5


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("unit", "metres"), [("mm", 1e-3), ("µm", 1e-6), ("nm", 1e-9)])
def test_swc_is_in_micrometres_and_glb_in_metres_with_the_head_up(unit, metres):
    analysis = mt.analyse(mt.Volume(ROD, 2, unit))
    analysis.network.save("a.swc")
    assert np.ptp(np.loadtxt("a.swc")[:, 4]) == pytest.approx(
        analysis.network.totals()["length"] * metres * 1e6, rel=0.01
    )
    analysis.mesh.save("a.glb")
    mesh = trimesh.load("a.glb").to_mesh()
    assert mesh.extents / metres == pytest.approx([8, 60, 8], rel=0.15)
    assert mesh.bounds.mean(axis=0) / metres == pytest.approx([9, 35, -9], abs=0.1)


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha"])
def test_models_lie_on_a_scan_in_micrometres_as_itk_places_it(name):
    import vtk

    mt.write(name, mt.Volume(ROD, 2, "µm"))
    wanted = SimpleITK.ReadImage(name).TransformContinuousIndexToPhysicalPoint(MIDDLE)
    for kind in "stl", "ply", "obj":
        assert not main(["mesh", name, f"a.{kind}"])
        assert trimesh.load(f"a.{kind}").bounds.mean(axis=0) == pytest.approx(wanted, rel=0.01)
        assert b"SPACE=LPS" in Path(f"a.{kind}").read_bytes()[: 80 if kind == "stl" else 200]
    assert not main(["network", name, "a.vtk"])
    (reader := vtk.vtkPolyDataReader()).SetFileName("a.vtk")
    reader.Update()
    assert reader.GetOutput().GetCenter() == pytest.approx(wanted, rel=0.1)


def test_no_name_splits_a_row_and_units_are_plain():
    mt.analyse(mt.Volume(ROD, 2, "µm")).network.save("a.csv", file='a\r=1\n",b')
    with Path("a.csv").open(newline="", encoding="ascii") as file:
        assert [(row["file"], row["length_unit"]) for row in csv.DictReader(file)] == [('a\r=1\n",b', "um")]


def test_what_a_format_cannot_hold_gets_a_warning():
    far = np.diag([0.01, 0.01, 0.01, 1])
    far[:3, 3] = 1e6
    cases = {
        "the unit 寸": lambda: mt.write("a.mha", mt.Volume(ROD, 1, "寸")),
        "segments' names": lambda: mt.write(
            "a.nii", with_segments(mt.Volume(ROD), [Segment(1, "a", "#ffffff")])
        ),
        "taken to be mm": lambda: mt.analyse(ROD).mesh.save("a.glb"),
        "SWC is in micrometres": lambda: mt.analyse(ROD).network.save("a.swc"),
        "collapse": lambda: mt.analyse(mt.Volume(ROD, None, "µm", far)).mesh.save("a.stl"),
    }
    for words, write in cases.items():
        with pytest.warns(UserWarning, match=words):
            write()
    with pytest.raises(ValueError, match="plainer"):
        mt.write(" a.mhd", ROD)
