from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage.morphology import area_opening

import napari_maxtree as mt
from napari_maxtree.base.wording import quoted_for_windows
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.pipeline.steps import STEPS
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.separation.marks import Mark, Separation

STORED = Path(__file__).parent / "stored"
RNG = np.random.default_rng(0)
IMAGE = ndimage.uniform_filter(RNG.integers(-900, 900, (10, 16, 18)), 2).astype(np.int16)
BLOB = np.indices(IMAGE.shape).sum(0) % 19 < 11
AREA = FilterSettings(criteria=(Criterion("area", 9),), rule="direct")
EVERY_STEP = Preparation(0.8, -300, 350, 7, 0.4, (1.0, 2.0), slicewise=True)
FULL = mt.Recipe(
    replace(AREA, tree=TreeSettings(26)),
    Region(mask=Bitmap.of(BLOB, "ein „Bereich“"), box=((1, 9), (0, 16), (2, 17)), grow=1.0),
    EVERY_STEP,
    (Pin((4, 5, 6), 12.0, True),),
    Separation((Mark(((1, 2, 3), (1, 2, 4)), False, (0,)),), 3.0),
    task="vessels",
)


def test_the_steps_in_order_equal_scipy_and_scikit_image():
    spacing = np.array([2, 1, 0.5])
    smooth = np.rint(ndimage.gaussian_filter(IMAGE.astype(float), 0.8 / spacing)).clip(-100, 200)
    background = ndimage.grey_opening(smooth, (1, 5, 9), mode="nearest")
    expected = area_opening((smooth - background + background.min()).astype(np.int16), 9)
    recipe = mt.Recipe(AREA, preparation=Preparation(0.8, -100, 200, 4.5, slicewise=True))
    result = recipe.apply(mt.Volume(IMAGE, spacing, "mm"))
    assert (result.data.dtype, result.spacing, result.units) == (np.int16, (2, 1, 0.5), "mm")
    assert np.array_equal(result.data, expected)


@pytest.mark.parametrize("links", ["none", "bridge"])
@pytest.mark.parametrize("dark", [False, True])
def test_what_lies_outside_has_no_say(dark, links):
    recipe = mt.Recipe(replace(AREA, tree=TreeSettings(None, dark, links)), preparation=EVERY_STEP)
    one, other = (recipe.apply(np.where(BLOB, IMAGE, fill), BLOB).data for fill in (-30000, 30000))
    assert np.array_equal(one, other) and np.ptp(one[BLOB]) > 0
    assert np.all(one[~BLOB] == (one.max() if dark else one.min()))


def test_a_region_parts_what_it_cuts_and_a_box_is_a_crop():
    bar, gap = np.zeros((2, 5, 14), np.uint8)
    bar[2, 1:13], gap[:, 4] = 9, 1
    for links in "none", "bridge":
        recipe = mt.Recipe(FilterSettings(TreeSettings(links=links), (Criterion("area", 5),), "direct"))
        assert np.flatnonzero(recipe.apply(bar, 1 - gap).data[2]).tolist() == list(range(5, 13))
    recipe, box = mt.Recipe(AREA, preparation=EVERY_STEP), np.s_[2:9, 1:12, 5:]
    boxed = replace(recipe, region=Region(box=((2, 9), (1, 12), (5, 18))))
    assert np.array_equal(boxed.apply(IMAGE).data[box], recipe.apply(IMAGE[box]).data)


def test_dark_is_the_mirror_of_bright():
    bright = mt.Recipe(AREA, preparation=replace(EVERY_STEP, floor=-350))
    dark = replace(bright, settings=replace(AREA, tree=TreeSettings(dark=True)))
    assert np.array_equal(dark.apply(-IMAGE, BLOB).data, -bright.apply(IMAGE, BLOB).data)


