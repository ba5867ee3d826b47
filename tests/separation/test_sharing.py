import threading

import numpy as np
import pytest
from scipy import ndimage
from separation import naive_separation as naive

import napari_maxtree as mt
from napari_maxtree.separation.basins import Basins
from napari_maxtree.separation.marks import Mark
from napari_maxtree.separation.seeds import Seeds

GRIDS = [((13, 14), 4), ((13, 14), 8), ((5, 6, 7), 6), ((5, 6, 7), 18), ((4, 5, 6), 26), ((1, 30), 4)]
each_grid = pytest.mark.parametrize(("shape", "connectivity"), [*GRIDS, ((9, 1, 8), 6)])


def landscapes(shape, rng):
    """Noise of few and of many levels, smooth hills, terraces, and wide flat tops."""
    for levels in (2, 4, 200):
        yield rng.integers(0, levels, shape, np.uint8)
    hills = ndimage.gaussian_filter(rng.random(shape), 1.2)
    hills = (hills - hills.min()) / np.ptp(hills)
    yield from (hills, np.rint(hills * 4), np.minimum(hills, 0.4), np.ones(shape))


def random_marks(image, floor, rng):
    """Usable clicks and strokes. Strokes overlap, and stray below the floor and out of the image."""
    above, marks = np.argwhere(image >= floor), []
    for length in rng.choice([1, 1, 1, 5], rng.integers(0, 9)):
        moves = rng.integers(-1, 2, (length, image.ndim))
        voxels = rng.choice(above) + moves.cumsum(axis=0) - moves[0]
        marks.append(Mark(tuple(map(tuple, voxels.tolist())), bool(rng.integers(2))))
    unusable = Seeds.of(marks, image.ndim).faults(image, floor)
    return [mark for index, mark in enumerate(marks) if index not in unusable]


def owner_image(shares, shape, count):
    return sum((shares.owned_by(index) * (index + 1) for index in range(count)), np.full(shape, -1))


def compare_with_definition(shape, connectivity, seed, threads):
    rng = np.random.default_rng(seed)
    for image in landscapes(shape, rng):
        floors = np.quantile(image, [0, 0.2, 0.6]).tolist()
        basins = Basins(
            image, connectivity=connectivity, lowest=rng.choice([None, floors[1]]), threads=threads
        )
        for floor in floors:
            marks = random_marks(image, floor, rng)
            owners = naive.owners(image, [mark.voxels for mark in marks], floor, connectivity)
            kept = naive.kept(image, owners, [mark.keep for mark in marks], floor)
            shares = basins.share(marks, floor)
            np.testing.assert_array_equal(owner_image(shares, shape, len(marks)), owners)
            np.testing.assert_array_equal(shares.kept(), kept)
            np.testing.assert_array_equal(shares.removed(), (image >= floor) & ~kept)
            for voxel in map(tuple, rng.integers(0, shape, (8, len(shape)))):
                assert shares.owner_at(voxel) == (None if owners[voxel] < 0 else owners[voxel])


@each_grid
def test_equals_the_definition(shape, connectivity):
    compare_with_definition(shape, connectivity, seed=1, threads=1)


@each_grid
def test_equals_the_definition_in_many_boxes_on_three_threads(shape, connectivity, small_boxes):
    compare_with_definition(shape, connectivity, seed=2, threads=3)


