import threading

import numpy as np
import pytest
import vessel_shapes as shapes
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.measure import euler_number

import napari_maxtree as mt
from napari_maxtree.files import phantom

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COUNTED = ("branches", "junctions", "ends", "loops")


def counts(network, region=None):
    totals = network.totals(region)
    return tuple(totals[name] for name in COUNTED)


def topology(mask):
    return ndimage.label(mask, np.ones((3,) * mask.ndim))[1], euler_number(mask, mask.ndim)


def assert_pieces_are_kept(mask, network):
    filled = ndimage.binary_fill_holes(mask) if mask.ndim == 3 else mask
    totals, (pieces, euler) = network.totals(), topology(filled)
    # A speck in a pinhole or a dent is filled over.
    assert 0.9 * pieces <= totals["components"] == topology(network.skeleton)[0] <= pieces
    assert totals["loops"] <= pieces - euler
    assert not (network.skeleton & ~ndimage.binary_dilation(filled, iterations=3)).any()


@pytest.mark.parametrize("shape", shapes.COUNTS)
@pytest.mark.parametrize(
    ("spacing", "radius"),
    [((1, 1, 1), 2), ((1, 1, 1), 3.5), ((1, 0.5, 0.5), 2), ((1, 1), 2.5), ((1, 0.5), 2.5)],
)
def test_known_shapes(shape, spacing, radius):
    if shape is shapes.helix and len(spacing) == 2:
        return pytest.skip("a helix is not flat")
    curves = shape(10 * radius + 5)
    for seed in (11, 12, 13):
        mask, axis = shapes.drawn(curves, radius, spacing, seed)
        network = mt.centrelines(mask, spacing)
        assert counts(network) == shapes.COUNTS[shape]
        branches = network.branches
        assert branches["length"].sum() == pytest.approx(shapes.length_of(curves), rel=0.03)
        np.testing.assert_allclose(branches["mean_radius"], radius, rtol=0.1)
        assert branches["volume"].sum() == pytest.approx(network.totals()["volume"])
        assert network.totals()["volume"] == pytest.approx(mask.sum() * np.prod(spacing), rel=0.005)
        assert cKDTree(axis).query(network.lines.points)[0].mean() < 0.3 * max(spacing)
        assert cKDTree(axis).query(np.argwhere(network.skeleton) * spacing)[0].max() < 2 * max(spacing)


def test_the_measures_of_a_fork_and_a_helix():
    fork = mt.centrelines(shapes.drawn(shapes.fork(40), 3, (1, 1, 1), 1)[0]).branches
    np.testing.assert_allclose(np.sort(fork["branching_angle"]), [70, 70, 145], atol=4)
    np.testing.assert_allclose(fork["tortuosity"], 1, atol=0.01)
    np.testing.assert_allclose(fork["surface"], 2 * np.pi * 3 * 40, rtol=0.05)
    assert (set(fork["start_kind"]), set(fork["end_kind"])) == ({"junction"}, {"end"})
    (curve,) = shapes.helix(30)
    helix = mt.centrelines(shapes.drawn([curve], 2, (1, 1, 1), 1)[0]).branches
    tortuosity = shapes.length_of([curve]) / np.linalg.norm(curve[-1] - curve[0])
    assert helix["tortuosity"][0] == pytest.approx(tortuosity, rel=0.04)
    assert np.isnan(helix["branching_angle"][0])


@pytest.mark.parametrize("shape", [(24, 25, 26), (60, 61)])
@pytest.mark.parametrize("fraction", [0.1, 0.25, 0.4, 0.6, 0.8])
@pytest.mark.parametrize("blur", [0, 1])
def test_noise_keeps_its_pieces_and_gains_no_loop(shape, fraction, blur):
    rng = np.random.default_rng(3)
    noise = ndimage.gaussian_filter(rng.random(shape), blur)
    mask = noise < np.quantile(noise, fraction)
    network = mt.centrelines(mask, rng.uniform(0.5, 2, len(shape)))
    for each in (network, network.pruned(0), network.pruned(np.inf)):
        assert_pieces_are_kept(mask, each)
        assert all((each.branches[name] > 0).all() for name in ("length", "min_radius", "volume"))


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("axis", range(3))
def test_a_bar_of_any_width_keeps_its_length(width, axis):
    bar = np.moveaxis(np.pad(np.ones((40, width, width)), 2), 0, axis)
    network = mt.centrelines(bar)
    assert counts(network) == (1, 0, 2, 0)
    assert network.branches["length"][0] == pytest.approx(40 - width, abs=1)
    assert network.skeleton.sum() >= 38 - width