@pytest.mark.parametrize("dtype", ["?", "u1", ">u2", "i8", "u8", "f2", "f4", "f8"])
def test_every_type_stays_as_it_is(dtype):
    image = (IMAGE.clip(0) // 4).astype(dtype)
    if image.dtype.kind == "f":
        image[0, 0, :2] = np.nan, np.inf
    before = image.copy()
    for region in None, BLOB:
        result = mt.Recipe(AREA, preparation=replace(EVERY_STEP, ceiling=None)).apply(image, region).data
        assert result.dtype == image.dtype.newbyteorder("=") and np.nanmax(result) > 0
        assert np.array_equal(np.isnan(result), np.isnan(image)) and np.array_equal(
            image, before, equal_nan=True
        )


def test_places_are_in_the_files_order_whatever_the_worlds():
    recipe, order = replace(FULL, separation=Separation()), (2, 0, 1)
    turned = mt.Volume(IMAGE.transpose(order), affine=np.eye(4)[:, [*order, 3]])
    assert np.array_equal(
        recipe.transposed(order).apply(turned).data, recipe.apply(IMAGE).data.transpose(order)
    )


def test_a_change_recomputes_only_what_follows():
    pipeline, recipe = Pipeline(mt.Volume(IMAGE)), replace(FULL, pins=(), separation=Separation())
    pipeline.result(recipe)

    def kept(**changes):
        return [step for step in STEPS if pipeline.has(step, replace(recipe, **changes))]

    assert kept(settings=replace(recipe.settings, rule="max")) == ["inside", "smooth", "prepared", "tree"]
    assert kept(settings=AREA) == ["inside", "smooth", "prepared"]
    assert kept(preparation=replace(EVERY_STEP, floor=0)) == ["inside", "smooth"]
    assert kept(region=Region()) == []


def test_what_is_saved_loads(tmp_path):
    FULL.save(tmp_path / "a.toml")
    loaded = mt.Recipe.load(tmp_path / "a.toml")
    assert loaded == FULL and np.array_equal(loaded.region.mask.array(), BLOB)
    mt.Recipe(AREA).save(tmp_path / "a.toml")
    assert "version = 1" in (tmp_path / "a.toml").read_text("utf-8")


def test_stored_presets_of_each_version_load():
    criteria = Criterion("elongation", 3), Criterion("area", 50, 900)
    first = mt.Recipe(FilterSettings(TreeSettings(26, True, "bridge", 2), criteria, "max", 5, "volume", True))
    assert mt.Recipe.load(STORED / "version-1.toml") == first
    second = mt.Recipe.load(STORED / "version-2.toml")
    assert replace(second, region=Region()) == replace(FULL, region=Region())
    assert second.region.box == FULL.region.box and np.array_equal(second.region.mask.array(), BLOB)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("smoothing = 0.8", "smoothing = -1", "smoothing must be from 0"),
        ("smoothing =", "smothing =", "unknown key 'smothing'"),
        ("[region]", "[regio]", "unknown key 'regio'"),
        ("tubeness = 0.4", "tubeness = 40", "tubeness must be from 0 to 1"),
        ("ceiling = 350.0", "ceiling = -400", "must be above the lower"),
        ('bits = "', 'bits = "AAAA', "damaged"),
        ("level = 12.0", "", "needs the key level"),
    ],
)
def test_a_mistake_in_a_preset_is_named(tmp_path, right, wrong, cause):
    text = (STORED / "version-2.toml").read_text("utf-8")
    (tmp_path / "a.toml").write_text(text.replace(right, wrong), "utf-8")
    with pytest.raises(ValueError, match=cause):
        mt.Recipe.load(tmp_path / "a.toml").apply(IMAGE)


def test_a_region_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"region must have the image's shape \(5, 16, 18\)"):
        FULL.apply(IMAGE[:5])


@pytest.mark.parametrize(
    ("word", "quoted"),
    [(r"C:\a\b.nii", r"C:\a\b.nii"), ("R&D.nii", '"R&D.nii"'), (">i2", '">i2"'), ("a b\\", '"a b\\\\"')],
)
def test_windows_shells_get_quotes(word, quoted):
    assert quoted_for_windows(word) == quoted
