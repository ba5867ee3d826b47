import numba
import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.job.buffers import Buffers
from napari_maxtree.job.built import Built
from napari_maxtree.job.colouring import nearest_kept
from napari_maxtree.job.frames import Request
from napari_maxtree.job.region import region_around
from napari_maxtree.job.state import Job
from napari_maxtree.job.stopwatch import Stopwatch
from napari_maxtree.recipe.settings import Criterion, Settings


def test_memory_is_used_again_only_when_no_view_is_left():
    buffers, shape, dtype = Buffers(), (4, 5), np.dtype(np.int16)
    first = buffers.take(shape, dtype)
    address, view = first.ctypes.data, np.asarray(first[1:].T)
    del first
    second = buffers.take(shape, dtype)
    assert not np.shares_memory(second, view)
    del view
    assert buffers.take(shape, dtype).ctypes.data == address


@pytest.mark.parametrize(("before", "ndim", "after"), [(26, 2, 8), (18, 2, 8), (6, 2, None), (18, 3, 18)])
def test_connectivity_keeps_its_sense_in_other_dimensions(before, ndim, after):
    job = Job()
    job.edit_tree(connectivity=before)
    job.set_ndim(ndim)
    assert job.settings.tree.connectivity == after


def test_an_edit_overrules_a_task_that_is_still_waiting_for_its_tree():
    job = Job()
    job.choose_task("holes")
    assert (job.wish.dark, job.task) == (True, "holes")
    job.edit_criterion(threshold=5)
    assert (job.wish, job.task) == (None, None)


def test_a_preset_with_no_criterion_gets_one_that_changes_nothing():
    tree = mt.MaxTree(np.random.default_rng(0).integers(0, 9, (12, 12), np.uint8))
    job, preset = Job(), Settings(criteria=(), peaks=2)
    job.load(preset)
    assert len(job.settings.criteria) == 1
    np.testing.assert_array_equal(job.settings.apply(tree), preset.apply(tree))


@pytest.mark.parametrize(("offset", "has_texture"), [(-5, True), (2**40, False)])
def test_a_texture_stands_in_only_where_float32_can_tell_the_values_apart(offset, has_texture):
    image = np.random.default_rng(0).integers(0, 9, (4, 9, 9)) + offset
    tree, settings = mt.MaxTree(image), Settings(criteria=(Criterion("area", 4),))
    picture = Request(Built(tree), settings, volumetric=True).render(Buffers()).pictures["filtered"]
    picture.complete()
    np.testing.assert_array_equal(picture.array, settings.apply(tree), strict=True)
    assert picture.limits == (picture.array.min(), picture.array.max())
    assert np.array_equal(picture.texture, picture.array)
    assert (picture.texture.dtype == np.float32) == has_texture


def test_a_time_says_when_it_includes_compiling():
    kernel, readings = numba.njit(lambda: 1), []
    for _ in range(2):
        stopwatch = Stopwatch()
        kernel()
        readings.append(stopwatch.read())
    assert ["with compiling" in each for each in readings] == [True, False]


def test_nearest_kept_equals_a_walk_up_the_tree():
    rng = np.random.default_rng(0)
    parent = np.maximum(np.arange(500) - rng.integers(1, 4, 500), 0).astype(np.uint32)
    kept = rng.random(500) < 0.05
    expected = []
    for node in range(500):
        expected.append(node if kept[node] or node == 0 else expected[parent[node]])
    assert nearest_kept(parent, kept).tolist() == expected


@pytest.mark.parametrize("shape", [(5000, 6000, 7000), (3, 10**5, 10**5), (10**6, 10**6)])
def test_a_region_lies_inside_and_holds_its_centre(shape):
    for share in 0, 0.4, 1:
        centre = [round(share * (size - 1)) for size in shape]
        region = region_around(centre, shape, np.dtype(np.uint16))
        assert 256**3 / 2 < np.prod([each.stop - each.start for each in region]) <= 256**3
        for each, at, size in zip(region, centre, shape, strict=True):
            assert 0 <= each.start <= at < each.stop <= size
