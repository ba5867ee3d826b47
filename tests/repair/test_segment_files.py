"""Segments in 3D Slicer's files, in tables and in meshes; second files by their geometry; references."""

import csv
from dataclasses import replace

import nrrd
import numpy as np
import pytest
import SimpleITK
import trimesh

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.segments import Segment, segments_of
from napari_maxtree.files.placing import on_grid
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, save_workspace

AFFINE = np.array([[0, -1, 0, 5], [0, 0, 1.5, 2], [2, 0, 0, -3], [0, 0, 0, 1]])
SEGMENTS = (
    Segment(2, "=left/a\\n", "#102030"),
    Segment(3, "veine porte µ", "#ff0000"),
    Segment(4, "empty", "#00ff00"),
)
PLACE = {"space": "left-posterior-superior", "space origin": np.zeros(3)}


def rows_in(name):
    with open(name, encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


@pytest.fixture
def labels(tmp_path, monkeypatch, level):
    """The mask of work.maxtree: three rods, of which two are named and one is shortened."""
    monkeypatch.chdir(tmp_path)
    labels = np.zeros((9, 24, 40), np.uint8)
    for label in 1, 2, 3:
        labels[3:6, 7 * label - 5 : 7 * label - 2, 3:37] = label
    volume = mt.Volume(100 * (labels > 0).astype(np.uint8), affine=AFFINE, units="mm")
    corrections = [Correction.of("name", each, labels == each) for each in (2, 3)]
    corrections.append(Correction.of("erase", 0, erased := (labels == 3) & (np.arange(40) > 20)))
    recipe = replace(level(50), segments=SEGMENTS, corrections=tuple(corrections))
    save_workspace("work.maxtree", Workspace(StoredImage("a", checksum(volume.data), volume=volume), recipe))
    mt.write("scan.nrrd", volume)
    return labels * ~erased


def test_other_readers_find_our_segments_and_we_find_them_again(labels):
    assert not main(["segment", "work.maxtree", "out.seg.nrrd"])
    image = SimpleITK.ReadImage("out.seg.nrrd")
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), labels)
    assert image.GetOrigin() == SimpleITK.ReadImage("scan.nrrd").GetOrigin()
    fields = {key: image.GetMetaData(f"Segment2_{key}") for key in ("Name", "Color", "LabelValue", "Extent")}
    assert fields == {
        "Name": "veine porte µ",
        "Color": "1 0 0",
        "LabelValue": "3",
        "Extent": "3 20 16 18 3 5",
    }
    assert image.GetMetaData("Segment1_Name") == SEGMENTS[0].name
    assert segments_of(mt.read("out.seg.nrrd"))[1:] == SEGMENTS
    ours, again = mt.analyse("work.maxtree"), mt.analyse("out.seg.nrrd")
    for name, values in dict(ours.segments).items():
        np.testing.assert_array_equal(again.segments[name], values)


def test_tables_and_meshes_have_each_segment(labels):
    assert not main(["network", "work.maxtree", "b.csv", "--segments", "s.csv"])
    assert not main(["measure", "work.maxtree", "o.csv"])
    names = ["unnamed", f"'{SEGMENTS[0].name}", "veine porte µ"]
    for table in "b.csv", "o.csv":
        assert sorted(row["segment"] for row in rows_in(table)) == sorted(names)
    rows = rows_in("s.csv")
    assert [(row["segment"], float(row["volume"])) for row in rows] == list(
        zip([*names, "empty"], [3.0 * np.count_nonzero(labels == each) for each in (1, 2, 3, 4)], strict=True)
    )
    assert not main([*rows[0]["recipe"].split()[1:], "scan.nrrd", "again.csv", "--segments", "s2.csv"])
    assert [row["length"] for row in rows_in("s2.csv")] == [row["length"] for row in rows]

    for name in "m.glb", "m.stl":
        assert not main(["mesh", "work.maxtree", name])
    parts = trimesh.load("m.glb").geometry
    assert set(parts) == {"unnamed", "left_a_n", "veine_porte_µ"}
    assert parts["veine_porte_µ"].visual.material.baseColorFactor.tolist() == [255, 0, 0, 255]
    assert trimesh.load("m_veine_porte_µ.stl").volume == pytest.approx(float(rows[2]["volume"]), rel=0.25)


def test_a_reference_gives_both_overlaps_and_both_totals(labels, capsys):
    reference = mt.Volume((labels == 1)[:, :12].astype(np.uint8), affine=AFFINE, units="mm")
    mt.write("one.seg.nrrd", reference)
    assert not main(["segment", "work.maxtree", "out.nrrd", "--reference", "one.seg.nrrd"])
    said, ours = capsys.readouterr().out, mt.centrelines(labels, (2, 1, 1.5))
    dice = 2 * reference.data.sum() / (reference.data.sum() + np.count_nonzero(labels))
    covered = (labels[ours.skeleton] == 1).mean()
    assert (
        f"Dice {dice:.3f}, centreline Dice {2 * covered / (covered + 1):.3f}, against one.seg.nrrd." in said
    )
    assert ["Branches", "3", "1"] in [line.split() for line in said.splitlines()]


