"""Marks as part of a recipe: what the result shows, and what the viewer makes of a click."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.scene.bricks import reduce_cells
from napari_maxtree.separation.marks import Mark, Separation
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.built import BuiltTree, Pin
from napari_maxtree.session.marking import MarkEffects, entries_of, mark_at, sharing_limit_ticks, with_mark
from napari_maxtree.session.ray_picking import RayPicker
from napari_maxtree.session.rendering import RenderRequest

ROW = np.array([[1, 9, 7, 4, 6, 8, 1, 5, 2]], np.uint8)


def marked(keep=(), remove=(), dark=False, least=1, **separation):
    marks = tuple(Mark((voxel,), voxel in keep) for voxel in (*keep, *remove))
    settings = FilterSettings(TreeSettings(dark=dark), (Criterion("area", least),), "direct")
    return Recipe(settings, separation=Separation(marks, **separation))


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_result_its_residue_and_the_live_pictures_agree(seed, dark):
    bright = ndimage.uniform_filter(np.random.default_rng(seed).integers(-900, 900, (8, 14, 14), np.int16), 2)
    image = -bright if dark else bright
    voxels = list(map(tuple, np.random.default_rng(seed).permutation(np.argwhere(bright > 200))[:6].tolist()))
    recipe, pipeline = (
        marked(voxels[:3], voxels[3:], dark, 4, floor=20 if dark else -20),
        Pipeline(mt.Volume(image)),
    )
    kept = mt.separate(bright, voxels[:3], voxels[3:], -20)
    result = np.where(kept, pipeline.tree(recipe).filter("area", 4), image.max() if dark else image.min())
    residue = np.abs(image - result).astype(np.uint16)
    for is_residue, expected in (False, result), (True, residue):
        settings = replace(recipe.settings, residue=is_residue)
        np.testing.assert_array_equal(
            pipeline.result(replace(recipe, settings=settings)), expected, strict=True
        )
        darkest = dark and not is_residue
        for cell in None, (2, 3, 3):
            shown = None, True, True, darkest, cell, pipeline.removed(recipe)
            pictures = (
                RenderRequest(BuiltTree(pipeline.tree(recipe)), settings, (), *shown)
                .render(Buffers())
                .pictures
            )
            texture = reduce_cells(expected, cell or (1, 1, 1), darkest)
            np.testing.assert_array_equal(pictures["filtered"].texture if cell else texture, texture)
            for role, voxels_shown in ("filtered", expected), ("removed", residue):
                pictures[role].complete()
                np.testing.assert_array_equal(pictures[role].array, voxels_shown, strict=True)


def test_a_remove_alone_leaves_no_halo_and_spares_the_rest():
    sharp = np.zeros((12, 60, 60))
    sharp[:, 8:11, 5:55] = sharp[:, 25:50, 10:50] = 1300
    noise = np.random.default_rng(0).normal(0, 5, sharp.shape)
    image = (ndimage.gaussian_filter(sharp, 1.5) + noise).astype(np.int16)
    result = Pipeline(mt.Volume(image)).result(marked(remove=[(6, 9, 30)], floor=600))
    assert result[:, :18].max() < 50
    np.testing.assert_array_equal(result[:, 21:], image[:, 21:])


def test_unusable_marks_are_passed_over_or_refused_in_the_users_greys():
    recipe, pipeline = (
        marked([(0, 1), (0, 8), (0, 20)], [(0, 5)], dark=True, floor=97),
        Pipeline(mt.Volume(100 - ROW)),
    )
    np.testing.assert_array_equal(100 - pipeline.result(recipe), [[1, 9, 7, 4, 1, 1, 1, 1, 1]])
    faults = pipeline.parted(recipe).faults
    assert {mark: fault.brief for mark, fault in faults.items()} == {
        1: "above the sharing limit",
        2: "outside the image",
    }
    with pytest.raises(ValueError, match=r"falls to 98 there and the limit is 97.*2 marks"):
        pipeline.result(replace(recipe, separation=replace(recipe.separation, strict=True)))


def test_a_grey_window_does_not_put_the_floor_between_vessels_and_bone():
    image = np.random.default_rng(0).normal(40, 10, (60, 60)).astype(np.int16)
    image[:8], image[20:30, 5:25], image[40:43, :30], image[40:43, 30:] = image[:8] - 1040, 700, 220, 130
    recipe = replace(marked([(41, 5)]), preparation=Preparation(floor=100, ceiling=700))
    assert (Pipeline(mt.Volume(image)).result(recipe)[40:43] == image[40:43]).all()


def test_nan_stays_nan():
    image = np.where(ROW == 5, np.nan, ROW).astype(np.float32)
    result = Pipeline(mt.Volume(image)).result(marked([(0, 1)], [(0, 5)], floor=3))
    np.testing.assert_array_equal(result, [[1, 9, 7, 4, 1, 1, 1, np.nan, 1]])


def test_a_keep_on_what_the_filter_rejects_brings_back_that_alone():
    image = np.pad(ROW, ((0, 9), (0, 0)), constant_values=1)
    pipeline, recipe = Pipeline(mt.Volume(image)), marked(least=3, floor=3)
    built = BuiltTree(pipeline.tree(recipe))
    assert mark_at(built, recipe, ((5, 5),), True) is None
    assert mark_at(built, recipe, ((0, 1),), True) == Mark(((0, 1),), True)
    recipe = with_mark(recipe, mark_at(built, recipe, ((0, 7),), True))
    assert pipeline.result(recipe)[0].tolist() == [1, 4, 4, 4, 4, 4, 1, 5, 1]
    recipe = with_mark(with_mark(recipe, Mark(((0, 1),), True)), Mark(((0, 5),), False))
    assert pipeline.result(recipe)[0].tolist() == [1, 4, 4, 4, 1, 1, 1, 5, 1]
    assert Recipe.from_dict(recipe.to_dict()) == recipe
    outcome = MarkEffects.of(pipeline, built, recipe, None, None)
    assert [outcome.owner_at((0, x)).name for x in (7, 2, 4)] == ["Keep 1", "Keep 2", "Remove 3"]
    assert outcome.describe_owner((5, 5)) == "No mark owns this place: it is below the sharing limit."
    assert sharing_limit_ticks(built).tolist() == list(range(2, 10))


def test_a_new_mark_takes_its_voxels_from_the_other_kind_in_its_frame():
    stroke, elsewhere = Mark(((0, 1), (0, 2)), True, (0,)), Mark(((0, 2),), True, (1,))
    recipe = Recipe(pins=(Pin((0, 2), 7, True, (0,)),), separation=Separation((stroke, elsewhere)))
    new = Mark(((0, 2),), False, (0,))
    marks = [entry.mark for entry in entries_of(with_mark(with_mark(recipe, new), new))]
    assert marks == [Mark(((0, 1),), True, (0,)), elsewhere, new]


@pytest.mark.parametrize(
    ("rendering", "way", "seen"),
    [("mip", 1, 6), ("iso", 1, 2), ("iso", -1, 6), ("attenuated_mip", 1, 2), ("minip", 1, 4)],
)
def test_a_click_in_3d_meets_what_the_rendering_shows(rendering, way, seen):
    image = np.array([1, 5, 7, 3, 0, 1, 9, 6], np.uint8)[:, None, None]
    picker = RayPicker(image, (0, 9), rendering, surface=4, attenuation=0.5)
    assert picker.under(BuiltTree(mt.MaxTree(image)), [np.zeros(3)], np.array([way, 0, 0])) == ((seen, 0, 0),)