def test_a_vessel_that_the_image_cuts_runs_to_its_edges_despite_a_cavity():
    mask = np.repeat([np.hypot(*np.ogrid[-10:11, -10:11]) <= 5], 50, axis=0)
    mask[20:23, 9:12, 9:12] = False
    network = mt.centrelines(mask, (2, 1, 1))
    assert network.branches["length"] == pytest.approx([98])
    assert network.branches["min_radius"] == pytest.approx([5], rel=0.03)
    assert list(network.nodes.kinds) == ["border", "border"]
    assert not mask[21, 10, 10]


def test_pruning_goes_by_how_far_a_spur_stands_out():
    twigs = [shapes.line((0, 0, x), (0, length, x)) for x, length in ((25, 10), (50, 20))]
    mask = shapes.drawn([shapes.line((0, 0, 0), (0, 0, 80)), *twigs], 2, (1, 1, 1), 0)[0]
    network = mt.centrelines(mask, prune=0)
    assert [len(network.pruned(length)) for length in (0, None, 12, 25)] == [5, 5, 3, 1]
    assert 12 < network.longest_spur < 25
    again, direct = network.pruned(25).pruned(12), mt.centrelines(mask, prune=12)
    np.testing.assert_equal(again.branches, direct.branches)
    np.testing.assert_array_equal(again.skeleton, direct.skeleton)


def test_a_ragged_wall_leaves_no_branches():
    mask = shapes.drawn(shapes.tube(30), 6, (1, 1, 1), 1)[0]
    bumps = ndimage.binary_dilation(mask) & (np.random.default_rng(0).random(mask.shape) < 0.03)
    assert counts(mt.centrelines(mask | bumps)) == (1, 0, 2, 0)


def test_the_phantoms_tree_is_recovered():
    shape, rng = np.array((160, 160, 160)), np.random.default_rng(0)
    tips = phantom._crown(70, 3, rng)
    limbs = phantom._branches(np.array([0.5, 1, 0.5]), -np.eye(3)[1], tips, rng)
    curves = [phantom._curve(start * shape, bend * shape, end * shape) for start, bend, end, _ in limbs]
    mask = phantom._draw_vessels(tuple(shape), 160, np.random.default_rng(0))[1]
    network = mt.centrelines(mask)
    totals = network.totals()
    assert (totals["ends"], totals["components"]) == (71, 1)
    assert totals["loops"] == 0  # though two pairs of limbs touch
    assert totals["junctions"] in (68, 69)  # of 69 forks, two may lie close enough to be one
    assert cKDTree(network.nodes.positions[network.nodes.degrees == 1]).query(tips * shape)[0].max() < 1.5
    assert totals["length"] == pytest.approx(shapes.length_of(curves), rel=0.03)


