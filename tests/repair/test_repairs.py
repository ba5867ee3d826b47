"""Corrections against their definition, and each repair on vessels whose right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.graph import MCP_Geometric

import napari_maxtree as mt
from napari_maxtree.kernels.repair.ways import cheapest_way
from napari_maxtree.mask.corrections import Correction, erased_by
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.repair.gaps import find_gaps
from napari_maxtree.repair.margins import with_margin
from napari_maxtree.separation.marks import Mark, Separation
from napari_maxtree.session import correcting
from napari_maxtree.session.correcting import repair, voxel_under

SPACINGS = [(1, 1, 1), (2, 1, 1), (1, 1)]


def pieces(mask):
    return ndimage.label(mask, np.ones((3,) * mask.ndim))[1]


def after(volume, recipe, *corrections):
    return mt.analyse(volume, replace(recipe, corrections=corrections))


class Scene:
    """Tubes in the middle slice of a volume, or in a picture, blurred."""

    def __init__(self, tube, spacing, *tubes):
        self.spacing, self.shape = spacing, (round(24 / spacing[0]), 70, 90)[-len(spacing) :]
        image = np.zeros(self.shape)
        for start, stop, radius, grey in tubes:
            image[tube(self.shape, spacing, self.position(start), self.position(stop), radius)] = grey
        self.volume = mt.Volume(ndimage.gaussian_filter(image, np.divide(0.8, spacing)), spacing)
        self.pipeline = Pipeline(self.volume)

    def position(self, place):
        return (12, *place)[-len(self.spacing) :]

    def at(self, *place):
        return tuple(np.rint(np.divide(self.position(place), self.spacing)).astype(int).tolist())


@pytest.mark.parametrize("seed", range(12))
def test_corrections_act_in_turn_within_the_region_through_any_file(seed, level, tmp_path):
    rng = np.random.default_rng(seed)
    shape = (7, 9, 11)[seed % 2 :]
    image, inside = rng.integers(0, 9, shape), rng.random(shape) < 0.9
    expected, corrections = ((image > 4) & inside).astype(int), []
    for kind in rng.choice(["paint", "erase", "join", "name"], 6).tolist():
        label, where = (0 if kind == "erase" else int(rng.choice([1, 2, 300]))), rng.random(shape) < 0.2
        where[: rng.integers(3)] = False
        corrections.append(Correction.of(kind, label, where))
        for voxel in zip(*np.nonzero(where & inside), strict=True):
            if kind not in ("join", "name") or (kind == "name") == bool(expected[voxel]):
                expected[voxel] = label
    affine = np.eye(len(shape) + 1)[[*rng.permutation(len(shape)), -1]]
    volume = mt.Volume(image, affine=affine)
    replace(level(4).within(inside, volume), corrections=tuple(corrections)).save(tmp_path / "a.toml")
    np.testing.assert_array_equal(mt.analyse(volume, mt.Recipe.load(tmp_path / "a.toml")).mask.data, expected)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "smudge"}, "kind of correction"),
        ({"label": 0}, "cannot have the label 0"),
        ({"corner": [3, 3]}, "outside the image"),
        ({"corner": [0]}, "cannot have the shape"),
        ({"voxels": {"shape": [2, 2], "bits": "AAAA"}}, "damaged"),
    ],
)
def test_a_bad_correction_is_named(change, words, level):
    keys = replace(level(0), corrections=(Correction.of("paint", 1, np.ones((2, 2), bool)),)).to_dict()
    keys["corrections"][0] |= change
    with pytest.raises(ValueError, match=words):
        mt.analyse(np.ones((4, 4)), mt.Recipe.from_dict(keys)).mask  # noqa: B018


@pytest.mark.parametrize("seed", range(6))
def test_the_margin_and_the_cheapest_way_equal_their_peers(seed):
    rng = np.random.default_rng(seed)
    spacing = SPACINGS[seed % 3]
    shape = (9, 14, 21)[-len(spacing) :]
    mask = rng.random(shape) < 0.02
    part, box = mask & (rng.random(shape) < 0.4), [2 * round(3 / step) + 1 for step in spacing]
    expected = part | (ndimage.maximum_filter(part, box) & ~ndimage.maximum_filter(mask & ~part, 3))
    np.testing.assert_array_equal(with_margin(part, mask, spacing), expected)

    costs, start = rng.uniform(0.1, 9, shape).astype(np.float32), np.zeros(len(shape), int)
    way = cheapest_way(costs, spacing, start, mask)
    along = costs[tuple(way.T)]
    total = np.linalg.norm(np.diff(way, axis=0) * spacing, axis=1) @ (along[1:] + along[:-1]) / 2
    least = MCP_Geometric(costs, sampling=spacing).find_costs([start])[0][mask].min()
    assert total == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("dark", [False, True])
def test_a_join_follows_the_dim_vessel_at_its_width(spacing, dark, tube, level):
    bend = [((20, 30), (32, 45), 3, 35), ((32, 45), (20, 60), 3, 35)]
    scene = Scene(tube, spacing, *bend, ((20, 4), (20, 30), 3, 100), ((20, 60), (20, 86), 3, 100))
    volume, recipe = scene.volume, level(50)
    if dark:
        volume = volume.with_data(-volume.data)
        recipe = mt.Recipe.from_dict({"dark": True, "mask": {"level": -50}})
    join = repair(Pipeline(volume), recipe, "join", [scene.at(20, 26), scene.at(21, 62)], 0)
    joined = after(volume, recipe, join)
    assert (pieces(joined.mask.data), len(joined.network)) == (1, 1)
    assert joined.mask.data[scene.at(30, 45)] == 1
    assert joined.mask.data[scene.at(20, 45)] == 0
    radius = after(volume, recipe).network.totals()["mean_radius"]
    assert joined.network.totals()["mean_radius"] == pytest.approx(radius, rel=0.1)
    with pytest.raises(ValueError, match="joined already"):
        repair(Pipeline(volume), recipe, "join", [scene.at(20, 8), scene.at(20, 20)], 0)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("seed", range(3))
def test_a_cut_parts_a_vessel_at_any_angle_and_at_a_lower_level(spacing, seed, tube, level):
    rng = np.random.default_rng(seed)
    way = 28 * np.array([np.sin(angle := rng.uniform(0, np.pi)), np.cos(angle)])
    scene = Scene(tube, spacing, (np.subtract((35, 45), way), np.add((35, 45), way), rng.uniform(2, 7), 100))
    cut = repair(scene.pipeline, level(50), "cut", [scene.at(35, 45)], 0)
    whole, parted = after(scene.volume, level(50)), after(scene.volume, level(50), cut)
    assert parted.network.totals()["components"] == 2
    assert parted.mask.data.sum() > 0.9 * whole.mask.data.sum()
    assert pieces(after(scene.volume, level(10), cut).mask.data) == 2


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("apart", [15, 22])  # at 13 the trunks would touch all along
def test_a_cut_of_a_false_link_spares_both_trunks(spacing, apart, tube, level):
    trunks = [((y, 4), (y, 86), 6, 100) for y in (20, 20 + apart)]
    scene = Scene(tube, spacing, *trunks, ((20, 45), (20 + apart, 45), 2.5, 100))
    cut = repair(scene.pipeline, level(50), "cut", [scene.at(20 + apart // 2, 45)], 0)
    totals = after(scene.volume, level(50), cut).network.totals()
    assert totals["components"] == 2
    assert totals["volume"] > 0.97 * after(scene.volume, level(50)).network.totals()["volume"]


@pytest.fixture(params=SPACINGS)
def tree(request, tube):
    """A trunk, a side branch that forks, and a piece that lies apart."""
    fork = [((12, 40), (35, 40), 3, 100), ((35, 40), (55, 25), 2.5, 100), ((35, 40), (55, 55), 2.5, 100)]
    return Scene(tube, request.param, ((12, 8), (12, 82), 6, 100), *fork, ((35, 80), (62, 80), 3, 100))


def test_deleted_parts_stay_away_at_a_lower_level(tree, level):
    def left(tool, place, grey):
        deletion = repair(tree.pipeline, level(50), tool, [tree.at(*place)], 0)
        totals = after(tree.volume, level(grey), deletion).network.totals()
        return totals["branches"], totals["components"]

    for grey in 50, 15:
        assert left("branch", (47, 31), grey) == (4, 2)
        assert left("subtree", (25, 40), grey) == (2, 2)
        assert left("piece", (50, 80), grey) == (5, 1)
        assert left("only", (50, 80), grey) == (1, 1)
    trunk = after(tree.volume, level(50), repair(tree.pipeline, level(50), "subtree", [tree.at(25, 40)], 0))
    np.testing.assert_array_equal(trunk.mask.data[..., :17, :], tree.volume.data[..., :17, :] > 50)
    with pytest.raises(ValueError, match="no longer in the mask"):
        left("piece", (0, 0), 50)


def test_naming_moves_no_voxel_and_gives_each_segment_its_numbers(tree, level):
    segments = correcting.new_segments([], ["=fork", "vein"])
    named = [
        repair(tree.pipeline, level(50), "subtree", [tree.at(25, 40)], 2),
        repair(tree.pipeline, level(50), "piece", [tree.at(50, 80)], 3),
    ]
    for grey in 50, 20:
        recipe = correcting.with_corrections(level(grey), named, (), segments)
        analysis = mt.analyse(tree.volume, recipe)
        labels, table = analysis.mask.data, analysis.segments
        np.testing.assert_array_equal(labels != 0, tree.volume.data > grey)
        assert [pieces(labels == each) for each in (1, 2, 3)] == [1, 1, 1]
        assert table["segment"].tolist() == ["unnamed", "=fork", "vein"]
        assert sorted(analysis.objects["segment"]) == sorted(table["segment"])
        for row, label in enumerate(table["label"]):
            alone = mt.centrelines(labels == label, tree.spacing).totals()
            for name in "length", "branches", "junctions", "ends", "loops":
                assert table[name][row] == pytest.approx(alone[name], rel=0.02)
    unnamed = mt.analyse(tree.volume, correcting.without_segment(recipe, 2)).mask.data
    np.testing.assert_array_equal(unnamed, np.where(labels == 2, 1, labels))


def test_each_keep_mark_gives_a_segment(tube, level):
    trunks = [((y, 4), (y, 86), 5, 100) for y in (20, 40)]
    scene = Scene(tube, (1, 1, 1), ((20, 45), (40, 45), 2.5, 70), *trunks)
    marks = tuple(Mark((scene.at(y, 10),), keep=True) for y in (20, 40))
    recipe = replace(level(50), separation=Separation(marks, floor=60))
    corrections, segments = correcting.from_marks(scene.pipeline, recipe, [1])
    labels = after(scene.volume, recipe, *corrections).mask.data
    assert [each.name for each in segments] == ["Keep 1", "Keep 2"]
    assert (set(labels[:, :26].ravel()), set(labels[:, 35:].ravel())) == ({0, 2}, {0, 3})


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_dim_gap_is_offered_before_the_empty_one_and_a_cut_is_not(spacing, tube, level):
    halves = [((y, x), (y, x + 30), 3, 100) for y in (15, 50) for x in (6, 52)]
    scene = Scene(tube, spacing, ((50, 6), (50, 82), 3, 35), *halves)
    noisy = scene.volume.data + np.random.default_rng(0).normal(0, 3, scene.shape)
    pipeline = Pipeline(scene.volume.with_data(noisy))
    gaps = find_gaps(pipeline.vessels(level(50)), None)
    np.testing.assert_allclose(gaps[0].middle, scene.at(50, 44), atol=2)
    assert gaps[0].length == pytest.approx(10, abs=3)
    assert all(abs(each.middle[-2] - 15) < 4 for each in gaps[1:])
    assert pieces(after(pipeline.volume, level(50), gaps[0].join).mask.data) == 3

    cut = repair(pipeline, level(50), "cut", [scene.at(15, 20)], 0)
    vessels = pipeline.vessels(replace(level(50), corrections=(cut,)))
    assert (
        len(find_gaps(vessels, None, erased_by([cut], scene.shape)))
        == len(gaps)
        < len(find_gaps(vessels, None))
    )


def test_a_click_means_the_first_voxel_along_its_ray_or_the_nearest_beside_it():
    labels, across = np.zeros((9, 9, 9), np.uint8), 2 * np.eye(3)[1:]
    labels[2, 4, 4] = labels[6, 4, 4] = 1

    def hit(point, ray):
        return voxel_under(labels, (1, 1, 1), np.array(point), np.array(ray), across)

    assert (hit((0, 4, 4), (1, 0, 0)), hit((0, 5, 5), (-1, 0, 0))) == ((2, 4, 4), (6, 4, 4))
    assert (hit((6, 4, 6), (0, 0, 0)), hit((6, 4, 7), (0, 0, 0)), hit((5, 4, 4), (0, 0, 0))) == (
        (6, 4, 4),
        None,
        None,
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_click_on_any_blob_gives_a_correction_or_a_reason(seed, level):
    rng = np.random.default_rng(seed)
    shape = [(12, 15, 14), (25, 30), (1, 20, 22), (18, 1, 20)][seed % 4]
    volume = mt.Volume(
        ndimage.gaussian_filter(rng.normal(size=shape), seed % 3), rng.uniform(0.5, 2, len(shape))
    )
    recipe, pipeline = level(float(np.quantile(volume.data, 0.8))), Pipeline(volume)
    for tool in ["join", "cut", "branch", "subtree", "piece", "join", "only"] * 2:
        before = pipeline.mask(recipe).binary
        if not before.any():
            break
        clicks = list(map(tuple, rng.choice(np.argwhere(before), 1 + (tool == "join")).tolist()))
        find_gaps(pipeline.vessels(recipe), None)
        try:
            correction = repair(
                pipeline, recipe, tool, clicks, label := int(rng.integers(3)) * (tool != "only")
            )
        except ValueError as error:
            assert str(error).endswith(".")
            continue
        recipe = correcting.with_corrections(recipe, [correction], ())
        recipe.check_fits(shape)
        now = pipeline.mask(recipe).binary
        assert (now >= before if tool == "join" else now == before if label else now <= before).all()
