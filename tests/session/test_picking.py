import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.session.built import BuiltTree, Pin
from napari_maxtree.session.picking import Pick, brightest, voxels_along


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_every_step_is_a_thresholded_component_and_removing_it_changes_only_that(seed, dark):
    rng = np.random.default_rng(seed)
    image = rng.integers(0, 30, (7, 12, 12), np.uint8)
    built = BuiltTree((mt.MinTree if dark else mt.MaxTree)(image))
    voxel = tuple(rng.integers(0, image.shape).tolist())
    pick = Pick.at(built, voxel).moved(-999)
    assert pick.level == image[voxel]
    keep_all = FilterSettings(criteria=(Criterion("area", 1),), rule="min")
    while pick.node:
        labels = ndimage.label(image <= pick.level if dark else image >= pick.level)[0]
        component = labels == labels[voxel]
        np.testing.assert_array_equal(pick.mask(), component)
        residue = built.tree.paint(
            built.levels(keep_all, (Pin(voxel, pick.level, keep=False),), residue=True)
        )
        np.testing.assert_array_equal(residue > 0, component)
        pick = pick.moved(1)


@pytest.mark.parametrize("seed", range(5))
def test_a_click_on_a_noisy_ball_picks_the_ball(seed):
    ball = np.linalg.norm(np.indices((30, 30, 30)) - 15, axis=0) < 6
    image = (1000 + 600 * ball + np.random.default_rng(seed).normal(0, 50, ball.shape)).astype(np.uint16)
    picked = Pick.at(BuiltTree(mt.MaxTree(image)), (15, 14, 16)).mask() > 0
    assert (picked & ball).sum() / (picked | ball).sum() > 0.8


@pytest.mark.parametrize("seed", range(5))
def test_a_ray_crosses_the_volume_without_a_gap(seed):
    rng, shape = np.random.default_rng(seed), (9, 20, 31)
    target, direction = rng.integers(0, shape), rng.normal(size=3)
    voxels = voxels_along(target - 100 * direction, direction, shape)
    assert (voxels == target).all(axis=1).any()
    assert (np.abs(np.diff(voxels, axis=0)).max(axis=1) == 1).all()
    for end in voxels[0], voxels[-1]:
        assert ((end == 0) | (end == np.subtract(shape, 1))).any()


def test_the_original_settles_a_tie_in_the_result():
    built, ray = (
        BuiltTree(mt.MaxTree(np.array([[9, 3, 5, 4, 0]], np.uint8))),
        np.array([(0, x) for x in range(5)]),
    )
    shown = np.array([[np.nan, 3, 3, 3, 0]])
    assert brightest(built, ray, shown, darkest=False) == (0, 2)
    assert brightest(built, ray, shown, darkest=True) == (0, 4)
    assert brightest(built, ray, None, darkest=False) == (0, 0)


@pytest.mark.parametrize("rule", ["subtractive", "direct", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_a_pick_in_the_result_is_the_results_component_at_the_level_it_names(seed, rule):
    image = ndimage.uniform_filter(np.random.default_rng(seed).integers(0, 255, (12, 20, 20), np.uint8), 2)
    built, settings = (
        BuiltTree(mt.MaxTree(image)),
        FilterSettings(criteria=(Criterion(threshold=0.7),), rule=rule),
    )
    result = settings.apply(built.tree)
    voxel = tuple(map(int, np.unravel_index(result.argmax(), result.shape)))
    pick = Pick.at(built, voxel, built.tree.kept(settings.select(built.tree), rule=rule)).moved(-999)
    assert len(pick.nodes) > 2
    while pick.node:
        labels = ndimage.label(result >= pick.shown_level(settings, ()))[0]
        np.testing.assert_array_equal(pick.mask(), labels == labels[voxel])
        pick = pick.moved(1)


def test_a_removed_plate_leaves_no_ghost_and_its_neighbour_stays():
    sharp = np.zeros((12, 60, 60))
    sharp[:, 8:11, 5:55] = sharp[:, 20:50, 10:50] = 1300
    noise = np.random.default_rng(0).normal(0, 10, sharp.shape)
    image = (ndimage.gaussian_filter(sharp, 1) - 1000 + noise).astype(np.int16)
    built, keep_all = (
        BuiltTree(mt.MaxTree(image)),
        FilterSettings(criteria=(Criterion("area", 1),), rule="direct"),
    )
    pin = Pick.at(built, (6, 9, 30)).pin(keep=False)
    result = built.tree.paint(built.levels(keep_all, (pin,), residue=False))
    assert result[:, :15].max() < -850
    np.testing.assert_array_equal(result[:, 17:], image[:, 17:])


def test_a_subtractive_result_is_outlined_up_its_flank_and_not_at_its_foot():
    image, vessels = vessel_phantom((48, 64, 64), seed=3)
    built, settings = BuiltTree(mt.MaxTree(image)), FilterSettings()
    result = settings.apply(built.tree).astype(int) - image.min()
    voxel = tuple(map(int, np.unravel_index(result.argmax(), result.shape)))
    kept = built.tree.kept(settings.select(built.tree), rule="subtractive")
    pick = Pick.at(built, voxel, kept, "subtractive")
    assert pick.shown_level(settings, ()) - int(image.min()) > 0.1 * result.max()
    assert vessels[pick.mask() > 0].mean() > 0.9