@pytest.mark.parametrize("is_old", [False, True])
def test_layers_that_overlap_become_one_label_image(is_old, tmp_path):
    layers = np.zeros((2, 12, 10, 8), np.uint8)
    layers[1, 1:7, 2:8, 1:7] = layers[0, 3:5, 3:6, 2:5] = 1
    header = PLACE | {"kinds": ["list"] + ["domain"] * 3}
    header["space directions"] = np.vstack([np.full(3, np.nan), np.eye(3)])
    for number, name in enumerate(("tumour", "liver")):
        fields = {"ID": number, "Name": name, "Color": "0 0.5 1"} | (
            {} if is_old else {"Layer": number, "LabelValue": 1}
        )
        header |= {f"Segment{number}_{key}": str(value) for key, value in fields.items()}
    nrrd.write(str(path := tmp_path / "a.seg.nrrd"), layers, header)
    with pytest.warns(UserWarning, match="overlap in 18 voxels"):
        volume = mt.read(path)
    np.testing.assert_array_equal(volume.data.T, np.where(layers[0], 1, 2 * layers[1]))
    assert segments_of(volume) == (Segment(1, "tumour", "#0080ff"), Segment(2, "liver", "#0080ff"))
    np.testing.assert_array_equal(mt.read(path, series=2).data.T, layers[1])
    nrrd.write(str(path), layers, header | {"Segment1_Layer": "7"})
    with pytest.raises(ValueError, match="segment 1 has the layer 7 of 2"):
        mt.read(path)


def test_a_picture_goes_to_slicer_as_one_slice_and_a_grey_image_is_refused(tmp_path):
    picture = mt.Volume(np.eye(5, 7, dtype=bool), (2, 3), "µm")
    mt.write(tmp_path / "a.seg.nrrd", picture)
    assert nrrd.read(str(tmp_path / "a.seg.nrrd"))[0].shape == (7, 5, 1)
    np.testing.assert_array_equal(
        on_grid(mt.read(tmp_path / "a.seg.nrrd"), picture, "", pytest.fail), picture.data
    )
    with pytest.raises(ValueError, match="whole numbers"):
        mt.write(tmp_path / "b.seg.nrrd", np.full((2, 2), 0.5))


@pytest.mark.parametrize("seed", range(20))
def test_a_flipped_permuted_cropped_and_finer_file_lands_on_the_same_voxels(seed):
    rng = np.random.default_rng(seed)
    scan = mt.Volume(rng.integers(1, 99, (6, 7, 8)), affine=AFFINE, units="mm")
    box = tuple(slice(rng.integers(2), size - rng.integers(2)) for size in scan.data.shape)
    data, to_scan = scan.data[box], np.eye(4)
    to_scan[:3, 3] = [side.start for side in box]
    if seed % 2:
        data, to_scan[2, 2], to_scan[2, 3] = data.repeat(3, axis=2), 1 / 3, to_scan[2, 3] - 1 / 3
    for axis in np.flatnonzero(rng.random(3) < 0.5):
        to_scan[:3, 3] += to_scan[:3, axis] * (data.shape[axis] - 1)
        data, to_scan[:, axis] = np.flip(data, axis), -to_scan[:, axis]
    order, (times, unit) = rng.permutation(3), [(1, "mm"), (1000, "µm")][seed % 3 == 0]
    affine = np.diag([times] * 3 + [1]) @ AFFINE @ to_scan[:, [*order, 3]]
    expected = np.zeros_like(scan.data)
    expected[box] = scan.data[box]
    placed = on_grid(mt.Volume(data.transpose(order), affine=affine, units=unit), scan, "region", pytest.fail)
    np.testing.assert_array_equal(placed, expected)


def test_a_file_that_cannot_be_placed_is_matched_by_shape_or_refused():
    scan, doubts = mt.Volume(np.arange(24).reshape(2, 3, 4), affine=AFFINE, units="mm"), []
    far, corrected = AFFINE + 500 * np.eye(4, k=3), AFFINE * [2, 1, 1, 1]
    for affine in corrected, np.eye(4):
        placed = on_grid(mt.Volume(scan.data, affine=affine, units="mm"), scan, "region", doubts.append)
        np.testing.assert_array_equal(placed, scan.data)
    assert len(doubts) == 2
    for data in scan.data, scan.data[1:]:
        with pytest.raises(
            ValueError, match=r"from \(505, 2, -3\).*, and the image steps of \(2, 1, 1.5\) mm"
        ):
            on_grid(mt.Volume(data, affine=far, units="mm"), scan, "region", doubts.append)