def test_a_path_shows_a_narrowing():
    z, y, x = np.ogrid[:21, :41, :120]
    radius = 6 - 3 * np.exp(-(((x - 70) / 6) ** 2))
    mask = np.hypot(z - 10.2, y - 10.4) <= radius
    mask |= (np.hypot(z - 10, x - 30) <= 4) & (y > 10)
    mask[10, 35, 90:110] = True
    network = mt.centrelines(mask, 0.5)
    route = network.path((8, 40, 31), (10, 12, 110))
    assert route.length == pytest.approx((30 + 80) / 2, rel=0.03)
    np.testing.assert_allclose(route.points[route.narrowest], (10.2, 10.4, 70), atol=1.5)
    assert route.diameters[route.points[:, 2] > 40].min() == pytest.approx(3, rel=0.1)
    assert route.diameters[-1] == pytest.approx(6, rel=0.05)
    assert network.path((10, 10, 40), (10, 10, 110)).narrowing == pytest.approx(0.5, abs=0.05)
    assert network.path((10, 10, 40), (10, 10, 40)).length == 0
    with pytest.raises(ValueError, match="no path joins"):
        network.path((10, 10, 40), (10, 35, 100))

    near = network.nearest((0, 35, 100), direction=(1, 0, 0))
    assert near.distance < 0.3
    np.testing.assert_allclose(network.polyline(near.row)[0][:, :2], [[10, 35]] * 20, atol=0.2)


def test_totals_and_radii_within_a_region():
    mask = np.zeros((41, 61), bool)
    mask[18:23], mask[:, 19:22] = True, True
    network, region = mt.centrelines(mask, 2), np.zeros_like(mask)
    region[:, 31:] = True
    totals = network.totals(region)
    assert counts(network, region) == (1, 0, 1, 0)
    assert totals["length"] == pytest.approx(59, abs=1)
    assert totals["volume_fraction"] == pytest.approx(5 / 41)
    assert totals["length_density"] == pytest.approx(totals["length"] / (41 * 30 * 4))
    assert totals["length"] + network.totals(~region)["length"] == pytest.approx(network.totals()["length"])
    assert network.radius_histogram([0, 4, 6])[0] == pytest.approx([80, 120], rel=0.01)
    assert np.isnan(network.totals(np.zeros_like(mask))["volume_fraction"])


def test_masks_with_no_vessel():
    empty = mt.centrelines(np.zeros((4, 5, 6)))
    assert (len(empty), empty.totals()["components"], empty.skeleton.sum()) == (0, 0, 0)
    assert empty.radius_histogram()[0].sum() == 0
    ball = mt.centrelines(((np.indices((31,) * 3) - 15.2) ** 2).sum(axis=0) < 144)
    assert (len(ball), list(ball.nodes.kinds), ball.skeleton.sum()) == (0, ["point"], 1)
    for shape in ((1, 1), (1, 9), (1, 1, 1), (20, 20, 20)):
        assert_pieces_are_kept(np.ones(shape, bool), mt.centrelines(np.ones(shape)))


def test_threads_layouts_and_types_change_nothing(monkeypatch):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).random((30, 30, 30)), 1.5) > 0.52
    expected = mt.centrelines(mask, threads=1).branches
    monkeypatch.setattr("napari_maxtree.kernels.segment.workers.PIECE_VOXELS", 2000)
    for image in (np.asfortranarray(mask), np.where(mask, -2.5, np.nan), mt.Volume(mask * 255)):
        np.testing.assert_equal(mt.centrelines(image, threads=3).branches, expected)


def test_progress_and_cancel():
    mask, steps, cancel = shapes.drawn(shapes.tube(20), 5, (1, 1, 1), 1)[0], [], threading.Event()
    mt.centrelines(mask, progress=steps.append)
    assert steps == sorted(steps) and steps[-1] == 1
    with pytest.raises(mt.Cancelled):
        mt.centrelines(mask, progress=lambda done: done > 0.4 and cancel.set(), cancel=cancel)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(5),), "2-D or 3-D"),
        ((np.ones((5, 5)), (1, 2, 3)), "spacing"),
        ((np.ones((5, 5)), None, -1), "prune"),
        ((np.ones((5, 5)), None, np.nan), "prune"),
        ((mt.Volume(np.ones((2, 5, 5)), axes="TYX"),), "one time point"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        mt.centrelines(*arguments)


@pytest.mark.parametrize("name", ["octa_mask.nii.gz", "retina1_mask.png"])
def test_real_masks(shared_data, name):
    volume = mt.read(shared_data / "labelled" / name)
    assert_pieces_are_kept(volume.data > 0, mt.centrelines(volume))
