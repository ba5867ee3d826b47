import csv
from pathlib import Path

import morphio
import networkx
import numpy as np
import pytest
import vessel_shapes as shapes
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkPolyDataReader

import napari_maxtree as mt
from napari_maxtree.__main__ import main

# Mirrored, with its axes swapped, away from the origin.
AFFINE = np.array([[0, 0, 0.5, 10], [0, 0.5, 0, -20], [0.5, 0, 0, 30], [0, 0, 0, 1]])
# A ring with a tail at each side: four branches and a loop.
CURVES = [*shapes.ring(20), shapes.line((0, 0, 11), (0, 0, 31)), shapes.line((0, 0, -11), (0, 0, -41))]
MASK, AXIS = shapes.drawn(CURVES, 2.2, (1, 1, 1), 0)
TIPS = (AXIS[[1199, -1]] @ AFFINE[:3, :3].T + AFFINE[:3, 3])[:, ::-1]


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mt.write("in.nrrd", mt.Volume(MASK * np.uint8(200), units="mm", affine=AFFINE))
    return mt.centrelines(mt.read("in.nrrd"))


def rows_of(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_holds_the_tips(points):
    assert np.linalg.norm(np.array(points, float)[:, None] - TIPS, axis=2).min(axis=0).max() < 0.4


def read_vtk(name):
    reader = vtkPolyDataReader()
    reader.SetFileName(name)
    reader.Update()
    return reader.GetOutput()


def test_csv(network, capsys):
    assert main(["network", "in.nrrd", "out.csv", "--threshold", "100"]) == 0
    rows = rows_of("out.csv")
    assert [float(row["length"]) for row in rows] == network.branches["length"].tolist()
    assert_holds_the_tips([[row[f"end_{axis}"] for axis in "xyz"] for row in rows])
    recipe = f"napari-maxtree network --threshold 100 --prune {network.prune}"
    assert list(rows[0].items())[-11:-7] == [
        ("length_unit", "mm"),
        ("file", "in.nrrd"),
        ("frame", ""),
        ("recipe", recipe),
    ]
    assert "branches 4, junctions 2, ends 2, loops 1" in capsys.readouterr().out


def test_graphml(network):
    network.save("out.graphml", file="a\x01<b>")
    graph = networkx.read_graphml("out.graphml", force_multigraph=True)
    assert sorted(degree for _, degree in graph.degree) == [1, 1, 3, 3]
    assert graph.size(weight="length") == pytest.approx(network.totals()["length"])
    assert_holds_the_tips([[node[axis] for axis in "xyz"] for node in graph.nodes.values()])


def test_swc_opens_a_loop_and_loses_no_length(network):
    network.save("out.swc", file="two\nlines")
    morphio.set_maximum_warnings(0)
    cell = morphio.Morphology("out.swc", morphio.Option.allow_unifurcated_section_change)
    assert len(cell.root_sections) == 1
    assert shapes.length_of([each.points for each in cell.sections]) == pytest.approx(
        1000 * network.totals()["length"]
    )
    assert np.median(cell.diameters) == pytest.approx(2200, rel=0.1)
    assert_holds_the_tips(cell.points / 1000)
    (loop,) = (line.split() for line in Path("out.swc").read_text().splitlines() if line.startswith("# loop"))
    samples = np.loadtxt("out.swc")
    np.testing.assert_allclose(samples[int(loop[3]) - 1, 2:5], samples[int(loop[6]) - 1, 2:5])
    assert (samples[:, 6] < samples[:, 0]).all()


def test_vtk(network):
    network.save("out.vtk")
    data = read_vtk("out.vtk")
    points = vtk_to_numpy(data.GetPoints().GetData())
    offsets, ids = (
        vtk_to_numpy(each)
        for each in (data.GetLines().GetOffsetsArray(), data.GetLines().GetConnectivityArray())
    )
    lengths = [shapes.length_of([points[line]]) for line in np.split(ids, offsets[1:-1])]
    np.testing.assert_allclose(lengths, network.branches["length"])
    np.testing.assert_allclose(vtk_to_numpy(data.GetCellData().GetArray("length")), lengths)
    assert np.median(vtk_to_numpy(data.GetPointData().GetArray("radius"))) == pytest.approx(1.1, rel=0.1)
    assert_holds_the_tips(points)


@pytest.mark.parametrize("fraction", [0, 0.002, 0.4])
def test_every_format_takes_nothing_specks_and_noise_in_2d(network, fraction):
    noise = mt.centrelines(np.random.default_rng(0).random((40, 40)) < fraction)
    for suffix in ("csv", "graphml", "swc", "vtk"):
        noise.save(f"out.{suffix}")
    graph, totals = networkx.read_graphml("out.graphml", force_multigraph=True), noise.totals()
    assert len(rows_of("out.csv")) == read_vtk("out.vtk").GetNumberOfLines() == graph.size() == len(noise)
    swc = Path("out.swc").read_text()
    assert swc.count(" -1\n") == networkx.number_connected_components(graph) == totals["components"]
    assert swc.count("# loop") == totals["loops"]


def test_the_other_outputs(network):
    region = np.zeros(MASK.shape, np.uint8)
    region[..., :20] = 1
    mt.write("region.npy", mt.Volume(region))
    start, stop = (",".join(map(str, AXIS[at])) for at in (1199, -1))
    flags = f"--totals t.csv --region region.npy --skeleton s.nrrd --path {start} {stop} --profile p.csv"
    assert main(f"network in.nrrd out.vtk --also swc {flags}".split()) == 0
    np.testing.assert_array_equal(mt.read("s.nrrd").data, network.skeleton)
    assert float(rows_of("t.csv")[0]["length"]) == network.totals(region)["length"]
    assert float(rows_of("p.csv")[-1]["distance"]) == pytest.approx(
        (50 + 11 * np.pi) / 2, rel=0.05
    )  # it rounds the corners
    assert Path("out.swc").exists()


def test_a_batch_of_frames_goes_on_past_a_bad_file(network, capsys):
    mt.write("=series.nii", mt.Volume(np.stack([MASK, 0 * MASK, MASK]).astype(np.uint8), axes="TZYX"))
    Path("bad.nii").write_text("not a scan")
    assert main(["network", "in.nrrd", "bad.nii", "=series.nii", "--output-dir", "out", "--also", "swc"]) == 1
    assert "failed: bad.nii" in capsys.readouterr().err
    assert [(row["file"], row["frame"], row["branches"]) for row in rows_of("out/totals.csv")] == [
        ("in.nrrd", "", "4"),
        ("'=series.nii", "T=0", "4"),
        ("'=series.nii", "T=1", "0"),
        ("'=series.nii", "T=2", "4"),
    ]
    assert len(rows_of("out/=series_network.csv")) == 8
    assert Path("out/=series_network_T2.swc").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("out.txt", "must end in .csv, .graphml, .swc or .vtk"),
        ("old.csv", "--overwrite"),
        ("old.swc --also csv", "--overwrite"),
        ("out.csv --totals out.csv", "same name"),
        ("out.csv --skeleton in.nrrd --overwrite", "is an input"),
        ("out.csv --path 1,2 3,4", "3 indices"),
        ("out.csv --profile p.csv", "--path"),
        ("", "one input and one output"),
    ],
)
def test_refusals_write_nothing(network, capsys, words, message):
    Path("old.csv").write_text("mine")
    assert main(["network", "in.nrrd", *words.split()]) != 0
    assert message in capsys.readouterr().err
    assert sorted(each.name for each in Path().iterdir()) == ["in.nrrd", "old.csv"]
    assert Path("old.csv").read_text() == "mine"
