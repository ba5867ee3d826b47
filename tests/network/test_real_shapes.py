"""Flat, ragged, hollow and touching vessels, thick beside thin; and each branch's place in its tree."""

import csv

import numpy as np
import pytest
import random_vessels as vessels
import vessel_shapes as shapes
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import napari_maxtree as mt
from napari_maxtree.__main__ import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def counts(network):
    totals = network.totals()
    return tuple(totals[name] for name in ("branches", "junctions", "ends", "loops"))


def gaps(shape, start, stop):
    points, way = np.moveaxis(np.indices(shape), 0, -1) - np.asarray(start, float), np.subtract(stop, start)
    return np.linalg.norm(points - (points @ way / (way @ way)).clip(0, 1)[..., None] * way, axis=-1)


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", vessels.KINDS)
def test_random_vessels(kind, seed):
    phantom = vessels.draw(kind, seed)
    network = mt.centrelines(phantom.mask, phantom.spacing)
    assert counts(network) == phantom.counts
    assert network.totals()["length"] == pytest.approx(phantom.length, rel=0.05)
    for start, stop, radius, _ in phantom.tubes:
        row = network.nearest((start + 3 * stop) / 4 / phantom.spacing).row
        assert network.branches["diameter"][row] == pytest.approx(2 * radius, rel=0.1)


@pytest.mark.parametrize(("radius", "hole"), [(5, 1), (9, 2), (12, 3)])
def test_holes_through_a_thick_vessel_are_no_loops(radius, hole):
    mask = gaps((40, 40, 130), (19, 18, 15), (21, 22, 115)) <= radius
    for x in 40, 65, 90:
        mask[:, 20 : 20 + hole, x : x + hole] = False
    network = mt.centrelines(mask)
    assert counts(network) == (1, 0, 2, 0)
    assert network.totals()["length"] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("radius", "degrees"), [(4, 15), (7, 25), (10, 45)])
def test_a_vessel_ends_where_its_axis_leaves_the_image(ndim, radius, degrees):
    angle = np.radians(degrees)
    start, way = np.array([14, 60, 15]), np.array([0, -np.sin(angle), np.cos(angle)])
    mask = gaps((29, 75, 290), start, start + 400 * way) <= radius
    totals = mt.centrelines(mask if ndim == 3 else mask[14]).totals()
    assert (totals["branches"], totals["border_ends"]) == (1, 1)
    assert totals["length"] == pytest.approx(60 / np.sin(angle), rel=0.05)


@pytest.mark.parametrize("axis", range(3))
def test_a_stack_of_one_slice_measures_as_its_picture(axis):
    picture = shapes.drawn(shapes.fork(40), 4, (1, 1), 3)[0]
    flat = mt.centrelines(picture, (0.01, 0.02))
    stack = mt.centrelines(np.expand_dims(picture, axis), np.insert([0.01, 0.02], axis, 1))
    for name in "length", "diameter":
        np.testing.assert_array_equal(stack.branches[name], flat.branches[name])
    np.testing.assert_array_equal(stack.skeleton.squeeze(), flat.skeleton)
    ends = flat.nodes.positions[flat.nodes.degrees == 1][:2] / flat.spacing
    np.testing.assert_allclose(stack.path(*np.insert(ends, axis, 0, 1)).diameters, flat.path(*ends).diameters)


def test_pruning_keeps_the_main_path_through_a_loop():
    phantom = vessels.draw(vessels.loop, 1)
    assert counts(mt.centrelines(phantom.mask, phantom.spacing, prune=1000)) == phantom.counts


def test_a_bulge_at_a_fork_keeps_its_radius():
    mask = shapes.drawn(shapes.fork(40), 2.5, (1, 1, 1), 0)[0]
    mask = np.pad(mask, ((10, 10), (0, 0), (0, 0)))
    fork = (plain := mt.centrelines(mask)).nodes.positions[plain.nodes.degrees == 3][0]
    network = mt.centrelines(mask | (gaps(mask.shape, fork, fork + 1e-3) <= 10))
    assert network.nodes.radii.max() == pytest.approx(10, rel=0.1)
    np.testing.assert_allclose(network.branches["diameter"], 5, rtol=0.1)


def test_labels_that_touch_stay_apart(tmp_path, capsys):
    image = np.zeros((24, 70, 70), np.uint16)
    image[gaps(image.shape, (8, 35, 8), (8, 35, 62)) <= 4] = 2
    image[gaps(image.shape, (15, 8, 35), (15, 58, 35)) <= 4] = 700
    image[gaps(image.shape, (11, 40, 8), (11, 40, 20)) <= 2] = 5
    network = mt.centrelines(image)
    assert counts(network) == (3, 0, 6, 0)
    lengths = dict(zip(network.branches["label"], network.branches["length"], strict=True))
    assert lengths == pytest.approx({2: 54, 700: 50, 5: 12}, abs=1.5)
    assert network.totals()["volume"] == pytest.approx(np.count_nonzero(image), rel=0.01)
    assert mt.centrelines(image > 0).totals()["components"] == 1
    np.save(tmp_path / "a.npy", image)
    assert main(["network", str(tmp_path / "a.npy"), str(tmp_path / "a.csv")]) == 0
    assert sorted(row["label"] for row in rows_of(tmp_path / "a.csv")) == ["2", "5", "700"]
    assert "3 labels" in capsys.readouterr().out