def test_the_order_of_the_marks_and_of_their_voxels_does_not_matter():
    rng, shape = np.random.default_rng(3), (7, 8)
    for image in [*landscapes(shape, rng), *landscapes(shape, rng)]:
        basins, marks = Basins(image), random_marks(image, 0, rng)
        turned = [Mark(mark.voxels[::-1], mark.keep) for mark in reversed(marks)]
        one, other = basins.share(marks, 0), basins.share(turned, 0)
        np.testing.assert_array_equal(one.kept(), other.kept())
        for voxel in np.ndindex(shape) if marks else ():
            assert set(marks[one.owner_at(voxel)].voxels) == set(turned[other.owner_at(voxel)].voxels)


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u2", ">i2", "i4", "u4", "i8", "u8", "f2", "f4", ">f4", "f8"], ids=str
)
def test_each_dtype_over_its_whole_range(dtype):
    dtype, rng = np.dtype(dtype), np.random.default_rng(4)
    if dtype.kind == "f":
        values = [np.nan, -np.inf, -1, -0.0, 0.0, 1, 1 + np.finfo(dtype).eps, np.inf]
    else:
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        values = [low, low + 1, high // 2, high - 1, high]
    image = np.asfortranarray(rng.choice(np.array(values, dtype), (9, 10)).astype(dtype))
    basins = Basins(image)
    for floor in (-np.inf, 0.5, values[-2]):
        marks = random_marks(image, floor, rng)
        owners = naive.owners(image, [mark.voxels for mark in marks], floor, 4)
        np.testing.assert_array_equal(
            owner_image(basins.share(marks, floor), image.shape, len(marks)), owners
        )
    assert not basins.share([], 1e300).kept()[np.isfinite(image)].any()


def reach(image, seeds):
    """The brightest level at which each voxel is connected to a seed."""
    from skimage.morphology import reconstruction

    cross = ndimage.generate_binary_structure(image.ndim, 1)
    return reconstruction(np.where(seeds, image, image.min()), image, footprint=cross)


def test_a_real_scan_is_cut_at_its_darkest_necks(shared_data):
    """Against scikit-image: a voxel goes to the kind that it reaches by the brighter path."""
    image = mt.read(shared_data / "volumes/chest_ct.nii.gz").data[100:140, 90:160, 30:230]
    rng, floor = np.random.default_rng(5), 0
    draw = rng.random(image.shape) + (image < 60)
    keep, remove = draw < 0.001, (draw > 0.999) & (draw < 1)
    kept = mt.separate(image, keep, remove, floor)
    raised = np.where(keep | remove, image.max(), image)
    to_keep, to_remove = reach(raised, keep), reach(raised, remove)
    must_stay, must_go = (to_keep > to_remove) & (to_keep >= floor), (to_keep < to_remove) | (to_keep < floor)
    assert min(must_stay.sum(), (must_go & (image >= floor)).sum()) > 1000
    assert kept[must_stay].all()
    assert not kept[must_go].any()
    np.testing.assert_array_equal(mt.separate(image, keep, remove, floor, threads=1), kept)


def test_two_marks_in_one_basin_each_keep_their_own_voxel():
    assert mt.separate([[9, 8, 7, 6, 5]], (0, 1), (0, 3), 0).tolist() == [[1, 1, 1, 0, 0]]
    assert mt.separate([[9, 8, 7, 6, 5]], (0, 3), (0, 2), 0).tolist() == [[0, 0, 0, 1, 1]]


def test_a_click_on_a_flank_takes_more_than_a_sliver():
    image = np.array([[90, 80, 70, 60, 50, 40], [50, 45, 40, 35, 30, 25], [10, 9, 8, 7, 6, 5]])
    assert mt.separate(image, keep=(1, 3), remove=(0, 0), floor=0)[:, 3:].all()


def test_a_level_bridge_is_cut_in_its_middle():
    assert mt.separate([[9, 5, 5, 5, 5, 5, 5, 8]], (0, 0), (0, 7), 1).tolist() == [[1] * 4 + [0] * 4]


def test_marks_on_one_flat_top_meet_half_way():
    kept = mt.separate(np.ones((5, 20), bool), keep=(2, 16), remove=(2, 1), floor=1)
    assert kept.tolist() == [[0] * 9 + [1] * 11] * 5


def test_a_click_takes_the_whole_width_of_a_level_vessel_that_leaves_a_bone():
    image = np.full((5, 30), 120)
    image[:, :4] = 900
    assert mt.separate(image, keep=(2, 10), remove=(0, 0), floor=100)[:, 8:].all()


def test_shares_paint_into_the_callers_array_and_outlast_changes_to_the_image():
    image = np.array([[9, 1, 8], [9, 2, 8]])
    basins, out = Basins(image), np.ones((2, 3), bool, order="F")
    image[:] = 0
    shares = basins.share([Mark(((0, 0),), True), Mark(((0, 2),), False)], 2)
    assert shares.kept(out) is out
    assert out.tolist() == [[1, 0, 0], [1, 1, 0]]
    assert [shares.owner_at(voxel) for voxel in ((1, 2), (0, 1), (-1, 0), (2, 0))] == [1, None, None, None]
    with pytest.raises(ValueError, match="out must be a bool array"):
        shares.removed(np.zeros((2, 3)))
    with pytest.raises(ValueError, match="no mark 2"):
        shares.owned_by(2)


def test_progress_rises_to_one_and_cancel_ends_only_the_construction():
    image, seen, cancel = np.arange(12).reshape(3, 4), [], threading.Event()
    basins = Basins(image, progress=seen.append, cancel=cancel)
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == 1
    cancel.set()
    assert basins.share([], 6).kept().sum() == 6
    with pytest.raises(mt.Cancelled):
        Basins(image, cancel=cancel)
