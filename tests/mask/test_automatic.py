"""The automatic mask on made scenes, whose true walls are known, and a floor on real scans."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.recipe.choosing import survey
from napari_maxtree.separation.marks import Mark, Separation

SHAPES = {2: (160, 200), 3: (40, 72, 80)}


@cache
def distances(ndim):
    """To each of three winding axes, which cross the image along x."""
    shape, along = SHAPES[ndim], np.linspace(0, 1, 600)
    voxels = np.indices(shape).reshape(ndim, -1).T
    found = []
    for k in range(3):
        y = shape[-2] * ((k + 0.5) / 3 + 0.04 * np.sin(7 * along + k))
        axis = np.column_stack([shape[0] * (0.5 + 0.2 * np.sin(3 * along + 2 * k)), y, along * shape[-1]])
        found.append(KDTree(axis[:, -ndim:]).query(voxels, distance_upper_bound=12)[0].reshape(shape))
    return found


def scene(ndim, radii=(2, 2, 2), heights=(100, 100, 100), blur=0.7, noise=5.0):
    tubes = list(zip(distances(ndim), radii, heights, strict=True))
    image = sum(height * np.clip(radius + 0.5 - away, 0, 1) for away, radius, height in tubes)
    image = ndimage.gaussian_filter(image, blur) + 40 + np.random.default_rng(0).normal(0, noise, image.shape)
    return image.astype(np.float32), sum(away <= radius for away, radius, _ in tubes) > 0


def totals(image, dark=False):
    return mt.analyse(image, mt.suggest(image, dark=dark)).network.totals()


def tuned(recipe, **changes):
    return replace(recipe, mask=replace(recipe.mask, **changes))


def dice(one, other):
    return (
        2 * np.count_nonzero(np.logical_and(one, other)) / (np.count_nonzero(one) + np.count_nonzero(other))
    )


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("radius", "blur"), [(1.5, 0.6), (2, 0.7), (3, 1), (6, 1)])
def test_the_radius_is_within_a_tenth_in_noise(ndim, radius, blur):
    image, truth = scene(ndim, (radius,) * 3, blur=blur, noise=10)
    ours, true = totals(image), mt.centrelines(truth).totals()
    assert ours["mean_radius"] == pytest.approx(true["mean_radius"], rel=0.1)
    assert ours["length"] == pytest.approx(true["length"], rel=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_dim_capillary_and_a_bright_trunk_each_get_their_own_wall(ndim):
    image, truth = scene(ndim, (5, 2, 3), (200, 45, 100), noise=3)
    mask = mt.analyse(image).mask.data
    for away in distances(ndim):
        assert dice(mask[away < 9], truth[away < 9]) > 0.85


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_same_vessels_give_the_same_length(ndim):
    image, _ = scene(ndim, (2, 3, 2))
    length = totals(image)["length"]
    for same in (image * 200 + 9000).astype(np.uint16), image.astype(np.uint8), np.flip(image.T), image / 1e4:
        assert totals(same)["length"] == pytest.approx(length, rel=0.03)
    assert totals(255 - image, dark=True)["length"] == pytest.approx(length, rel=0.03)
    assert totals(image * np.linspace(1, 1 / 3, image.shape[-1]))["length"] == pytest.approx(length, rel=0.1)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_slider_only_ever_adds(ndim):
    image, _ = scene(ndim, noise=20)
    recipe = mt.suggest(image)
    masks = [mt.analyse(image, tuned(recipe, generosity=by)).mask.data for by in (-1, -0.3, 0, 0.4, 1)]
    assert (np.diff(np.int8(masks), axis=0) >= 0).all()
    assert (np.diff([each.sum() for each in masks]) > 0).all()


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("rule", ["max", "subtractive"])
def test_removing_a_vessel_moves_no_other_wall(ndim, rule):
    image, _ = scene(ndim, (2, 4, 2), (60, 200, 100), noise=3)
    keys = {"criteria": [{"attribute": "area", "threshold": 9}], "rule": rule, "mask": {"method": "vessels"}}
    recipe, near = mt.Recipe.from_dict(keys), distances(ndim)[1] < 9
    voxel = tuple(np.argwhere(distances(ndim)[1] < 0.5)[9].tolist())
    marked = replace(recipe, separation=Separation((Mark((voxel,), False),), 60.0))
    before, after = (mt.analyse(image, each).mask.data for each in (recipe, marked))
    assert (before[near].any(), after[near].any()) == (True, False)
    np.testing.assert_array_equal(after[~near], before[~near])


def test_lambda_and_the_region_act_on_the_mask():
    image, _ = scene(3, (2, 4, 2), noise=3)
    keys = {"criteria": [{"attribute": "area", "threshold": 3000}], "mask": {"method": "vessels"}}
    mask = mt.analyse(image, mt.Recipe.from_dict(keys)).mask.data
    assert [mask[away < 1].mean().round(1) for away in distances(3)] == [0, 1, 0]
    cropped = mt.analyse(
        image, mt.Recipe.from_dict(keys | {"criteria": [], "region": {"box": [[0, 40], [0, 72], [0, 30]]}})
    )
    assert (cropped.mask.data[..., 30:].any(), cropped.network.totals()["components"]) == (False, 3)


@pytest.mark.parametrize("shape", [(300, 300), (50, 80, 80)])
@pytest.mark.parametrize("task", ["vessels", "round"])
def test_pure_noise_gives_an_empty_mask_and_says_so(shape, task):
    image = np.random.default_rng(3).normal(100, 10, shape).astype(np.uint8)
    analysis = mt.analyse(image, mt.suggest(image, task))
    assert not analysis.mask.data.any()
    assert "stands out from the noise" in analysis.warnings[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (1, 30, 30), (3, 1, 40), (2, 3, 4)])
@pytest.mark.parametrize("method", ["vessels", "objects"])
@pytest.mark.filterwarnings("error")
def test_tiny_flat_and_broken_images_give_an_empty_mask(shape, method):
    recipe, broken = mt.Recipe.from_dict({"mask": {"method": method}}), np.full(shape, 7.0)
    broken.flat[::3], broken.flat[1::7] = np.nan, np.inf
    for image in np.zeros(shape, np.uint8), np.ones(shape, bool), broken:
        assert not mt.analyse(mt.Volume(image, (5, 1, 1)[-len(shape) :]), recipe).mask.data.any()


def test_warnings_name_what_is_wrong():
    assert mt.analyse(scene(3)[0]).warnings == mt.analyse(scene(2)[0]).warnings == []
    assert "too thin" in mt.analyse(scene(3, (0.6,) * 3, blur=0.3, noise=1)[0]).warnings[0]
    from_centre = np.linalg.norm(np.indices((60, 60, 60)) - 30, axis=0)
    skull = np.where(abs(from_centre - 22) < 2, 200, 20) + np.random.default_rng(0).normal(
        0, 4, from_centre.shape
    )
    assert mt.analyse(skull).warnings[0].startswith("No vessels were found")
    grains = np.random.default_rng(0).normal(size=(40, 40, 40))
    assert "mostly noise" in mt.analyse(grains, mt.Recipe.from_dict({"mask": {"level": 1.5}})).warnings[0]


def test_network_warns_of_a_file_that_is_no_mask(tmp_path, capsys):
    vessel = distances(2)[0] < 4
    Image.fromarray(vessel * np.uint8(255)).save(tmp_path / "mask.jpg")
    for name, image in ("classes", 2 - vessel), ("inverted", ~vessel), ("true", vessel):
        np.save(tmp_path / f"{name}.npy", image)
    for name in "mask.jpg", "classes.npy", "inverted.npy", "true.npy":
        assert not main(["network", str(tmp_path / name), str(tmp_path / f"{name}.csv")])
        assert ("threshold" in capsys.readouterr().err) == (name != "true.npy")


def test_each_total_has_its_range_in_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", image := scene(3, noise=25)[0])
    assert not main(["network", "scan.npy", "out.csv", "--task", "vessels", "--totals", "totals.csv"])
    (row,) = csv.DictReader((tmp_path / "totals.csv").read_text().splitlines())
    recipe = mt.suggest(image)
    volumes = [mt.analyse(image, tuned(recipe, generosity=by)).mask.data.sum() for by in (-0.3, 0, 0.3)]
    found = [float(row[name]) for name in ("volume_low", "volume", "volume_high")]
    assert found == pytest.approx(volumes, abs=3)  # centrelines fill pinholes
    assert float(row["length_low"]) <= float(row["length"]) <= float(row["length_high"])


def test_a_fit_to_three_slices_carries_a_labs_habit_to_another_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image, other = scene(3, (3, 3, 3), blur=1)[0], np.flip(scene(3, (4, 2, 3), blur=1)[0]) * 3
    drawn = np.zeros(image.shape, np.uint8)
    drawn[..., 10::25] = scene(3, (4, 4, 4))[1][..., 10::25]
    np.save("scan.npy", image), np.save("drawn.npy", drawn)
    assert not main(["segment", "scan.npy", "out.npy", "--fit", "drawn.npy", "--save-preset", "p.toml"])
    recipe, wanted = mt.Recipe.load("p.toml"), np.flip(scene(3, (5, 3, 4))[1])
    assert recipe == mt.fit(image, drawn)
    assert (
        dice(mt.analyse(other).mask.data, wanted)
        < 0.8
        < 0.9
        < dice(mt.analyse(other, recipe).mask.data, wanted)
    )
    with pytest.raises(ValueError, match="example mask is empty"):
        mt.fit(image, 0 * drawn)


def test_the_same_content_gets_the_same_recipe_at_any_size(monkeypatch):
    tissue = np.linalg.norm(np.indices((64, 64, 64)) - 32, axis=0) < 28
    image = np.where(tissue, 70, 5) + np.random.default_rng(0).normal(0, 3, tissue.shape)
    for k in 20, 30, 40:
        image[k, k + 1, 12:52] = image[12:52, k, 63 - k] = 220
    image = image.clip(0, 255).astype(np.uint8)
    small = mt.suggest(image)
    monkeypatch.setattr(survey, "_MOST_VOXELS", image.size)
    assert small.settings.rule == "subtractive"
    assert mt.suggest(np.pad(image, (0, 128), "symmetric")).settings == small.settings


def test_the_vessels_task_keeps_a_masks_thick_tree_beside_a_thin_twig():
    mask = np.zeros((48, 48, 48), np.uint8)
    mask[2:46, 19:29, 19:29] = mask[10:40:8, 4:44, 23:26] = mask[2, 3:15, 3] = 1
    assert mt.suggest(mask).apply(mask).data.sum() == mask.sum()


@pytest.mark.parametrize("name", ["octa", "poon2015_plaqueVessels", "retina1", "dsa3"])
def test_a_real_scan_is_well_above_a_plain_floor(shared_data, name):
    volume, truth, region = (
        next((mt.read(file) for file in (shared_data / "labelled").glob(f"{name}_{part}.*")), None)
        for part in ("image", "mask", "region")
    )
    recipe = mt.suggest(volume, region=region, dark=volume.data.ndim == 2)
    assert dice(mt.analyse(volume, recipe).mask.data, truth.data) > 0.65