@pytest.mark.parametrize("stop", [(20, 22, 200), (100, 80, 120)])
def test_a_hollow_vessel_is_pointed_out_and_can_be_filled(stop):
    distances = gaps((64, 64, 80), (18, 18, -1), stop)
    hollow = mt.analyse((distances > 5) & (distances <= 8))
    assert "hollow" in hollow.warnings[0]
    keys = hollow.recipe.to_dict()
    filled = mt.analyse(
        hollow.mask, mt.Recipe.from_dict(keys | {"mask": keys["mask"] | {"fill_lumens": True}})
    )
    assert filled.warnings == []
    assert counts(filled.network) == (1, 0, 2, 0)
    assert filled.network.branches["diameter"][0] == pytest.approx(16, rel=0.05)


def test_the_eye_of_a_loop_is_no_lumen():
    ring = shapes.drawn(shapes.ring(16), 4, (1, 1, 1), 0)[0]
    keys = (plain := mt.analyse(ring)).recipe.to_dict()
    assert plain.warnings == []
    filled = mt.analyse(ring, mt.Recipe.from_dict(keys | {"mask": keys["mask"] | {"fill_lumens": True}}))
    np.testing.assert_array_equal(filled.mask.data, ring)


def tree():
    """A trunk of diameter 10 that forks, one of whose limbs forks again."""
    limbs = {
        "trunk": ((60, 8), (60, 60), 5),
        "left": ((60, 60), (20, 100), 3),
        "right": ((60, 60), (90, 100), 3),
        "upper": ((90, 100), (75, 140), 1.5),
        "lower": ((90, 100), (125, 125), 1.5),
    }
    mask = np.any([gaps((135, 150), a, b) <= radius for a, b, radius in limbs.values()], axis=0)
    return mask, {name: np.add(a, b) / 2 for name, (a, b, _) in limbs.items()}


def test_generations_orders_and_distances_from_the_thickest_end_or_a_chosen_root():
    mask, middles = tree()
    network = mt.centrelines(mask)
    rows = [network.nearest(middle).row for middle in middles.values()]
    assert network.branches["generation"][rows].tolist() == [0, 1, 1, 2, 2]
    assert network.branches["strahler_order"][rows].tolist() == [2, 1, 2, 1, 1]
    np.testing.assert_allclose(network.branches["root_distance"][rows], [0, 52, 52, 102, 102], atol=2)
    rooted = network.rooted((124, 124)).branches
    assert rooted["generation"][rows].tolist() == [2, 2, 1, 1, 0]
    assert rooted["strahler_order"][rows].tolist() == [1, 1, 2, 1, 2]
    totals = network.totals(classes=(4.5, 8))
    assert [totals[f"length_{each}"] for each in ("thin", "medium", "thick")] == pytest.approx(
        [86, 107, 52], abs=4
    )
    assert totals["junction_density"] == 2 / mask.size


def test_new_columns_come_last_and_the_recorded_command_keeps_the_root(tmp_path):
    np.save(scan := tmp_path / "a.npy", tree()[0])
    table, totals = tmp_path / "a.csv", tmp_path / "t.csv"
    flags = ["--root", "124,124", "--diameter-classes", "4.5,8", "--totals", str(totals)]
    assert main(["network", str(scan), str(table), *flags]) == 0
    rows = rows_of(table)
    assert list(rows[0])[-7:] == [
        "version",
        "diameter",
        "generation",
        "strahler_order",
        "root_distance",
        "label",
        "segment",
    ]
    assert rows_of(totals)[0]["thick_from"] == "8.0"
    assert main([*rows[0]["recipe"].split()[1:], str(scan), str(tmp_path / "b.csv")]) == 0
    assert rows_of(tmp_path / "b.csv") == rows
    assert min(rows, key=lambda row: row["generation"])["diameter"] < "4"


@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_has_as_many_pieces_as_its_mask(seed):
    random = np.random.default_rng(seed)
    mask = np.zeros((30, 30, 60), bool)
    for left in 0, 20, 40:
        ends = random.uniform(1, 18, (2, 3)) * (1.5, 1.5, 1) + (0, 0, left)
        mask[tuple(np.rint(np.linspace(*ends, int(np.ptp(ends, axis=0).max()) + 2)).astype(int).T)] = True
    image = np.where(mask, random.uniform(0.51, 1, mask.shape), random.uniform(0, 0.49, mask.shape))
    for scan, keys in (mask, {"method": "nonzero"}), (image, {"level": 0.5}):
        mesh = mt.analyse(scan, mt.Recipe.from_dict({"mask": keys})).mesh
        edges = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
        shells = connected_components(coo_array((np.ones(mesh.faces.size), edges)), directed=False)[0]
        assert shells == ndimage.label(mask, np.ones((3, 3, 3)))[1] == 3


@pytest.mark.parametrize("name", ["abdomen_ct_mask.nii.gz", "retina1_mask.png"])
def test_a_rough_wall_changes_little(shared_data, name):
    volume = mt.read(shared_data / "labelled" / name)
    mask = (volume.data > 0)[ndimage.find_objects(np.uint8(volume.data > 0))[0]]
    before, after = (
        mt.centrelines(each, volume.spacing).totals() for each in (mask, vessels.roughened(mask))
    )
    assert after["length"] == pytest.approx(before["length"], rel=0.05)
    assert after["junctions"] == pytest.approx(before["junctions"], rel=0.1)
